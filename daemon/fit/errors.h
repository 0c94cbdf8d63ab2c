/* How well a minimum is known. */
#ifndef KA_ERRORS_H
#define KA_ERRORS_H

#include "problem.h"

/* Set the result's errors and covariance, and if asked its interval, which overwrites the fitter's model
 * arrays. The interval spans `rival_ev2`, a variance that is known to lie in it, or NaN.
 * Returns false if the counts do not determine the width. */
bool ka_find_errors(ka_problem *problem, const ka_point *best, double rival_ev2, bool with_interval,
                    ka_line_fit *fit);

#endif
