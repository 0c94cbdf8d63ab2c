/* Quantiles of results, as every report gives them. */
#ifndef KA_MEASURE_QUANTILE_H
#define KA_MEASURE_QUANTILE_H

#include <stddef.h>

/* Reorder `values`, none of which is NaN, and give the quantile at each of `wanted` shares. It interpolates
 * as NumPy does. With no values, all are NaN. */
void ka_quantiles(double *values, size_t count, const double *shares, double *quantiles, size_t wanted);

/* The same for the median alone. */
double ka_median(double *values, size_t count);

#endif
