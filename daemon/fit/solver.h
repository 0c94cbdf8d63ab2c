/* Levenberg-Marquardt within bounds, on any of the costs. */
#ifndef KA_SOLVER_H
#define KA_SOLVER_H

#include "problem.h"

/* How far the cost may still be from its minimum after the last step, which is not checked. */
#define KA_TIGHT 5e-5
#define KA_ROUGH 0.1

/* Move the point's values to the minimum, and set its cost. Its sums and the fitter's arrays are left as they
 * were one last, negligible step earlier. Returns false, with the best point found, if it did not converge.
 */
bool ka_minimize(ka_problem *problem, ka_point *point, double tolerance);

/* The same from a point that should be very near the minimum, where one step of Newton's may do. */
bool ka_minimize_near(ka_problem *problem, ka_point *point, double tolerance);

/* The same on the method's own cost, which becomes the problem's. KA_ITERATIVE ends on the Poisson cost,
 * and on none higher than the point's. */
bool ka_minimize_by(ka_problem *problem, ka_point *point, ka_method method);

/* The room that each free parameter has, below and above. */
void ka_room(const ka_problem *problem, const double value[KA_N], double *low, double *high);

/* Add a step, landing exactly on any bound that it reaches. */
void ka_take_step(const ka_problem *problem, const double from[KA_N], const double *step, double to[KA_N]);

#endif
