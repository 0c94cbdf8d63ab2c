#include "verdict.h"

#include "linear.h"
#include "solver.h"

/* One channel in a thousand with a true model is called poor. */
#define POOR_P_VALUE 1e-3
/* The fall in deviance that makes a line. Noise, searched over position and width, reaches it once in 10^4.
 */
#define LINE_GAIN 28.0

static const char AT_EDGE[] = "the line is at the edge of the range; move or widen the range";
static const char OUTSIDE[] = "the counts rise towards an end of the range; the line may lie outside it";
const char KA_HINT_TOO_WIDE[] =
    "nothing here is much narrower than the range; if there is a line, widen the range";
static const char TOO_NARROW[] = "the peak fills only one or two bins; if it is a line, use narrower bins";
static const char WRONG_SHAPE[] = "the counts are not flat, but they do not have this line's shape";
const char KA_HINT_LOW_TAIL[] = "the line seems to have a low-energy tail; try --tail";
const char KA_HINT_HIGH_TAIL[] = "the line seems to have a high-energy tail; try --high-tail";
static const char CROWDED_BELOW[] =
    "the low end of the range has too many counts, perhaps of another line; start the range higher";
static const char CROWDED_ABOVE[] =
    "the high end of the range has too many counts, perhaps of another line; end the range lower";
static const char SCALE_AT_BOUND[] = "the scale is at its limit; check the line and the calibration";
static const char NO_MINIMUM[] = "the solver found no minimum; try fewer free parameters";

static double x_log_ratio(double x, double y)
{
    return x > 0 ? x * log(x / y) : 0;
}

static double flat_deviance(const ka_problem *problem)
{
    double bins = (double)problem->fitter->arrays.bins;
    return 2 * (problem->counts.count_log_count - x_log_ratio(problem->counts.total, bins));
}

/* The fall in deviance from flat, for a flat level with the tallest bin and its taller neighbour set free. */
static double spike_gain(const ka_problem *problem)
{
    const ka_arrays *arrays = &problem->fitter->arrays;
    const double *top = arrays->counts;
    while (*top < problem->counts.largest)
        top++;
    double bins = (double)arrays->bins, total = problem->counts.total, level = total / bins;
    double beside = ka_max(top > arrays->counts ? top[-1] : 0, top[1]);
    return 2 * (x_log_ratio(*top, level) + x_log_ratio(beside, level) +
                x_log_ratio(total - *top - beside, level * ka_max(bins - 2, 1)));
}

static bool is_spike(const ka_problem *problem, double gain)
{
    double most = 4 * problem->counts.largest * log((double)problem->fitter->arrays.bins);
    return gain < most + LINE_GAIN / 2 && gain < spike_gain(problem) + LINE_GAIN / 2;
}

/* The same for the best exponential continuum, by bisection on its mean. */
static double exponential_gain(const ka_problem *problem)
{
    const ka_arrays *arrays = &problem->fitter->arrays;
    double bins = (double)arrays->bins, mean = 0, rate = 1 / bins, factor = 1e3;
    for (size_t i = 0; i < arrays->bins; i++)
        mean += arrays->counts[i] * (double)i / problem->counts.total;
    mean = ka_min(mean, bins - 1 - mean);
    for (int i = 0; i < 24; i++) {
        rate = 1 / expm1(rate) - bins / expm1(rate * bins) > mean ? rate * factor : rate / factor;
        factor = sqrt(factor);
    }
    return 2 * problem->counts.total * (log(bins * expm1(-rate) / expm1(-rate * bins)) - rate * mean);
}

/* The same for the best straight continuum, by Newton's method on its tilt. */
static double straight_gain(const ka_problem *problem)
{
    const ka_arrays *arrays = &problem->fitter->arrays;
    double step = 2 / (double)arrays->bins, tilt = 0, gain = 0;
    for (int round = 0; round < 20; round++) {
        double slope = 0, curvature = 0;
        for (size_t i = 0; i < arrays->bins; i++) {
            double u = ((double)i + 0.5) * step - 1, lever = u / (1 + tilt * u);
            slope += arrays->counts[i] * lever;
            curvature += arrays->counts[i] * lever * lever;
        }
        double next = ka_clamp(tilt + slope / curvature, (tilt - 3) / 4, (tilt + 3) / 4);
        bool settled = !(slope * (next - tilt) > 0.01);
        tilt = next;
        if (settled)
            break;
    }
    for (size_t i = 0; i < arrays->bins; i++) {
        if (arrays->counts[i] > 0)
            gain += 2 * arrays->counts[i] * log(1 + tilt * (((double)i + 0.5) * step - 1));
    }
    return gain;
}

