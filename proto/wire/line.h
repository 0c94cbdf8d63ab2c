/* A line as JSON. */
#ifndef KA_WIRE_LINE_H
#define KA_WIRE_LINE_H

#include "measure/spec.h"
#include "proto/base/buffer.h"
#include "proto/base/json.h"

/* A name, "gaussian:EV", or {"name", "center_ev", "lorentz_fwhm_ev", "area"}. Returns false with the error.
 */
bool ka_line_from_json(ka_line *line, const cJSON *value, ka_error *error);

/* By name if that says it all. */
void ka_line_write(ka_buffer *out, const char *key, const ka_line *line);

#endif
