/* A goodness of fit that holds for sparse bins, where the deviance is far from chi-squared. */
#ifndef KA_GOODNESS_H
#define KA_GOODNESS_H

#include "deviance.h"
#include "kalpha.h"

/* The distribution of the minimised deviance, if the model in the fitter's arrays is the truth and the
 * listed parameters are fitted. `scores` are their betas, which are 0 except at a bound.
 * Overwrites the pulls and weights. */
ka_deviance_law ka_deviance_expected(const ka_fitter *fitter, const int *fitted, const double *scores,
                                     int count);

/* The chance of a deviance at least this large. */
double ka_deviance_p_value(ka_deviance_law law, double deviance);

#endif
