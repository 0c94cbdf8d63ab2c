/* The fitter's memory. */
#ifndef KA_FITTER_H
#define KA_FITTER_H

#include "kernel/kernel.h"

struct ka_fitter {
    const ka_kernel *kernel;
    size_t max_bins;
    ka_arrays arrays;
    double *running_total;             /* of the counts, at each edge */
    double *trial_odds, *trial_counts; /* the debiaser's; a fit leaves them alone */
    ka_deviance_table deviance_table;
    double *memory;
};

/* Size the arrays for a histogram, which must not be longer than `max_bins`. */
void ka_fitter_set_bins(ka_fitter *fitter, size_t bins);

/* Maths without the library's calls and its care for NaN: a NaN first argument gives the second. */
static inline double ka_max(double a, double b)
{
    return a > b ? a : b;
}

static inline double ka_min(double a, double b)
{
    return a < b ? a : b;
}

static inline double ka_clamp(double value, double low, double high)
{
    return ka_min(ka_max(value, low), high);
}

#endif
