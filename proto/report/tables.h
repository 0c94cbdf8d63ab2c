/* The report's sections that are mostly tables. One with nothing to say is left out. */
#ifndef KA_REPORT_TABLES_H
#define KA_REPORT_TABLES_H

#include "proto/report/pixels.h"

void ka_report_columns(ka_buffer *out, const ka_pixels *pixels);
void ka_report_steps(ka_buffer *out, const cJSON *scan);
void ka_report_worst(ka_buffer *out, const ka_pixels *pixels);
void ka_report_alerts(ka_buffer *out, const ka_report *report);

/* The array's latest marks, from a reply to `history`. Not a section. */
void ka_report_marks(ka_buffer *out, const cJSON *history);

/* If a reply is a refusal, give its message and return true. */
bool ka_report_refusal(ka_buffer *out, const cJSON *reply);

#endif
