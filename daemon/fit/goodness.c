#include "goodness.h"

#include "fitter.h"
#include "linear.h"

#include <math.h>

static double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int j = 0; j < count; j++)
        sum += a[j] * b[j];
    return sum;
}

/* In sparse bins, most of the deviance's scatter follows the parameters' scores, which the fit has fixed.
 * So the law is conditional on them, by linear regression. */
ka_deviance_law ka_deviance_expected(const ka_fitter *fitter, const int *fitted, const double *scores,
                                     int count)
{
    const ka_arrays *arrays = &fitter->arrays;
    ka_deviance_law law = fitter->kernel->deviance_moments(arrays, &fitter->deviance_table);
    ka_normal_equations
        sums; /* alpha is Fisher's information; beta, the scores' covariance with the deviance */
    ka_factors factors;
    double slopes[KA_N], beyond[KA_N];
    fitter->kernel->sum(arrays, fitted, count, &sums);
    ka_factor(&factors, &sums, count, 0, 0);
    for (int j = 0; j < count; j++) {
        slopes[j] = sums.beta[j];
        beyond[j] = scores[j];
    }
    ka_factors_solve(&factors, slopes);
    ka_factors_solve(&factors, beyond);
    /* A bound that holds the fit back by more than chance would is a misfit, and must not be explained away.
     */
    double held_back = dot(scores, beyond, count), share = held_back > 6 ? sqrt(6 / held_back) : 1;
    double variance = law.variance - dot(sums.beta, slopes, count);
    double mean = law.mean + share * dot(scores, slopes, count) + share * share * held_back;
    return (ka_deviance_law){ka_max(mean - count, 0.5),
                             ka_max(variance - 2 * count * ka_min(variance / (2 * law.mean), 1), 1)};
}

/* A scaled chi-squared of the same mean and variance, by Wilson and Hilferty's cube root. */
double ka_deviance_p_value(ka_deviance_law law, double deviance)
{
    double spread = law.variance / (9 * law.mean * law.mean);
    return erfc((cbrt(ka_max(deviance, 0) / law.mean) - 1 + spread) / sqrt(2 * spread)) / 2;
}
