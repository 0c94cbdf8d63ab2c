#include "problem.h"

#include <string.h>

static const char *check_bins(const ka_fitter *fitter, const ka_shape *shape, const ka_histogram *histogram)
{
    if (histogram->bins < 1 || histogram->bins > fitter->max_bins)
        return "the histogram has no bins, or more than the fitter takes";
    double unit_ev = shape ? shape->line.peak_ev : 1;
    if (!(histogram->bin_width_ev >= 1e-10 * unit_ev && histogram->bin_width_ev <= 1e3 * unit_ev &&
          fabs(histogram->low_ev) <= 1e6 * unit_ev))
        return "the histogram's range or bin width is out of all proportion to the line's energy";
    return NULL;
}

static bool is_possible(const ka_problem *problem, int parameter, double value)
{
    switch (ka_parameters[parameter].kind) {
    case KA_IS_WIDTH:
        return value >= 0 && ka_variance_of(value) <= ka_shape_max_variance(problem->shape);
    case KA_IS_POSITION:
        return fabs(value - problem->low_ev) <= 1e12 * problem->span_ev;
    case KA_IS_SLOPE:
        return fabs(value) <= 1e50;
    case KA_IS_SCALE:
        return value >= 1e-3 && value <= 1e3;
    case KA_IS_FRACTION:
        return value >= 0 && value <= 1;
    case KA_IS_LENGTH:
        return value >= 1e-4 * problem->bin_width_ev && value <= 1e4 * problem->span_ev;
    default:
        return value >= 0 && value <= 1e50;
    }
}

static void set_bounds(ka_problem *problem)
{
    double span = problem->span_ev, bin = problem->bin_width_ev;
    double *low = problem->low, *high = problem->high;
    for (int p = 0; p < KA_N; p++) {
        low[p] = 0;
        high[p] = INFINITY;
    }
    if (problem->shape) {
        /* Far inside one bin, a sharp line's width has no effect on the counts and leaves the solver no
         * slope. */
        low[KA_FWHM] = problem->shape->least_width_ev < bin / 25 ? bin * bin / 64 : 0;
        high[KA_FWHM] = ka_min(ka_variance_of(span), ka_shape_max_variance(problem->shape));
        low[KA_FWHM] = ka_clamp(low[KA_FWHM], problem->shape->levels[0].low_ev2, high[KA_FWHM]);
    }
    low[KA_PEAK] = -span / 2;
    high[KA_PEAK] = 1.5 * span;
    low[KA_SCALE] = 0.5;
    high[KA_SCALE] = 2;
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++) {
        int p = ka_tail_fraction(side);
        high[p] = 1;
        low[p + 1] = bin / 2;
        high[p + 1] = span;
    }
    if (!problem->background_by_ends) {
        low[KA_BACKGROUND] = fabs(problem->fixed[KA_BACKGROUND_SLOPE]);
        low[KA_BACKGROUND_SLOPE] = -problem->fixed[KA_BACKGROUND];
        high[KA_BACKGROUND_SLOPE] = problem->fixed[KA_BACKGROUND];
    }
}

static void fill_background_terms(const ka_problem *problem, bool sloped)
{
    const ka_arrays *arrays = &problem->fitter->arrays;
    double *first = arrays->derivative[KA_BACKGROUND], *second = arrays->derivative[KA_BACKGROUND_SLOPE];
    memcpy(first, arrays->inside, arrays->bins * sizeof *first);
    for (size_t i = 0; sloped && i < arrays->bins; i++) {
        double along = ((double)i + 0.5) / (double)arrays->bins;
        first[i] = problem->background_by_ends ? 1 - along : 1;
        second[i] = problem->background_by_ends ? along : 2 * along - 1;
    }
}

static void list_free(ka_problem *problem)
{
    problem->free_count = 0;
    for (int p = 0; p < KA_N; p++) {
        if (problem->is_free[p])
            problem->free[problem->free_count++] = p;
    }
}

static bool is_present(const ka_problem *problem, int parameter)
{
    return problem->is_free[parameter] || problem->fixed[parameter] != 0;
}

void ka_problem_choose_terms(ka_problem *problem, const ka_line_model *model)
{
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++) {
        int p = ka_tail_fraction(side);
        problem->with_tail[side] = is_present(problem, p);
        problem->is_free[p + 1] &= problem->with_tail[side];
    }
    for (int i = 0; i < KA_MAX_NEIGHBOURS; i++)
        problem->neighbours[i] = is_present(problem, KA_NEIGHBOUR_RATIO + i) ? model->neighbours[i] : NULL;
    list_free(problem);
}

/* Whether a parameter's given value counts: a tail's length does not while there is no tail. */
static bool is_given(const ka_line_model *model, int p)
{
    const ka_prior *prior = &model->priors[p];
    if (ka_parameters[p].kind == KA_IS_LENGTH && prior->value == 0 && prior[-1].value == 0 &&
        prior[-1].width == 0)
        return false;
    return model->shape && prior->width < INFINITY;
}

