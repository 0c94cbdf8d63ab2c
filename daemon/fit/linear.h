/* Symmetric systems of up to KA_N unknowns. A set of unknowns is a mask of bits. */
#ifndef KA_LINEAR_H
#define KA_LINEAR_H

#include "model.h"

/* L D L^T, with the rows of unknowns that are left out set to 0. */
typedef struct {
    int count;
    unsigned singular; /* unknowns left out because the ones before them already have their effect */
    double lower[KA_N][KA_N];
    double per_pivot[KA_N];
} ka_factors;

/* Factor alpha, with its diagonal multiplied by 1 + `damping`, leaving out the unknowns in `skip`. */
void ka_factor(ka_factors *factors, const ka_normal_equations *sums, int count, unsigned skip,
               double damping);

/* Replace a right-hand side by the solution. An unknown that was left out gets 0. */
void ka_factors_solve(const ka_factors *factors, double *x);

/* The step within `low` and `high`, which must allow 0, that most lowers the damped quadratic model of the
 * cost. Returns the fall that the undamped model predicts. */
double ka_bounded_step(const ka_normal_equations *sums, int count, const double *low, const double *high,
                       double damping, double *step);

#endif
