/* A calibration as JSON: what `calibrate` shows, export files hold and the checkpoint stores. */
#ifndef KA_PROTO_CALIBRATION_H
#define KA_PROTO_CALIBRATION_H

#include "calibrate/calibration.h"
#include "proto/base/buffer.h"
#include "proto/base/json.h"

/* The latest. A calibration is written in format 1 unless it needs what 2 adds: levels of the residual, a
 * curve in the phase, whole heights, a floor, or more than 33 knots. */
enum { KA_CALIBRATION_FORMAT = 2 };

/* "none", "learned" or "user". */
const char *ka_calibration_state_name(ka_calibration_state state);

/* Write the members of an object that is already open. Reading them back gives the same bits. */
void ka_calibration_write(ka_buffer *out, const ka_calibration *calibration);

/* Read such an object, passing over `channel` and `height`. Returns false, with the error and with
 * nothing changed, if a member is missing, unknown or impossible. */
bool ka_calibration_from_json(ka_calibration *calibration, const cJSON *object, ka_error *error);

#endif
