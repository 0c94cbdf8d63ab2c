/* A run, or a span of it, written up as one HTML page that needs no other file and no script. */
#ifndef KA_REPORT_H
#define KA_REPORT_H

#include "proto/base/buffer.h"
#include "proto/report/replies.h"

void ka_report_write(ka_buffer *out, const ka_report *report);

#endif
