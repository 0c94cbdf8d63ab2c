/* A goodness of fit that holds for sparse bins, where the deviance is far from chi-squared. */
#ifndef KA_GOODNESS_H
#define KA_GOODNESS_H

#include "kernel/kernel.h"

enum { KA_DEVIANCE_OCTAVES = 28, KA_DEVIANCE_STEPS = 8 };

/* Moments of one bin's deviance d, against its expected count y, as straight pieces. */
typedef struct {
    struct {
        double at_zero[4], slope[4]; /* the mean, the variance, cov(d, c), and padding */
    } piece[KA_DEVIANCE_OCTAVES * KA_DEVIANCE_STEPS + 2];
} ka_deviance_table;

void ka_deviance_table_fill(ka_deviance_table *table);

typedef struct {
    double mean, variance;
} ka_deviance_law;

/* The distribution of the minimised deviance, if the model in the fitter's arrays is the truth and the
 * listed parameters are fitted. Overwrites the pulls and weights. */
ka_deviance_law ka_deviance_expected(const ka_fitter *fitter, const ka_parameter *fitted, int count);

/* The chance of a deviance at least this large. */
double ka_deviance_p_value(ka_deviance_law law, double deviance);

#endif