const char *ka_problem_init(ka_problem *problem, ka_fitter *fitter, const ka_line_model *model,
                            const ka_histogram *histogram)
{
    const char *wrong = check_bins(fitter, model->shape, histogram);
    if (wrong)
        return wrong;
    const ka_prior *priors = model->priors;
    bool sloped = priors[KA_BACKGROUND_SLOPE].width > 0, level_free = priors[KA_BACKGROUND].width > 0;
    *problem = (ka_problem){.fitter = fitter,
                            .shape = model->shape,
                            .low_ev = histogram->low_ev,
                            .bin_width_ev = histogram->bin_width_ev,
                            .span_ev = histogram->bin_width_ev * (double)histogram->bins,
                            .cost = KA_COST_POISSON,
                            .background_by_ends = sloped && level_free};
    double outer[KA_N];
    for (int p = 0; p < KA_N; p++) {
        outer[p] = priors[p].value;
        if (is_given(model, p) && !is_possible(problem, p, outer[p]))
            return "a parameter is held at an impossible value";
        problem->is_free[p] = priors[p].width > 0;
        if (priors[p].width > 0 && priors[p].width < INFINITY)
            problem->prior_weight[p] = 1 / ka_max(priors[p].width * priors[p].width, 1e-100);
    }
    if (outer[KA_TAIL_FRACTION] + outer[KA_HIGH_TAIL_FRACTION] > 1)
        return "the two tails' fractions add up to more than 1";
    ka_problem_import(problem, outer, problem->fixed);
    double rise = fabs(problem->fixed[KA_BACKGROUND_SLOPE]);
    if (!level_free && rise > problem->fixed[KA_BACKGROUND] * (1 + 1e-9))
        return "the held background and slope give a negative background";
    ka_problem_choose_terms(problem, model);
    set_bounds(problem);
    ka_fitter_set_bins(fitter, histogram->bins);
    fill_background_terms(problem, sloped || rise > 0);
    return NULL;
}

const char *ka_problem_load(ka_problem *problem, const double *counts)
{
    if (!counts)
        return "the histogram has no counts";
    problem->counts = problem->fitter->kernel->load(&problem->fitter->arrays, counts);
    if (!(problem->counts.total <= 1e15) || problem->counts.smallest < 0)
        return "a bin's count is negative, not a number, or over 1e15";
    return NULL;
}

void ka_problem_set_free(ka_problem *problem, int parameter, bool is_free)
{
    problem->is_free[parameter] = is_free;
    list_free(problem);
}

void ka_problem_confine(const ka_problem *problem, double value[KA_N])
{
    for (int p = 0; p < KA_N; p++)
        value[p] =
            problem->is_free[p] ? ka_clamp(value[p], problem->low[p], problem->high[p]) : problem->fixed[p];
}

static void model_background(const ka_arrays *arrays, const double value[KA_N])
{
    for (size_t i = 0; i < arrays->bins + KA_PADDING; i++)
        arrays->expected[i] = KA_LEAST_EXPECTED +
                              value[KA_BACKGROUND] * arrays->derivative[KA_BACKGROUND][i] +
                              value[KA_BACKGROUND_SLOPE] * arrays->derivative[KA_BACKGROUND_SLOPE][i];
}

void ka_problem_model(const ka_problem *problem, const double value[KA_N])
{
    const ka_fitter *fitter = problem->fitter;
    if (!problem->shape) {
        model_background(&fitter->arrays, value);
        return;
    }
    ka_model_point point = {.shape = problem->shape,
                            .first_edge_ev = -value[KA_PEAK] / value[KA_SCALE],
                            .bin_width_ev = problem->bin_width_ev / value[KA_SCALE],
                            .value = value,
                            .with_tail = {problem->with_tail[KA_LOW_TAIL], problem->with_tail[KA_HIGH_TAIL]},
                            .with_scale = problem->is_free[KA_SCALE]};
    memcpy(point.neighbours, problem->neighbours, sizeof point.neighbours);
    fitter->kernel->model(&fitter->arrays, &point);
}

void ka_problem_evaluate(ka_problem *problem, ka_point *point)
{
    const ka_fitter *fitter = problem->fitter;
    ka_problem_model(problem, point->value);
    point->cost = fitter->kernel->cost(&fitter->arrays, problem->cost);
    fitter->kernel->sum(&fitter->arrays, problem->free, problem->free_count, &point->sums);
    for (int j = 0; j < problem->free_count; j++) {
        int p = problem->free[j];
        double weight = problem->prior_weight[p], offset = point->value[p] - problem->fixed[p];
        if (weight > 0) {
            point->cost += weight * offset * offset;
            point->sums.beta[j] -= weight * offset;
            point->sums.alpha[j][j] += weight;
        }
    }
    problem->evaluations++;
}

void ka_problem_import(const ka_problem *problem, const double outer[KA_N], double inner[KA_N])
{
    double middle = outer[KA_BACKGROUND] * problem->bin_width_ev;
    double rise = outer[KA_BACKGROUND_SLOPE] * problem->bin_width_ev * problem->span_ev / 2;
    memcpy(inner, outer, KA_N * sizeof *inner);
    inner[KA_FWHM] = ka_variance_of(outer[KA_FWHM]);
    inner[KA_PEAK] = outer[KA_PEAK] - problem->low_ev;
    inner[KA_BACKGROUND] = problem->background_by_ends ? middle - rise : middle;
    inner[KA_BACKGROUND_SLOPE] = problem->background_by_ends ? middle + rise : rise;
}

void ka_problem_export(const ka_problem *problem, const double inner[KA_N], double outer[KA_N])
{
    double first = inner[KA_BACKGROUND], second = inner[KA_BACKGROUND_SLOPE];
    double middle = problem->background_by_ends ? (first + second) / 2 : first;
    double rise = problem->background_by_ends ? (second - first) / 2 : second;
    memcpy(outer, inner, KA_N * sizeof *outer);
    outer[KA_FWHM] = ka_fwhm_of(inner[KA_FWHM]);
    outer[KA_PEAK] = inner[KA_PEAK] + problem->low_ev;
    outer[KA_BACKGROUND] = middle / problem->bin_width_ev;
    outer[KA_BACKGROUND_SLOPE] = 2 * rise / (problem->bin_width_ev * problem->span_ev);
}
