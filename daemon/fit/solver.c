#include "solver.h"

#include "linear.h"

#include <string.h>

enum { MAX_STEPS = 150, MAX_REWEIGHTINGS = 50 };

void ka_room(const ka_problem *problem, const double value[KA_N], double *low, double *high)
{
    for (int j = 0; j < problem->free_count; j++) {
        int p = problem->free[j];
        low[j] = problem->low[p] - value[p];
        high[j] = problem->high[p] - value[p];
    }
}

void ka_take_step(const ka_problem *problem, const double from[KA_N], const double *step, double to[KA_N])
{
    memmove(to, from, KA_N * sizeof *to);
    for (int j = 0; j < problem->free_count; j++) {
        int p = problem->free[j];
        double low = problem->low[p], high = problem->high[p];
        to[p] = step[j] <= low - to[p]    ? low
                : step[j] >= high - to[p] ? high
                                          : ka_clamp(to[p] + step[j], low, high);
    }
}

/* The paper's alpha leaves out the model's second derivatives, which makes for slow convergence at low counts
 * and on a wrong model. One BFGS update puts back the curvature that the last step met. */
static void correct_curvature(ka_normal_equations *sums, int count, const double *step,
                              const double *old_beta)
{
    double change[KA_N], foreseen[KA_N], met = 0, assumed = 0;
    for (int j = 0; j < count; j++) {
        change[j] = old_beta[j] - sums->beta[j];
        foreseen[j] = 0;
        for (int k = 0; k < count; k++)
            foreseen[j] += sums->alpha[j][k] * step[k];
        met += change[j] * step[j];
        assumed += foreseen[j] * step[j];
    }
    if (!(met > 0.05 * assumed && met < 20 * assumed))
        return;
    double per_met = 1 / met, per_assumed = 1 / assumed;
    for (int j = 0; j < count; j++) {
        for (int k = 0; k < count; k++)
            sums->alpha[j][k] += change[j] * change[k] * per_met - foreseen[j] * foreseen[k] * per_assumed;
    }
}

/* 1 for 500 photons with no background, and less for a line that stands out more. */
static double weakness_of(const ka_problem *problem, const ka_point *point)
{
    double signal = ka_min(point->value[KA_SIGNAL], problem->counts.total);
    return 500 * problem->counts.total / (signal * signal);
}

/* How far from the minimum a step will leave the cost, as a multiple of the step's own fall. It is at least
 * what the last step showed. The terms left out of alpha set it: they grow with the misfit, and for a weak
 * line they can make a step much too short. */
static double remainder_factor(const ka_problem *problem, const ka_point *point, double observed)
{
    double weakness = weakness_of(problem, point);
    double misfit = ka_max(point->cost - 1.5 * (double)problem->fitter->arrays.bins, 0);
    double least = problem->cost != KA_COST_POISSON ? 1 : problem->free_count <= 4 ? 2e-3 : 0.1;
    return ka_min(weakness * (weakness + misfit / 500) + ka_max(observed, least), 30);
}

/* From a point that has just been evaluated. */
static bool iterate(ka_problem *problem, ka_point *point, double tolerance)
{
    int count = problem->free_count;
    double damping = 0, last_fall = INFINITY, low[KA_N], high[KA_N], step[KA_N];
    ka_normal_equations sums = point->sums;
    bool arrays_current = true;
    for (int i = 0; i < MAX_STEPS && isfinite(point->cost); i++) {
        ka_room(problem, point->value, low, high);
        double fall = ka_bounded_step(&sums, count, low, high, 0, step);
        /* The cost cannot judge a step that is smaller than the table's error. */
        double noise = 1e-8 * fabs(point->cost) + 1e-14 * problem->counts.total;
        double left = fall * remainder_factor(problem, point, fall / last_fall);
        last_fall = fall;
        if (left < tolerance + noise || (damping > 1e4 && fall < 0.01 + 100 * noise)) {
            if (damping <= 1e4) {
                ka_take_step(problem, point->value, step, point->value);
                point->cost -= fall;
            }
            if (!arrays_current)
                ka_problem_model(problem, point->value);
            return true;
        }
        if (damping > 1e12)
            break;
        if (damping > 0)
            fall = ka_bounded_step(&sums, count, low, high, damping, step);
        ka_point trial;
        ka_take_step(problem, point->value, step, trial.value);
        ka_problem_evaluate(problem, &trial);
        arrays_current = trial.cost < point->cost;
        if (!arrays_current) {
            damping = damping > 0 ? 5 * damping : 0.02;
            sums = point->sums;
            continue;
        }
        if (point->cost - trial.cost > 0.25 * fall)
            damping = damping > 1e-4 ? damping / 5 : 0;
        sums = trial.sums;
        if (fall < 0.5 || i > 5)
            correct_curvature(&sums, count, step, point->sums.beta);
        *point = trial;
    }
    return false;
}

bool ka_minimize(ka_problem *problem, ka_point *point, double tolerance)
{
    ka_problem_evaluate(problem, point);
    return iterate(problem, point, tolerance);
}

/* Put the model's second derivatives into alpha. By the heat equation they are derivatives in energy of the
 * first ones, which neighbouring bins give. Returns false unless it is the plain fit, the bins are fine
 * enough for that, and the terms are small, as they are near a good fit. */
