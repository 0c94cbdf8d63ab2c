/* Reading JSON from outside, with stated limits and errors that name the cause. */
#ifndef KA_JSON_H
#define KA_JSON_H

#include "proto/base/error.h"

#include <cJSON.h>
#include <stddef.h>
#include <stdint.h>

enum { KA_MAX_JSON_DEPTH = 16 };

/* Parse `size` bytes that hold one JSON value in UTF-8. Returns NULL, with the error, on anything else.
 * Threads may call it at once, as long as nothing uses cJSON_GetErrorPtr. */
cJSON *ka_json_parse(const char *text, size_t size, ka_error *error);

/* A member by its exact name; NULL if it is absent or null, or if `object` is no object. */
const cJSON *ka_json_get(const cJSON *object, const char *key);

/* The first item of a member that is a list or an object; NULL if there is none. */
cJSON *ka_json_first(const cJSON *object, const char *key);

/* A member's value; NaN or NULL if it is absent or of another type. */
double ka_json_get_number(const cJSON *object, const char *key);
const char *ka_json_get_string(const cJSON *object, const char *key);

/* A finite number, or a string that is one, as a flag would give it. Returns false for anything else. */
bool ka_json_to_number(const cJSON *item, double *number);

/* The first `count` numbers of a list, with NaN for what is missing or no number. Free them. */
double *ka_json_to_numbers(const cJSON *list, size_t count);

/* A whole number from 0 to 4,294,967,295. Returns false for anything else. */
bool ka_json_to_u32(const cJSON *item, uint32_t *value);

/* Unix seconds as nanoseconds. Returns false unless it is a number from 0 to the year 2255. */
bool ka_json_to_time(const cJSON *item, int64_t *time_ns);

#endif