static double width_of(const ka_problem *problem, const double value[KA_N])
{
    double natural = problem->shape->least_width_ev;
    return value[KA_SCALE] * sqrt(natural * natural + KA_FWHM_PER_SIGMA * KA_FWHM_PER_SIGMA * value[KA_FWHM]);
}

static double distance_to_edge(const ka_problem *problem, const double value[KA_N])
{
    return ka_min(value[KA_PEAK], problem->span_ev - value[KA_PEAK]);
}

static bool is_at_edge(const ka_problem *problem, const double value[KA_N])
{
    return distance_to_edge(problem, value) <
           0.75 * width_of(problem, value) + ka_min(problem->shape->mean_width_ev, problem->span_ev / 10);
}

static bool is_too_wide(const ka_problem *problem, const double value[KA_N])
{
    return value[KA_FWHM] >= problem->high[KA_FWHM] ||
           value[KA_SCALE] * ka_fwhm_of(value[KA_FWHM]) > problem->span_ev / 2;
}

/* A line that is all tail is a step. */
static bool is_step(const ka_problem *problem, const double value[KA_N], int side)
{
    int p = ka_tail_fraction(side);
    return problem->is_free[p] && value[p] > 0.85 && value[p + 1] > problem->span_ev / 4;
}

bool ka_is_line(const ka_problem *problem, const double value[KA_N])
{
    return value[KA_SIGNAL] > 0 && distance_to_edge(problem, value) >= 0 && !is_too_wide(problem, value);
}

ka_deviance_law ka_law_at(const ka_problem *problem, const ka_point *point)
{
    int fitted[KA_N];
    double scores[KA_N];
    int count = 0;
    for (int j = 0; j < problem->free_count; j++) {
        /* A prior's term in the cost gives back the degree of freedom that its parameter takes. */
        if (point->sums.alpha[j][j] > 0 && problem->prior_weight[problem->free[j]] == 0) {
            fitted[count] = problem->free[j];
            scores[count++] =
                ka_is_at_bound(problem, point->value, problem->free[j]) ? point->sums.beta[j] : 0;
        }
    }
    return ka_deviance_expected(problem->fitter, fitted, scores, count);
}

/* Tall, narrow and well inside the range: no continuum looks like that. */
static bool stands_clear(const ka_problem *problem, const double value[KA_N], double gain)
{
    double width = width_of(problem, value);
    return gain > 3 * LINE_GAIN && value[KA_SIGNAL] > 0.15 * problem->counts.total &&
           gain > 0.1 * problem->counts.total && width < problem->span_ev / 5 &&
           distance_to_edge(problem, value) > 2 * width + fabs(problem->shape->mean_offset_ev);
}

bool ka_is_convincing(const ka_problem *problem, const ka_point *point, ka_deviance_law law)
{
    double gain = flat_deviance(problem) - point->cost;
    return stands_clear(problem, point->value, gain) && point->cost - law.mean < 0.1 * gain;
}

/* A score test: the fall in deviance from one step with a tail. */
static double tail_gain(ka_problem *problem, const ka_point *point, int side)
{
    if (problem->with_tail[side])
        return 0;
    ka_problem tailed = *problem;
    ka_point probe = *point;
    double low[KA_N], high[KA_N], step[KA_N];
    tailed.with_tail[side] = true;
    ka_problem_set_free(&tailed, ka_tail_fraction(side), true);
    probe.value[ka_tail_fraction(side) + 1] = 2 * width_of(problem, point->value) + problem->bin_width_ev;
    ka_problem_evaluate(&tailed, &probe);
    ka_room(&tailed, probe.value, low, high);
    return ka_bounded_step(&probe.sums, tailed.free_count, low, high, 0, step);
}

/* The fall in deviance from raising the model in the fitter's arrays to the counts, over a run of bins. */
static double surplus_gain(const ka_arrays *arrays, size_t first, size_t bins)
{
    double counts = 0, expected = 0;
    for (size_t i = first; i < first + bins; i++) {
        counts += arrays->counts[i];
        expected += arrays->expected[i];
    }
    return counts > expected ? 2 * (x_log_ratio(counts, expected) - counts + expected) : 0;
}

