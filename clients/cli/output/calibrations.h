/* Calibrations as people give and read them. */
#ifndef KA_OUTPUT_CALIBRATIONS_H
#define KA_OUTPUT_CALIBRATIONS_H

#include "clients/cli/output/table.h"

typedef struct {
    size_t count;
    ka_calibration_point items[KA_MAX_POINTS];
} ka_points;

/* Adds "HEIGHT=EV" or "HEIGHT=LINE" to a ka_points. */
ka_flag_reader ka_read_point;

/* Print an array of calibrations. A table gives their lines in the form that --point takes, and adds that
 * text to each. */
void ka_print_calibrations(ka_format format, cJSON *calibrations);

#endif
