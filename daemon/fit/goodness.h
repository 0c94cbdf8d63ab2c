/* A goodness of fit that holds for sparse bins, where the deviance is far from chi-squared. */
#ifndef KA_GOODNESS_H
#define KA_GOODNESS_H

#include "kalpha.h"

#include <string.h>

/* Moments of one bin's deviance d against its expected count y, as straight pieces, 8 to an octave.
 * The first piece goes on down to 0; the last is the limit of chi-squared. */
#define KA_DEVIANCE_LEAST 0x1p-20
#define KA_DEVIANCE_MOST 0x1p8
enum { KA_DEVIANCE_PIECES = 28 * 8 + 1 };

typedef struct {
    double at_zero[4], slope[4]; /* cov(d, c), the mean, the variance, and padding */
} ka_deviance_piece;

typedef struct {
    ka_deviance_piece piece[KA_DEVIANCE_PIECES];
} ka_deviance_table;

/* The piece for a count within the two limits, from its exponent and leading bits. */
static inline size_t ka_deviance_index(const double *y)
{
    uint64_t bits;
    memcpy(&bits, y, sizeof bits);
    return (size_t)(bits >> 49) - (size_t)(1023 - 20) * 8;
}

void ka_deviance_table_fill(ka_deviance_table *table);

typedef struct {
    double mean, variance;
} ka_deviance_law;

/* The distribution of the minimised deviance, if the model in the fitter's arrays is the truth and the
 * listed parameters are fitted. `scores` are their betas, which are 0 except at a bound.
 * Overwrites the pulls and weights. */
ka_deviance_law ka_deviance_expected(const ka_fitter *fitter, const int *fitted, const double *scores,
                                     int count);

/* The chance of a deviance at least this large. */
double ka_deviance_p_value(ka_deviance_law law, double deviance);

#endif
