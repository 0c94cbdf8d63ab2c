/* One fit from end to end. Every method starts from the maximum-likelihood fit, which finds the line and
 * tests the model; the other costs then move off to their own minimum. */
#include "errors.h"
#include "solver.h"
#include "start.h"
#include "verdict.h"

#include <string.h>

typedef struct {
    ka_point point;
    ka_deviance_law law;
    bool converged;
    double rival_ev2; /* the variance at a second minimum that is nearly as good, or NaN */
} candidate;

/* After the solver. Returns whether the search can stop here. */
static bool arrive(ka_problem *problem, candidate *found, bool converged)
{
    found->converged = converged;
    if (!found->converged)
        ka_problem_model(problem, found->point.value);
    found->rival_ev2 = NAN;
    found->law = ka_law_at(problem, &found->point);
    return found->converged && ka_is_convincing(problem, &found->point, found->law);
}

static bool descend(ka_problem *problem, candidate *found, double tolerance)
{
    return arrive(problem, found, ka_minimize(problem, &found->point, tolerance));
}

/* Descend from another start, and keep the better minimum. */
static void try_start(ka_problem *problem, candidate *best, const double start[KA_N], double tolerance)
{
    candidate other;
    memcpy(other.point.value, start, sizeof other.point.value);
    ka_minimize(problem, &other.point, KA_ROUGH);
    double variance = best->point.value[KA_FWHM], apart = other.point.value[KA_FWHM] - variance;
    bool same_valley =
        apart * apart * best->point.sums.alpha[0][0] < 0.1 && other.point.cost > best->point.cost - 1e-3;
    if (best->converged && (same_valley || other.point.cost > best->point.cost + 1))
        return;
    descend(problem, &other, tolerance);
    if (other.point.cost < best->point.cost - (best->converged ? 1e-3 : -1e-3)) {
        other.rival_ev2 = best->point.cost < other.point.cost + 1 ? variance : NAN;
        *best = other;
    } else if (other.point.cost < best->point.cost + 1) {
        best->rival_ev2 = other.point.value[KA_FWHM];
    }
}

/* Among a few hundred photons, a chance cluster can make one minimum near a width of 0 beside the broad one.
 */
static void try_other_width(ka_problem *problem, candidate *best, double tolerance)
{
    ka_point probe = best->point;
    double *start = probe.value, natural_ev2 = ka_variance_of(problem->shape->mean_width_ev);
    bool weak = start[KA_SIGNAL] * start[KA_SIGNAL] < 400 * problem->counts.total;
    if (!problem->is_free[KA_FWHM] || !weak || start[KA_FWHM] >= 3 * natural_ev2)
        return;
    start[KA_FWHM] = start[KA_FWHM] < natural_ev2 / 4 ? 1.5 * natural_ev2 : 0;
    ka_problem_confine(problem, start);
    ka_problem_evaluate(problem, &probe);
    if (probe.cost < best->point.cost + 4)
        try_start(problem, best, start, tolerance);
}

static void search(ka_problem *problem, candidate *best, double tolerance)
{
    ka_start_quick(problem, best->point.value);
    if (!descend(problem, best, tolerance)) {
        double starts[KA_MAX_STARTS][KA_N];
        int count = ka_start_thorough(problem, starts);
        if (count == 0)
            return;
        for (int i = 0; i < count; i++)
            try_start(problem, best, starts[i], tolerance);
    }
    try_other_width(problem, best, tolerance);
}

/* A tail much shorter than the peak is only a shifted, wider Gaussian, and would eat the resolution. */
static void bound_tails(ka_problem *problem, double variance_ev2)
{
    double width_ev = hypot(ka_fwhm_of(variance_ev2), problem->shape->mean_width_ev);
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++) {
        int tau = ka_tail_fraction(side) + 1;
        double most = problem->prior_weight[tau] > 0 ? problem->fixed[tau] / 2 : problem->span_ev / 4;
        problem->low[tau] = ka_clamp(0.6 * width_ev, problem->low[tau], most);
    }
}

static bool is_unknown(const ka_problem *problem, int parameter)
{
    return problem->is_free[parameter] && problem->prior_weight[parameter] == 0;
}

