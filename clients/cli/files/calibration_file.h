/* Saved calibrations: one JSON object a line, as `kalpha calibrate --json` prints them. */
#ifndef KA_CALIBRATION_FILE_H
#define KA_CALIBRATION_FILE_H

#include "proto/base/channel_list.h"
#include "proto/base/json.h"

/* Read and check a whole file; it may also hold a list, or a reply to `calibrate`, in any layout. Returns
 * the array of the calibrated channels, of those listed if any are, or NULL with the file and the cause. */
cJSON *ka_calibrations_read(const char *path, const ka_channel_list *channels, ka_error *error);

/* Write the calibrated channels, and count them. Returns false, and leaves an earlier file as it was,
 * if there are none or if the writing fails. */
bool ka_calibrations_write(const char *path, const cJSON *calibrations, size_t *written, ka_error *error);

#endif
