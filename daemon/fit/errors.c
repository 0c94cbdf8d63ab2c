#include "errors.h"

#include "linear.h"
#include "solver.h"

#include <string.h>

enum { MAX_PROFILE_POINTS = 40 };

/* The fall in cost that the quadratic model is trusted to predict. */
#define FLOOR_REACH 0.02

typedef struct {
    double at[KA_N][KA_N]; /* by parameter */
    bool known[KA_N];
} covariance;

/* At a bound the cost rises with a slope as well as a curvature; 4 beta^2 is the curvature that would reach a
 * rise of 1 as soon as that slope does. A tail's length means nothing at a bound or with no tail. */
static bool invert_alpha(const ka_problem *problem, const ka_point *best, covariance *inner)
{
    int count = problem->free_count;
    unsigned idle = 0;
    ka_normal_equations sums = best->sums;
    for (int j = 0; j < count; j++) {
        int p = problem->free[j];
        bool bound = ka_is_at_bound(problem, best->value, p);
        if (bound)
            sums.alpha[j][j] += 4 * sums.beta[j] * sums.beta[j];
        if (ka_parameters[p].kind == KA_IS_LENGTH && (bound || best->value[p - 1] == 0))
            idle |= 1U << j;
    }
    ka_factors factors;
    ka_factor(&factors, &sums, count, idle, 0);
    memset(inner, 0, sizeof *inner);
    for (int j = 0; j < count; j++) {
        int p = problem->free[j];
        if (factors.singular >> j & 1 && ka_parameters[p].kind != KA_IS_LENGTH && p != KA_BACKGROUND_SLOPE &&
            p != KA_BACKGROUND)
            return false;
        double column[KA_N] = {0};
        column[j] = 1;
        ka_factors_solve(&factors, column);
        inner->known[p] = column[j] > 0 && isfinite(column[j]);
        for (int k = 0; k < count; k++)
            inner->at[p][problem->free[k]] = column[k];
    }
    return inner->known[KA_FWHM] == problem->is_free[KA_FWHM];
}

/* From the heights at the two ends to the height at the middle and the rise. */
static void center_background(double at[KA_N][KA_N])
{
    for (int p = 0; p < KA_N; p++) {
        double first = at[p][KA_BACKGROUND], second = at[p][KA_BACKGROUND_SLOPE];
        at[p][KA_BACKGROUND] = (first + second) / 2;
        at[p][KA_BACKGROUND_SLOPE] = (second - first) / 2;
    }
    for (int p = 0; p < KA_N; p++) {
        double first = at[KA_BACKGROUND][p], second = at[KA_BACKGROUND_SLOPE][p];
        at[KA_BACKGROUND][p] = (first + second) / 2;
        at[KA_BACKGROUND_SLOPE][p] = (second - first) / 2;
    }
}

static void export_covariance(const ka_problem *problem, const ka_point *best, covariance *inner,
                              ka_line_fit *fit)
{
    if (problem->background_by_ends)
        center_background(inner->at);
    double unit[KA_N];
    for (int p = 0; p < KA_N; p++)
        unit[p] = 1;
    unit[KA_BACKGROUND] = 1 / problem->bin_width_ev;
    unit[KA_BACKGROUND_SLOPE] = 2 / (problem->bin_width_ev * problem->span_ev);
    /* The FWHM's derivative in the variance is infinite at 0. It is capped so that the error there is the
     * FWHM that one standard error of the variance would give. */
    double variance = ka_max(best->value[KA_FWHM], sqrt(inner->at[KA_FWHM][KA_FWHM]) / 4);
    unit[KA_FWHM] = KA_FWHM_PER_SIGMA / (2 * sqrt(variance));
    for (int j = 0; j < problem->free_count; j++) {
        int p = problem->free[j];
        for (int k = 0; k < problem->free_count; k++) {
            int q = problem->free[k];
            if (inner->known[p] && inner->known[q])
                fit->covariance[p][q] = inner->at[p][q] * unit[p] * unit[q];
        }
        fit->error[p] = sqrt(fit->covariance[p][p]);
    }
}

/* The quadratic model around a point, with the variance moved by `shift` and the others at their best. */
typedef struct {
    double step[KA_N], cost, slope;
} profile_guess;

static profile_guess guess_profile(const ka_problem *problem, const ka_point *point, double shift)
{
    int count = problem->free_count;
    double low[KA_N] = {0}, high[KA_N] = {0};
    ka_normal_equations sums = point->sums;
    profile_guess guess;
    ka_room(problem, point->value, low, high);
    low[0] = high[0] = 0;
    for (int j = 0; j < count; j++)
        sums.beta[j] -= sums.alpha[j][0] * shift;
    guess.cost = point->cost - shift * (point->sums.beta[0] + sums.beta[0]) -
                 ka_bounded_step(&sums, count, low, high, 0, guess.step);
    guess.slope = -2 * sums.beta[0];
    for (int j = 1; j < count; j++)
        guess.slope += 2 * sums.alpha[0][j] * guess.step[j];
    guess.step[0] = shift;
    return guess;
}