/* The likeliest cause of a misfit, if one would take away a good part of the excess deviance. */
static const char *explain_misfit(ka_problem *problem, const ka_point *point, double excess)
{
    const ka_arrays *arrays = &problem->fitter->arrays;
    size_t end_bins = arrays->bins / 8;
    ka_problem_model(problem, point->value);
    double below = surplus_gain(arrays, 0, end_bins);
    double above = surplus_gain(arrays, arrays->bins - end_bins, end_bins);
    double low = tail_gain(problem, point, KA_LOW_TAIL), high = tail_gain(problem, point, KA_HIGH_TAIL);
    double most = ka_max(ka_max(low, high), ka_max(below, above));
    if (!(most > ka_max(10, 0.2 * excess)))
        return NULL;
    return most == low     ? KA_HINT_LOW_TAIL
           : most == high  ? KA_HINT_HIGH_TAIL
           : most == below ? CROWDED_BELOW
                           : CROWDED_ABOVE;
}

static ka_verdict no_line(const char *hint)
{
    return (ka_verdict){KA_NO_LINE, hint, NAN};
}

ka_verdict ka_judge(ka_problem *problem, const ka_point *point, ka_deviance_law law, bool converged)
{
    const double *value = point->value;
    const ka_fitter *fitter = problem->fitter;
    if (!ka_is_convincing(problem, point, law) || is_spike(problem, flat_deviance(problem) - point->cost))
        problem->counts.count_log_count = fitter->kernel->count_log_count(&fitter->arrays);
    double flat = flat_deviance(problem), gain = flat - point->cost, excess = point->cost - law.mean;
    double p_value = ka_deviance_p_value(law, point->cost);
    if (!(gain > LINE_GAIN)) {
        bool structured = flat > 3 * (double)problem->fitter->arrays.bins + 100;
        return no_line(!structured ? NULL : is_spike(problem, flat / 2) ? TOO_NARROW : WRONG_SHAPE);
    }
    bool unresolved =
        problem->low[KA_FWHM] > 0 && problem->is_free[KA_FWHM] && value[KA_FWHM] <= problem->low[KA_FWHM];
    if (unresolved || is_spike(problem, gain))
        return no_line(TOO_NARROW);
    if (!ka_is_line(problem, value))
        return no_line(distance_to_edge(problem, value) < 0 ? OUTSIDE : KA_HINT_TOO_WIDE);
    /* A long tail or a sloping background lets the model pass for a continuum. */
    bool pliable = value[KA_TAIL_FRACTION] + value[KA_HIGH_TAIL_FRACTION] > 0.5;
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++)
        pliable |= problem->with_tail[side] && problem->is_free[ka_tail_fraction(side)] &&
                   problem->prior_weight[ka_tail_fraction(side)] == 0;
    if (!stands_clear(problem, value, gain) || pliable || value[KA_BACKGROUND_SLOPE] != 0 ||
        problem->background_by_ends) {
        gain -= ka_max(exponential_gain(problem), straight_gain(problem));
        if (gain < LINE_GAIN)
            return no_line(is_at_edge(problem, value) ? OUTSIDE : NULL);
    }
    if ((p_value < POOR_P_VALUE && excess > 2 * gain) || is_step(problem, value, KA_LOW_TAIL) ||
        is_step(problem, value, KA_HIGH_TAIL))
        return no_line(WRONG_SHAPE);
    if (!converged)
        return (ka_verdict){KA_NOT_CONVERGED, NO_MINIMUM, NAN};
    if (is_at_edge(problem, value))
        return (ka_verdict){KA_POOR_FIT, AT_EDGE, p_value};
    if (ka_is_at_bound(problem, value, KA_SCALE))
        return (ka_verdict){KA_POOR_FIT, SCALE_AT_BOUND, p_value};
    if (value[KA_TAIL_FRACTION] + value[KA_HIGH_TAIL_FRACTION] > 1)
        return no_line(WRONG_SHAPE);
    if (p_value < POOR_P_VALUE)
        return (ka_verdict){KA_POOR_FIT, explain_misfit(problem, point, excess), p_value};
    return (ka_verdict){KA_OK, NULL, p_value};
}
