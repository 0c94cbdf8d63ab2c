/* A scan, from a daemon or from files, as tables, CSV or JSON. */
#ifndef KA_OUTPUT_SCAN_H
#define KA_OUTPUT_SCAN_H

#include "clients/cli/output/table.h"

#define KA_BEST_FLAG(target) \
    KA_SWITCH("best", target, "only the best step of each channel, column and the array")

/* `scans` is an array with the members of a reply to `scan` for each daemon. It may be changed. */
void ka_print_scans(ka_format format, bool best_only, cJSON *scans);

#endif