/* The profile at one variance, reached from a nearby point, which it replaces. Close to the valley's floor,
 * the quadratic model does the rest; further off, the solver does. */
static profile_guess profile_at(ka_problem *problem, ka_point *point, double variance)
{
    profile_guess guess = guess_profile(problem, point, variance - point->value[KA_FWHM]);
    const ka_point near = *point;
    for (int round = 0; round < 2; round++) {
        ka_take_step(problem, point->value, guess.step, point->value);
        point->value[KA_FWHM] = variance;
        ka_problem_evaluate(problem, point);
        guess = guess_profile(problem, point, 0);
        if (point->cost - guess.cost < FLOOR_REACH)
            return guess;
        if (!(point->cost < near.cost + 10)) {
            memcpy(point->value, near.value, sizeof near.value);
            point->value[KA_FWHM] = variance;
            break;
        }
    }
    ka_problem held = *problem;
    held.low[KA_FWHM] = held.high[KA_FWHM] = variance;
    ka_minimize(&held, point, FLOOR_REACH / 10);
    ka_problem_evaluate(problem, point);
    guess = guess_profile(problem, point, 0);
    guess.cost = ka_max(guess.cost, point->cost - FLOOR_REACH);
    return guess;
}

/* The rise in cost that holds the truth 68.3% of the time. It is 1, except for a small peak behind a natural
 * width: at 100 photons a rise of 1 covers only 66%. The correction has Bartlett's form, in one over the
 * photons that would be as significant with no background; its size is from simulations of Mn K-alpha. */
static double interval_rise(const ka_problem *problem, const ka_point *best)
{
    if (problem->cost != KA_COST_POISSON || problem->shape->mean_width_ev == 0)
        return 1;
    double signal = ka_min(best->value[KA_SIGNAL], problem->counts.total);
    return 1 + ka_clamp(13 * (problem->counts.total / (signal * signal) - 1.0 / 250), 0, 0.2);
}

/* The variance at which the profiled cost has risen by that much, on the side that `reach` points to, or the
 * bound if it never is. Newton's method on the root of the rise, which is nearly straight, within a bracket.
 */
static double interval_end(ka_problem *problem, const ka_point *best, double reach, double rival_ev2)
{
    double center = best->value[KA_FWHM], side = reach < 0 ? -1 : 1;
    double bound = reach < 0 ? problem->low[KA_FWHM] : problem->high[KA_FWHM], room = fabs(bound - center);
    double inside = ka_max(side * (rival_ev2 - center), 0), outside = INFINITY;
    double distance = ka_min(ka_max(fabs(reach), 1.05 * inside), room);
    double rise = interval_rise(problem, best);
    ka_point point = *best;
    for (int i = 0; i < MAX_PROFILE_POINTS && room > 0; i++) {
        profile_guess here = profile_at(problem, &point, distance < room ? center + side * distance : bound);
        double root = sqrt(ka_max(here.cost - best->cost, 0) / rise);
        if (root < 1 && distance >= room)
            return bound;
        *(root < 1 ? &inside : &outside) = distance;
        /* The distance as a parabola in the root, through the minimum. */
        double slope = 2 * root * rise / (side * here.slope),
               bend = (slope * root - distance) / (root * root);
        double next = distance + (1 - root) * (slope + bend * (1 - root));
        bool bracketed = next >= inside && next <= outside && slope > 0;
        bool close = fabs(1 - root) < 0.12 && fabs(next - distance) < 0.15 * distance;
        if (bracketed && close && (next < 0.98 * room || fabs(1 - root) < 0.01))
            return center + side * ka_min(next, room);
        if (outside - inside < 1e-3 * distance)
            break;
        distance = bracketed ? next : isfinite(outside) ? (inside + outside) / 2 : 2 * distance;
        distance = ka_min(ka_min(distance, room),
                          isfinite(outside) ? outside : 4 * ka_max(inside, 0.25 * fabs(reach)));
    }
    return center + side * distance;
}

bool ka_find_errors(ka_problem *problem, const ka_point *best, double rival_ev2, bool with_interval,
                    ka_line_fit *fit)
{
    covariance inner;
    if (!invert_alpha(problem, best, &inner))
        return false;
    export_covariance(problem, best, &inner, fit);
    if (with_interval && problem->is_free[KA_FWHM]) {
        double error = sqrt(inner.at[KA_FWHM][KA_FWHM]),
               lowest = interval_end(problem, best, -error, rival_ev2);
        fit->summary.fwhm_lo_ev = lowest > problem->low[KA_FWHM] ? ka_fwhm_of(lowest) : 0;
        fit->summary.fwhm_hi_ev = ka_fwhm_of(interval_end(problem, best, error, rival_ev2));
    }
    return true;
}
