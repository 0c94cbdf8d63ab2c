/* The model: the tabulated profile F at every bin edge, and its differences.
 *
 * A photon of the tail has lost an exponential amount u of mean tau. With f = F', the tail's cumulative
 * profile is F + G, where G(x) is the integral of f(x + u) exp(-u / tau). K is the same with a further factor
 * u / tau, so that dG/dtau = K / tau. They obey G' = G / tau - f and K' = (K - G) / tau, which are solved in
 * closed form on each cell's polynomial, from high energy down. */
#include "kernel/vector.h"

#include <math.h>

enum { DEGREE = KA_ENERGY_DEGREE, TERMS = KA_ENERGY_TERMS };

/* The edges from `first` up to but not including `end` lie in one cell, at t = origin + step * index.
 * They are written from the top down, in whole vectors: what spills below is overwritten by the next cell. */
typedef struct {
    ptrdiff_t first, end;
    double origin, step;
} edge_run;

INLINE void collapse_variance(const ka_cell *cell, const vector *power, double *term)
{
    UNROLLED
    for (int k = 0; k < TERMS; k += LANES) {
        vector even = load(&cell->term[0][k]), odd = power[1] * load(&cell->term[1][k]);
        UNROLLED
        for (int j = 2; j < KA_VARIANCE_TERMS; j += 2) {
            even += power[j] * load(&cell->term[j][k]);
            odd += power[j + 1] * load(&cell->term[j + 1][k]);
        }
        store(term + k, even + odd);
    }
    /* Makes the compiler broadcast the terms from memory, which is cheaper than shuffling them in registers.
     */
    __asm__("" : "+m"(*(double(*)[TERMS])term));
}

/* Two vectors at a time, because one leaves the multipliers waiting. */
INLINE void write_profile(const ka_arrays *arrays, const double *term, double per_half_width, edge_run run)
{
    double *cumulative = arrays->cumulative, *density = arrays->density, *slope = arrays->slope;
    vector next = run.origin + run.step * ((double)run.end + LANE_INDEX), stride = splat(run.step * LANES);
    for (ptrdiff_t end = run.end; end > run.first; end -= 2 * (ptrdiff_t)LANES) {
        vector t[2], value[2], first[2], half_second[2];
        UNROLLED
        for (int v = 0; v < 2; v++) {
            t[v] = next -= stride;
            half_second[v] = splat(term[DEGREE]);
            value[v] = term[DEGREE] * t[v] + term[DEGREE - 1];
            first[v] = term[DEGREE] * t[v] + value[v];
            value[v] = value[v] * t[v] + term[DEGREE - 2];
        }
        UNROLLED
        for (int k = DEGREE - 3; k >= 0; k--) {
            UNROLLED
            for (int v = 0; v < 2; v++) {
                half_second[v] = half_second[v] * t[v] + first[v];
                first[v] = first[v] * t[v] + value[v];
                value[v] = value[v] * t[v] + term[k];
            }
        }
        UNROLLED
        for (int v = 0; v < 2; v++) {
            ptrdiff_t at = end - (ptrdiff_t)(v + 1) * LANES;
            store(cumulative + at, value[v]);
            store(density + at, first[v] * per_half_width);
            store(slope + at, half_second[v] * (2 * per_half_width * per_half_width));
        }
    }
}

/* In one cell, with u = rate (1 - t): G = g(t) + g_free exp(-u) and K = k(t) + (k_free + g_free u) exp(-u).
 */
typedef struct {
    double g[TERMS], k[TERMS], g_free, k_free, rate;
    double g_below, k_below; /* the values at the cell's lower end */
} tail_solution;

/* Under this rate, a polynomial holds the exponentials too. Each recurrence is stable on its own side of it.
 */
#define SLOW_RATE 0.4

INLINE void solve_polynomials(tail_solution *tail, const double *term)
{
    double rate = tail->rate, *g = tail->g, *k = tail->k;
    if (rate < SLOW_RATE) {
        g[0] = k[0] = 0;
        UNROLLED
        for (int n = 1; n < TERMS; n++) {
            g[n] = rate * (1.0 / n) * g[n - 1] - term[n];
            k[n] = rate * (1.0 / n) * (k[n - 1] - g[n - 1]);
        }
        return;
    }
    double inverse = 1 / rate;
    g[TERMS - 1] = k[TERMS - 1] = 0;
    UNROLLED
    for (int n = TERMS - 1; n > 0; n--) {
        g[n - 1] = n * inverse * (g[n] + term[n]);
        k[n - 1] = n * inverse * k[n] + g[n - 1];
    }
}

/* Carry the solution of the cell above into this one. */
INLINE void solve_tail(tail_solution *tail, const double *term, double rate)
{
    tail->rate = rate;
    solve_polynomials(tail, term);
    double g_sum[2] = {0, 0}, k_sum[2] = {0, 0};
    UNROLLED
    for (int n = 0; n < TERMS; n++) {
        g_sum[n % 2] += tail->g[n];
        k_sum[n % 2] += tail->k[n];
    }
    tail->g_free = tail->g_below - (g_sum[0] + g_sum[1]);
    tail->k_free = tail->k_below - (k_sum[0] + k_sum[1]);
    double kept = rate < 100 ? exp(-2 * rate) : 0;
    tail->g_below = g_sum[0] - g_sum[1] + tail->g_free * kept;
    tail->k_below = k_sum[0] - k_sum[1] + (tail->k_free + 2 * rate * tail->g_free) * kept;
    if (rate >= SLOW_RATE)
        return;
    double series = sqrt(kept);
    UNROLLED
    for (int n = 0; n < TERMS; n++) {
        tail->g[n] += series * tail->g_free;
        tail->k[n] += series * (tail->k_free + tail->g_free * (rate - n));
        series *= rate * (1.0 / (n + 1));
    }
}