/* The plain fit has taken some of any tail for background and width. */
static void start_tail(const ka_problem *problem, double value[KA_N], int fraction)
{
    double bins = (double)problem->fitter->arrays.bins;
    if (is_unknown(problem, fraction)) {
        double moved = ka_min(0.7 * value[KA_BACKGROUND] * bins, 0.2 * value[KA_SIGNAL]);
        value[fraction] = 0.03 + 2 * moved / (value[KA_SIGNAL] + 1);
        value[KA_FWHM] *= 1 - value[fraction];
        value[KA_SIGNAL] += moved;
        value[KA_BACKGROUND] -= moved / bins;
    } else {
        value[fraction] = problem->fixed[fraction];
    }
    if (is_unknown(problem, fraction + 1))
        value[fraction + 1] =
            2 * (ka_fwhm_of(value[KA_FWHM]) + problem->bin_width_ev) + problem->shape->mean_width_ev;
}

/* A prior that is no wider than this part of its middle leaves the model no room to bend. */
#define NARROW_PRIOR 0.2

static bool is_pliable(const ka_problem *problem)
{
    for (int p = KA_SCALE; p < KA_N; p++) {
        double reach = NARROW_PRIOR * problem->fixed[p] * (p == KA_SCALE ? NARROW_PRIOR : 1);
        if (problem->is_free[p] && problem->prior_weight[p] * reach * reach < 1)
            return true;
    }
    return false;
}

/* Find the line with no freedom in the scale, tails or neighbours, which could bend the model to any bump;
 * then set them free. */
static void fit_cold(ka_problem *problem, const ka_line_model *model, candidate *best)
{
    if (!is_pliable(problem)) {
        search(problem, best, KA_TIGHT);
        return;
    }
    ka_problem plain = *problem;
    for (int p = KA_SCALE; p < KA_N; p++) {
        if (ka_parameters[p].kind == KA_IS_LENGTH && is_unknown(problem, p))
            plain.fixed[p - 1] = 0;
        plain.is_free[p] = false;
    }
    ka_problem_choose_terms(&plain, model);
    search(&plain, best, 100 * KA_ROUGH);
    problem->evaluations = plain.evaluations;
    bound_tails(problem, best->point.value[KA_FWHM]);
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++)
        start_tail(problem, best->point.value, ka_tail_fraction(side));
    ka_problem_confine(problem, best->point.value);
    descend(problem, best, KA_TIGHT);
}

/* `start` has the values of an earlier fit to `start_counts` counts. */
static bool fit_warm(ka_problem *problem, const double *start, double start_counts, candidate *best)
{
    if (!start || !(start_counts > 0))
        return false;
    ka_problem warm = *problem;
    double *value = best->point.value, growth = problem->counts.total / start_counts;
    ka_problem_import(problem, start, value);
    for (int p = KA_SIGNAL; p <= KA_BACKGROUND_SLOPE; p++)
        value[p] *= growth;
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++) {
        int fraction = ka_tail_fraction(side);
        if (problem->is_free[fraction + 1] && !(value[fraction] > 0))
            return false;
    }
    bound_tails(&warm, value[KA_FWHM]);
    ka_problem_confine(&warm, value);
    bool done = arrive(&warm, best, ka_minimize_near(&warm, &best->point, KA_TIGHT));
    problem->evaluations = warm.evaluations;
    if (done)
        *problem = warm;
    return done;
}

static ka_status refuse(ka_line_fit *fit, ka_status status, const char *hint)
{
    ka_line_fit_clear(fit, status, fit->summary.counts);
    fit->summary.hint = hint;
    return status;
}

static const char *check_freedom(const ka_problem *problem)
{
    if (problem->fitter->arrays.bins <= (size_t)problem->free_count)
        return "there are too few bins for so many free parameters";
    if (is_unknown(problem, KA_SCALE) && problem->is_free[KA_FWHM] &&
        problem->shape->line.component_count == 1 && problem->shape->least_width_ev == 0)
        return "a plain Gaussian's scale cannot be told from its width; leave out --free-scale";
    return NULL;
}

static void summarise(ka_line_fit *fit)
{
    ka_result *summary = &fit->summary;
    memcpy(summary->value, fit->value, sizeof summary->value);
    memcpy(summary->error, fit->error, sizeof summary->error);
    for (int p = 0; p < KA_PARAMETER_COUNT; p++)
        memcpy(summary->covariance[p], fit->covariance[p], sizeof summary->covariance[p]);
}