static bool complete_curvature(const ka_problem *problem, const double value[KA_N], ka_normal_equations *sums)
{
    double bin_ev = problem->bin_width_ev, half_width_ev = problem->shape->least_width_ev / 2;
    if (problem->free_count != 4 || problem->free[3] != KA_BACKGROUND || value[KA_SCALE] != 1 ||
        problem->with_tail[KA_LOW_TAIL] || problem->with_tail[KA_HIGH_TAIL] ||
        8 * bin_ev * bin_ev > value[KA_FWHM] + half_width_ev * half_width_ev)
        return false;
    const ka_arrays *arrays = &problem->fitter->arrays;
    double differences[2], *beta = sums->beta;
    problem->fitter->kernel->sum_differences(arrays, arrays->derivative[KA_FWHM], differences);
    const double terms[KA_BACKGROUND][KA_BACKGROUND] = {
        [KA_FWHM] = {differences[1] / (2 * bin_ev * bin_ev)},
        [KA_PEAK] = {-differences[0] / bin_ev, 2 * beta[KA_FWHM]},
        [KA_SIGNAL] = {beta[KA_FWHM] / value[KA_SIGNAL], beta[KA_PEAK] / value[KA_SIGNAL]}};
    bool small = true;
    for (int j = 0; j < KA_BACKGROUND; j++) {
        for (int k = 0; k <= j; k++) {
            small &= terms[j][k] * terms[j][k] < 0.03 * sums->alpha[j][j] * sums->alpha[k][k];
            sums->alpha[k][j] = sums->alpha[j][k] -= terms[j][k];
        }
    }
    return small;
}

bool ka_minimize_near(ka_problem *problem, ka_point *point, double tolerance)
{
    ka_problem_evaluate(problem, point);
    ka_normal_equations sums = point->sums;
    double weakness = weakness_of(problem, point), low[KA_N], high[KA_N], step[KA_N];
    if (weakness < 0.5 && complete_curvature(problem, point->value, &sums)) {
        ka_room(problem, point->value, low, high);
        double fall = ka_bounded_step(&sums, problem->free_count, low, high, 0, step);
        /* Newton's step leaves terms of the third order; the factor is from simulations. The errors are taken
         * before the step, so it must be short too. */
        if (fall < 0.25 && 0.05 * weakness * fall * fall < tolerance) {
            ka_take_step(problem, point->value, step, point->value);
            point->cost -= fall;
            return true;
        }
    }
    return iterate(problem, point, tolerance);
}

static void weigh_by_counts(const ka_arrays *arrays, bool mighell)
{
    for (size_t i = 0; i < arrays->bins; i++) {
        double c = arrays->counts[i];
        arrays->target[i] = mighell ? c + ka_min(c, 1) : c;
        arrays->fixed_weight[i] = 1 / (mighell ? c + 1 : ka_max(c, 1));
    }
}

/* The paper's outer iteration: least squares again and again, weighted by the last model. Sparse bins can
 * make it swing, so the variances follow the model by a share that shrinks whenever the likelihood gets
 * worse. */
static bool reweigh_until_settled(ka_problem *problem, ka_point *point, double tolerance)
{
    const ka_arrays *arrays = &problem->fitter->arrays;
    double share = 1, last_deviance = INFINITY, low[KA_N], high[KA_N], step[KA_N];
    for (int round = 0; round < MAX_REWEIGHTINGS; round++) {
        problem->cost = KA_COST_POISSON;
        ka_problem_evaluate(problem, point);
        ka_room(problem, point->value, low, high);
        double left = ka_bounded_step(&point->sums, problem->free_count, low, high, 0, step);
        if (left < tolerance + 1e-9 * point->cost + 1e-14 * problem->counts.total)
            return true;
        share = point->cost > last_deviance ? share / 2 : ka_min(1.2 * share, 1);
        last_deviance = point->cost;
        for (size_t i = 0; i < arrays->bins; i++) {
            double variance = (1 - share) / arrays->fixed_weight[i] + share * arrays->expected[i];
            arrays->fixed_weight[i] = 1 / variance;
        }
        problem->cost = KA_COST_SQUARES;
        ka_minimize(problem, point, KA_TIGHT);
    }
    return false;
}

bool ka_minimize_by(ka_problem *problem, ka_point *point, ka_method method)
{
    static const ka_cost costs[KA_METHOD_COUNT] = {
        [KA_MLE] = KA_COST_POISSON,     [KA_ITERATIVE] = KA_COST_SQUARES, [KA_NEYMAN] = KA_COST_SQUARES,
        [KA_PEARSON] = KA_COST_PEARSON, [KA_MIGHELL] = KA_COST_SQUARES,   [KA_GAUSS_MLE] = KA_COST_GAUSS};
    problem->cost = costs[method];
    if (problem->cost == KA_COST_SQUARES)
        weigh_by_counts(&problem->fitter->arrays, method == KA_MIGHELL);
    const ka_point given = *point;
    bool converged = ka_minimize(problem, point, KA_TIGHT / 100);
    if (method != KA_ITERATIVE)
        return converged;
    if (reweigh_until_settled(problem, point, 1e-7) && point->cost < given.cost + 1e-3)
        return true;
    /* On few counts, Neyman's fit can lead into another valley. Start the weights from the given model then.
     */
    *point = given;
    return reweigh_until_settled(problem, point, KA_TIGHT);
}
