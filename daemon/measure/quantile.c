#include "measure/quantile.h"

#include <math.h>
#include <stdlib.h>

static int ascending(const void *a, const void *b)
{
    double first = *(const double *)a, second = *(const double *)b;
    return (first > second) - (first < second);
}

void ka_quantiles(double *values, size_t count, const double *shares, double *quantiles, size_t wanted)
{
    qsort(values, count, sizeof *values, ascending);
    for (size_t i = 0; i < wanted; i++) {
        double place = count ? shares[i] * (double)(count - 1) : 0;
        size_t below = (size_t)floor(place), above = (size_t)ceil(place);
        quantiles[i] = count ? values[below] + (place - floor(place)) * (values[above] - values[below]) : NAN;
    }
}

double ka_median(double *values, size_t count)
{
    double median;
    ka_quantiles(values, count, (const double[]){0.5}, &median, 1);
    return median;
}
