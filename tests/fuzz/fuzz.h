/* What every fuzzer includes. fuzz_NAME.c is seeded from proto/examples/NAME. Besides what the sanitizers
 * catch, each checks the promises of its parser's header. */
#ifndef KA_FUZZ_H
#define KA_FUZZ_H

#include "proto/base/buffer.h"
#include "proto/base/error.h"
#include "proto/wire/settings.h"

#include <cJSON.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *condition, const char *file, int line);

/* A refusal must have a code, and a message that is safe to show. Start the error as all zeros. */
void require_reason(const ka_error *error);
void require_safe(const char *text);

/* Parse what we wrote, which must be JSON. Delete it after. */
cJSON *require_json(const ka_buffer *text);

/* Settings that were accepted are stored as JSON, so they must be accepted again from it. */
void require_storable(const ka_settings *settings);

/* The input as a stream, to be closed. */
FILE *fuzz_stream(const uint8_t *data, size_t size);

/* Read the input as a file of that name, as `kalpha fit` and `kalpha replay` would. */
void fuzz_event_file(const uint8_t *data, size_t size, const char *name);

#endif
