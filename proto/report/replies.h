/* What a report is made from. */
#ifndef KA_REPORT_REPLIES_H
#define KA_REPORT_REPLIES_H

#include "proto/base/json.h"

/* A reply for each of these commands. */
typedef enum {
    KA_REPORT_STATUS,
    KA_REPORT_OVERVIEW,
    KA_REPORT_ALERTS,
    KA_REPORT_FITS,   /* `refit` over the span */
    KA_REPORT_SUM,    /* `histogram` of all channels over the span */
    KA_REPORT_TREND,  /* `history` of the array */
    KA_REPORT_STORED, /* `history` with each channel's last row, for a span that has left the window */
    KA_REPORT_SCAN,
    KA_REPORT_PARTS
} ka_report_part;

typedef struct {
    cJSON *replies[KA_REPORT_PARTS]; /* any may be NULL or a refusal, whose message is then shown */
    double start_s, end_s;           /* the span that was asked for; 0 for no limit */
} ka_report;

#endif
