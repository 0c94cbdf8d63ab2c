#include "measure/quantile.h"

#include "calibrate/peaks.h"

#include <math.h>

static double of_rank(double *values, size_t count, double rank)
{
    return ka_quantile(values, count, count > 1 ? rank / (double)(count - 1) : 0);
}

void ka_quantiles(double *values, size_t count, const double *shares, double *quantiles, size_t wanted)
{
    for (size_t i = 0; i < wanted; i++) {
        double place = shares[i] * ((double)count - 1),
               below = count ? of_rank(values, count, floor(place)) : NAN;
        quantiles[i] =
            count ? below + (place - floor(place)) * (of_rank(values, count, ceil(place)) - below) : NAN;
    }
}

double ka_median(double *values, size_t count)
{
    double median;
    ka_quantiles(values, count, (const double[]){0.5}, &median, 1);
    return median;
}
