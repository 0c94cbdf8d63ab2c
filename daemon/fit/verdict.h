/* Whether a maximum-likelihood fit has found a line, and whether to believe it. */
#ifndef KA_VERDICT_H
#define KA_VERDICT_H

#include "goodness.h"
#include "problem.h"

typedef struct {
    ka_status status;
    const char *hint;
    double p_value;
} ka_verdict;

/* The deviance's distribution at a minimum, which the fitter's arrays must hold. */
ka_deviance_law ka_law_at(const ka_problem *problem, const ka_point *point);

/* Whether a minimum explains the counts so well that there can be no better one elsewhere. */
bool ka_is_convincing(const ka_problem *problem, const ka_point *point, ka_deviance_law law);

/* Whether values describe a line at all: of some size, inside the range, and narrower than it. */
bool ka_is_line(const ka_problem *problem, const double value[KA_N]);

/* Judge the best point found. Overwrites the fitter's model arrays. */
ka_verdict ka_judge(ka_problem *problem, const ka_point *point, ka_deviance_law law, bool converged);

#endif
