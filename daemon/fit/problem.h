/* One histogram and one model, in the solver's own terms.
 *
 * Its parameters are indexed as in kalpha.h, but KA_FWHM is the Gaussian's variance, in which the model is
 * smooth down to 0; KA_PEAK is measured from the range's low end; and the background is in counts for each
 * bin. If both background parameters are free they are its heights at the two ends, so that plain bounds keep
 * it from going negative; otherwise they are its height at the middle and its rise from there to the top. */
#ifndef KA_PROBLEM_H
#define KA_PROBLEM_H

#include "fitter.h"
#include "gaussian.h"

#include <math.h>

typedef struct {
    ka_fitter *fitter;
    const ka_shape *shape; /* NULL for a background alone */
    const ka_shape *neighbours[KA_MAX_NEIGHBOURS];
    double low_ev, bin_width_ev, span_ev;
    ka_count_summary counts;
    ka_cost cost;
    bool with_tail[2], background_by_ends;
    double fixed[KA_N];        /* the value of a parameter that is not free, or the middle of its prior */
    double prior_weight[KA_N]; /* one over its prior's variance, or 0 */
    double low[KA_N], high[KA_N];
    bool is_free[KA_N];
    int free_count;
    int free[KA_N]; /* in order; normal equations and steps are indexed like this list */
    int evaluations;
} ka_problem;

typedef struct {
    double value[KA_N];
    double cost;
    ka_normal_equations sums;
} ka_point;

/* Set up all but the counts. Returns NULL, or a static sentence that says what is wrong. */
const char *ka_problem_init(ka_problem *problem, ka_fitter *fitter, const ka_line_model *model,
                            const ka_histogram *histogram);

/* Take in the counts. Returns the same. */
const char *ka_problem_load(ka_problem *problem, const double *counts);

void ka_problem_set_free(ka_problem *problem, int parameter, bool is_free);

/* Take into the model the tails and neighbours that are free or above 0, and leave out the others. */
void ka_problem_choose_terms(ka_problem *problem, const ka_line_model *model);

/* Give the parameters that are not free their values, and bring the others within bounds. */
void ka_problem_confine(const ka_problem *problem, double value[KA_N]);

/* Fill the fitter's model arrays. */
void ka_problem_model(const ka_problem *problem, const double value[KA_N]);

/* The same, and the point's cost and sums, priors included. */
void ka_problem_evaluate(ka_problem *problem, ka_point *point);

/* Between the solver's parameters and those of kalpha.h. */
void ka_problem_import(const ka_problem *problem, const double outer[KA_N], double inner[KA_N]);
void ka_problem_export(const ka_problem *problem, const double inner[KA_N], double outer[KA_N]);

static inline bool ka_is_at_bound(const ka_problem *problem, const double value[KA_N], int p)
{
    return problem->is_free[p] && (value[p] <= problem->low[p] || value[p] >= problem->high[p]);
}

static inline double ka_fwhm_of(double variance_ev2)
{
    return KA_FWHM_PER_SIGMA * sqrt(variance_ev2);
}

static inline double ka_variance_of(double fwhm_ev)
{
    return fwhm_ev * fwhm_ev * (1 / (KA_FWHM_PER_SIGMA * KA_FWHM_PER_SIGMA));
}

#endif