static ka_status report(ka_problem *problem, const ka_line_model *model, candidate *best, ka_verdict verdict,
                        ka_line_fit *fit)
{
    const ka_fitter *fitter = problem->fitter;
    ka_point *point = &best->point;
    ka_result *result = &fit->summary;
    result->deviance = ka_max(point->cost, 0);
    if (model->method != KA_MLE) {
        if (model->method != KA_ITERATIVE)
            best->rival_ev2 = NAN;
        if (!ka_minimize_by(problem, point, model->method) || !ka_is_line(problem, point->value))
            return refuse(fit, KA_NOT_CONVERGED, "this method finds no minimum near the line; mle does");
        ka_problem_model(problem, point->value);
        result->deviance = ka_max(fitter->kernel->cost(&fitter->arrays, KA_COST_POISSON), 0);
    }
    result->iterations = problem->evaluations;
    if (!ka_find_errors(problem, point, best->rival_ev2, !model->skip_interval, fit))
        return refuse(fit, KA_NOT_CONVERGED, "the counts cannot tell the free parameters apart; hold one");
    ka_problem_export(problem, point->value, fit->value);
    result->dof = (int)fitter->arrays.bins;
    for (int p = 0; p < KA_N; p++) {
        if (model->priors[p].width == 0)
            fit->value[p] = model->priors[p].value;
        result->dof -= is_unknown(problem, p);
    }
    summarise(fit);
    result->cost = problem->cost == KA_COST_POISSON ? result->deviance : point->cost;
    result->p_value = verdict.p_value;
    result->hint = verdict.hint;
    return result->status = verdict.status;
}

static ka_status fit_from(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                          const double *start, double start_counts, ka_line_fit *fit)
{
    ka_problem problem;
    const char *wrong =
        model->shape ? ka_problem_init(&problem, fitter, model, histogram) : "there is no line shape";
    if (!wrong)
        wrong = ka_problem_load(&problem, histogram->counts);
    if (wrong) {
        fit->summary.counts = NAN;
        return refuse(fit, KA_NOT_CONVERGED, wrong);
    }

    ka_verdict verdict = {KA_NOT_CONVERGED, NULL, NAN};
    candidate best;
    bool searched = false;
    if (problem.counts.total < model->min_counts) {
        verdict.status = KA_TOO_FEW_COUNTS;
    } else if (problem.counts.total < 1) {
        verdict.status = KA_NO_LINE;
    } else if ((unsigned)model->method >= KA_METHOD_COUNT) {
        verdict.hint = "the method is unknown";
    } else if (!(verdict.hint = check_freedom(&problem))) {
        if (!fit_warm(&problem, start, start_counts, &best))
            fit_cold(&problem, model, &best);
        searched = true;
        verdict = ka_judge(&problem, &best.point, best.law, best.converged);
    }
    /* Only now, because `start` may be a part of `fit`. */
    ka_line_fit_clear(fit, verdict.status, problem.counts.total);
    fit->summary.hint = verdict.hint;
    return searched && ka_result_has_fit(&fit->summary) ? report(&problem, model, &best, verdict, fit)
                                                        : verdict.status;
}

ka_status ka_line_model_fit(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                            const ka_line_fit *start, ka_line_fit *fit)
{
    bool warm = start && ka_result_has_fit(&start->summary);
    return fit_from(fitter, model, histogram, warm ? start->value : NULL, warm ? start->summary.counts : 0,
                    fit);
}

ka_status ka_fit(ka_fitter *fitter, const ka_shape *shape, const ka_histogram *histogram,
                 const ka_fit_options *options, const ka_result *start, ka_result *result)
{
    ka_line_model model;
    ka_line_fit fit;
    double value[KA_N] = {0};
    bool warm = start && ka_result_has_fit(start);
    if (warm)
        memcpy(value, start->value, sizeof start->value);
    ka_line_model_init(&model, shape, options);
    fit_from(fitter, &model, histogram, warm ? value : NULL, warm ? start->counts : 0, &fit);
    *result = fit.summary;
    return result->status;
}

double ka_fit_constant(ka_fitter *fitter, const double *counts, size_t bins, ka_method method)
{
    const ka_histogram histogram = {0, 1, bins, counts};
    ka_line_model model;
    ka_problem problem;
    ka_line_model_init(&model, NULL, NULL);
    if ((unsigned)method >= KA_METHOD_COUNT || ka_problem_init(&problem, fitter, &model, &histogram) ||
        ka_problem_load(&problem, counts))
        return NAN;
    if (problem.counts.total == 0)
        return 0;
    ka_point point = {.cost = INFINITY, .value[KA_BACKGROUND] = problem.counts.total / (double)bins / 2};
    return ka_minimize_by(&problem, &point, method) ? point.value[KA_BACKGROUND] : NAN;
}
