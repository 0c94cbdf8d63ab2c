/* A result as JSON. */
#ifndef KA_WIRE_RESULT_H
#define KA_WIRE_RESULT_H

#include "measure/measure.h"
#include "proto/base/buffer.h"

/* What only a result from the daemon has. */
typedef struct {
    int64_t start_ns, end_ns;
    double rate_hz;
    bool stale;
} ka_result_span;

/* Write every field from `line` on, as members of an open object. `span` and `height` may be NULL. */
void ka_result_write(ka_buffer *out, const ka_line *line, const ka_measurement *measurement,
                     const ka_result_span *span, const char *height);

#endif