INLINE void write_tail(const ka_arrays *arrays, const tail_solution *tail, edge_run run)
{
    for (ptrdiff_t end = run.end; end > run.first; end -= LANES) {
        vector t = run.origin + run.step * ((double)(end - LANES) + LANE_INDEX);
        vector g = splat(tail->g[TERMS - 1]), k = splat(tail->k[TERMS - 1]);
        UNROLLED
        for (int n = TERMS - 2; n >= 0; n--) {
            g = g * t + tail->g[n];
            k = k * t + tail->k[n];
        }
        if (tail->rate >= SLOW_RATE) {
            vector u = tail->rate * (1 - t), kept = decay(u);
            g += tail->g_free * kept;
            k += (tail->k_free + tail->g_free * u) * kept;
        }
        store(arrays->lost + end - LANES, g);
        store(arrays->lost_moment + end - LANES, k);
    }
}

INLINE void fill_edges(const ka_arrays *arrays, const ka_model_point *point, bool with_tail)
{
    const ka_level *level = ka_shape_level(point->shape, point->variance_ev2);
    double s = 2 * (point->variance_ev2 - level->low_ev2) / (level->high_ev2 - level->low_ev2) - 1;
    vector power[KA_VARIANCE_TERMS] = {splat(1), splat(s < -1 ? -1 : s)};
    UNROLLED
    for (int j = 2; j < KA_VARIANCE_TERMS; j++)
        power[j] = power[j / 2] * power[j - j / 2];

    double first_ev = point->first_edge_ev, width_ev = point->bin_width_ev, per_width = 1 / width_ev;
    ptrdiff_t end = (ptrdiff_t)((arrays->bins + LANES - 1) / LANES * LANES + 1);
    double top_ev = first_ev + (double)end * width_ev + (with_tail ? 25 * point->tail_tau_ev : 0);
    tail_solution tail = {.rate = 0};
    for (const ka_cell *cell = ka_level_cell(level, top_ev);; cell--) {
        double below = (cell->low_ev - first_ev) * per_width;
        edge_run run = {below < 0             ? 0
                        : below < (double)end ? (ptrdiff_t)below + 1
                                              : end,
                        end, (first_ev - cell->middle_ev) * cell->per_half_width,
                        width_ev * cell->per_half_width};
        if (run.first >= end && !with_tail)
            continue;
        double term[TERMS];
        collapse_variance(cell, power, term);
        write_profile(arrays, term, cell->per_half_width, run);
        if (with_tail) {
            solve_tail(&tail, term, cell->half_width_ev / point->tail_tau_ev);
            write_tail(arrays, &tail, run);
        }
        if (run.first == 0)
            return;
        end = run.first;
    }
}

INLINE vector across_bin(const double *at_edge)
{
    return load(at_edge + 1) - load(at_edge);
}

/* Turn the edges' F, f and f' into those of the mixture, and difference G and K. */
static void mix_in_tail(const ka_arrays *arrays, const ka_model_point *point)
{
    double fraction = point->tail_fraction, per_tau = 1 / point->tail_tau_ev, signal = point->signal;
    for (size_t i = 0; i < arrays->bins + LANES; i += LANES) {
        vector lost = load(arrays->lost + i), density = load(arrays->density + i);
        vector slope = load(arrays->slope + i), lost_density = lost * per_tau - density;
        store(arrays->cumulative + i, load(arrays->cumulative + i) + fraction * lost);
        store(arrays->density + i, density + fraction * lost_density);
        store(arrays->slope + i, slope + fraction * (lost_density * per_tau - slope));
    }
    for (size_t i = 0; i < arrays->bins; i += LANES) {
        store(arrays->derivative[KA_TAIL_FRACTION] + i, signal * across_bin(arrays->lost + i));
        store(arrays->derivative[KA_TAIL_TAU] + i,
              signal * fraction * per_tau * across_bin(arrays->lost_moment + i));
    }
}

/* The profile obeys the heat equation, so its derivative in variance is half of its second in energy. */
static void fill_bins(const ka_arrays *shared, const ka_model_point *point)
{
    const ka_arrays arrays = *shared;
    double signal = point->signal, per_shift = -signal / point->scale;
    double first = point->background[0], second = point->background[1];
    for (size_t i = 0; i < arrays.bins; i += LANES) {
        vector share = larger(across_bin(arrays.cumulative + i), splat(0));
        vector background = first * load(arrays.derivative[KA_BACKGROUND] + i) + KA_LEAST_EXPECTED;
        if (second != 0)
            background += second * load(arrays.derivative[KA_BACKGROUND_SLOPE] + i);
        store(arrays.expected + i, signal * share + background);
        store(arrays.derivative[KA_SIGNAL] + i, share);
        store(arrays.derivative[KA_PEAK] + i, per_shift * across_bin(arrays.density + i));
        store(arrays.derivative[KA_FWHM] + i, signal / 2 * across_bin(arrays.slope + i));
    }
    for (size_t i = 0; point->with_scale && i < arrays.bins; i += LANES) {
        vector low_ev = point->first_edge_ev + point->bin_width_ev * ((double)i + LANE_INDEX);
        vector stretch =
            low_ev * across_bin(arrays.density + i) + point->bin_width_ev * load(arrays.density + i + 1);
        store(arrays.derivative[KA_SCALE] + i, per_shift * stretch);
    }
}

void VARIANT(ka_kernel_model)(const ka_arrays *arrays, const ka_model_point *point)
{
    if (point->with_tail) {
        fill_edges(arrays, point, true);
        mix_in_tail(arrays, point);
    } else {
        fill_edges(arrays, point, false);
    }
    fill_bins(arrays, point);
}
