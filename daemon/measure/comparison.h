/* The one rule for whether a resolution has changed. */
#ifndef KA_MEASURE_COMPARISON_H
#define KA_MEASURE_COMPARISON_H

#include "measure/measurement.h"

/* A change is clear from this many standard deviations on. */
#define KA_CLEAR_SIGMAS 3.0

typedef struct {
    const ka_measurement *measurement;
    double spared;    /* the share of the Poisson variance that weighted counts do not have; else 0 */
    bool scaled_down; /* to the counts of the other side, which is then the one that lacks them */
} ka_side;

typedef struct {
    double change_ev, error_ev, significance, p_value; /* NaN unless both sides have a fit */
    const char *verdict;                               /* "better", "worse", "no_clear_change" or NULL */
    char reason[3 * KA_HINT_SIZE];                     /* why there is none, or a caveat on it; or empty */
} ka_comparison;

/* The two must be of different events, and fitted under one setup. */
ka_comparison ka_compare(const ka_fit_setup *setup, ka_side before, ka_side after);

#endif
