/* A run, or a span of it, written up as one HTML page that needs no other file and no script. */
#ifndef KA_REPORT_H
#define KA_REPORT_H

#include "proto/base/buffer.h"
#include "proto/base/json.h"

/* The commands whose replies it is made from. */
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

void ka_report_write(ka_buffer *out, const ka_report *report);

#endif
