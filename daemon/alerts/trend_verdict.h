/* A trend, and what it says of its channel. */
#ifndef KA_ALERTS_TREND_VERDICT_H
#define KA_ALERTS_TREND_VERDICT_H

#include <stdbool.h>

/* One thread at a time may use it. Start a new one when the line, the bins or the fit options change. */
typedef struct ka_trend ka_trend;

/* All zeros is a channel of which nothing is known. */
typedef struct {
    bool degraded;
    double evidence;          /* from 0 to 1, where `degraded` is set */
    double reference_fwhm_ev; /* the channel's own past; 0 until it is known */
    double recent_fwhm_ev;    /* from the latest slices; 0 until it is known */
} ka_trend_verdict;

#endif
