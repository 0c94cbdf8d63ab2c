/* A scan as JSON. */
#ifndef KA_WIRE_SCAN_H
#define KA_WIRE_SCAN_H

#include "measure/scan.h"
#include "proto/base/buffer.h"

/* Write `precision_ev`, `steps`, `best`, `best_columns` and `best_array`, as members of an open object. */
void ka_scan_write(ka_buffer *out, const ka_scan *scan);

#endif
