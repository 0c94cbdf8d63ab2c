/* A fit's result as JSON. */
#ifndef KA_PROTO_RESULT_H
#define KA_PROTO_RESULT_H

#include "kalpha.h"
#include "proto/base/buffer.h"

/* Write every field that a fit alone determines, from `line` to `hint`, as members of an open object.
 * `hint`, unless NULL, replaces the result's own. */
void ka_result_write(ka_buffer *out, const ka_line *line, ka_method method, const ka_result *result,
                     double fwhm_debiased_ev, const char *hint);

#endif
