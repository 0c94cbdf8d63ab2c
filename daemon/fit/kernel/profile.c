/* The model: the tabulated profile F at every bin edge, and its differences.
 *
 * A photon of the tail has lost an exponential amount u of mean tau. With f = F', the tail's cumulative
 * profile is F + G, where G(x) is the integral of f(x + u) exp(-u / tau). K is the same with a further factor
 * u / tau, so that dG/dtau = K / tau. They obey G' = G / tau - f and K' = (K - G) / tau, which are solved in
 * closed form on each cell's polynomial, from high energy down. The high tail is the same problem seen in a
 * mirror: its cumulative profile is F - G, with f(x - u) in G, and it is solved from low energy up.
 *
 * Where the bins are fine, the cells give only the first edge's G and K, and a recurrence gives the others.
 */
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
    for (int start = 0; start < TERMS; start += LANES) {
        int k = start + LANES > TERMS ? TERMS - LANES : start;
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

/* One vector of edges, all taken to lie in one cell. */
typedef struct {
    const double *term;
    double origin, step, per_half_width; /* the origin is that of its first edge */
    ptrdiff_t at;
} edge_piece;

/* Pieces that are evaluated side by side, because one leaves the multipliers waiting; and listed at once. */
enum { ABREAST = LANES == 8 ? 4 : 2, LISTED = 32 };

/* The last piece is repeated to fill up. */
INLINE void write_profile(const ka_arrays *arrays, edge_piece *pieces, int count)
{
    double *cumulative = arrays->cumulative, *density = arrays->density, *slope = arrays->slope;
    for (; count % ABREAST; count++)
        pieces[count] = pieces[count - 1];
    for (const edge_piece *piece = pieces; piece < pieces + count; piece += ABREAST) {
        vector t[ABREAST], value[ABREAST], first[ABREAST], half_second[ABREAST];
        UNROLLED
        for (int v = 0; v < ABREAST; v++) {
            const double *term = piece[v].term;
            t[v] = piece[v].origin + piece[v].step * LANE_INDEX;
            half_second[v] = splat(term[DEGREE]);
            value[v] = term[DEGREE] * t[v] + term[DEGREE - 1];
            first[v] = term[DEGREE] * t[v] + value[v];
            value[v] = value[v] * t[v] + term[DEGREE - 2];
        }
        UNROLLED
        for (int k = DEGREE - 3; k >= 0; k--) {
            UNROLLED
            for (int v = 0; v < ABREAST; v++) {
                half_second[v] = half_second[v] * t[v] + first[v];
                first[v] = first[v] * t[v] + value[v];
                value[v] = value[v] * t[v] + piece[v].term[k];
            }
        }
        UNROLLED
        for (int v = 0; v < ABREAST; v++) {
            double per_half_width = piece[v].per_half_width;
            ptrdiff_t at = piece[v].at;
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

/* The high tail is written from the bottom up, so that what spills is again overwritten by the next cell. */
INLINE void write_tail(const ka_arrays *arrays, const tail_solution *tail, edge_run run, int side)
{
    for (ptrdiff_t done = 0; done < run.end - run.first; done += LANES) {
        ptrdiff_t at = side == KA_LOW_TAIL ? run.end - done - LANES : run.first + done;
        vector t = run.origin + run.step * ((double)at + LANE_INDEX);
        t = side == KA_LOW_TAIL ? t : -t;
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
        store(arrays->carried[side] + at, g);
        store(arrays->carried_moment[side] + at, k);
    }
}

/* One line's table at one variance, and the edges to fill. */
typedef struct {
    vector power[KA_VARIANCE_TERMS];
    const ka_level *level;
    double first_ev, width_ev, per_width;
    double smoothness_ev2; /* the square of the distance over which the profile changes */
    ptrdiff_t edges;
} edge_grid;

/* Photons from further than this many lengths of a tail are left out. */
#define TAIL_REACH 20

INLINE void set_grid(edge_grid *grid, const ka_arrays *arrays, const ka_model_point *point,
                     const ka_shape *shape)
{
    double variance_ev2 = point->value[KA_FWHM];
    const ka_level *level = grid->level = ka_shape_level(shape, variance_ev2);
    double s = 2 * (variance_ev2 - level->low_ev2) / (level->high_ev2 - level->low_ev2) - 1;
    grid->power[0] = splat(1);
    grid->power[1] = splat(s < -1 ? -1 : s);
    UNROLLED
    for (int j = 2; j < KA_VARIANCE_TERMS; j++)
        grid->power[j] = grid->power[j / 2] * grid->power[j - j / 2];
    grid->first_ev = point->first_edge_ev - (shape->line.peak_ev - point->shape->line.peak_ev);
    grid->smoothness_ev2 = variance_ev2 + shape->least_width_ev * shape->least_width_ev / 16;
    grid->width_ev = point->bin_width_ev;
    grid->per_width = 1 / point->bin_width_ev;
    grid->edges = (ptrdiff_t)((arrays->bins + LANES - 1) / LANES * LANES + 1);
}

/* How many of the first `most` edges lie below a cell. */
INLINE ptrdiff_t edges_below(const edge_grid *grid, const ka_cell *cell, ptrdiff_t most)
{
    double below = (cell->low_ev - grid->first_ev) * grid->per_width;
    return below < 0 ? 0 : below < (double)most ? (ptrdiff_t)below + 1 : most;
}

INLINE edge_run run_in(const edge_grid *grid, const ka_cell *cell, ptrdiff_t first, ptrdiff_t end)
{
    return (edge_run){first, end, (grid->first_ev - cell->middle_ev) * cell->per_half_width,
                      grid->width_ev * cell->per_half_width};
}

/* Cells hold few edges each, so their pieces are first listed, and then evaluated with no regard to cells. */
INLINE void fill_edges(const ka_arrays *arrays, const edge_grid *grid)
{
    ptrdiff_t end = grid->edges;
    const ka_cell *cell = ka_level_cell(grid->level, grid->first_ev + (double)end * grid->width_ev);
    while (end > 0) {
        double terms[LISTED][TERMS];
        edge_piece pieces[LISTED];
        int count = 0;
        while (end > 0 && count < LISTED) {
            edge_run run = run_in(grid, cell, edges_below(grid, cell, end), end);
            double *term = terms[count];
            if (run.first < end)
                collapse_variance(cell, grid->power, term);
            while (end > run.first && count < LISTED) {
                end -= LANES;
                pieces[count++] = (edge_piece){term, run.origin + run.step * (double)end, run.step,
                                               cell->per_half_width, end};
            }
            if (end <= run.first) {
                end = run.first;
                cell--;
            }
        }
        write_profile(arrays, pieces, count);
    }
}

/* Solve the low tail down to the edge `lowest`. */
static void solve_low_tail(const ka_arrays *arrays, const edge_grid *grid, double tau_ev, ptrdiff_t lowest)
{
    ptrdiff_t end = grid->edges;
    double top_ev = grid->first_ev + (double)end * grid->width_ev + TAIL_REACH * tau_ev;
    tail_solution tail = {.rate = 0};
    for (const ka_cell *cell = ka_level_cell(grid->level, top_ev); end > lowest; cell--) {
        ptrdiff_t first = edges_below(grid, cell, end);
        double term[TERMS];
        collapse_variance(cell, grid->power, term);
        solve_tail(&tail, term, cell->half_width_ev / tau_ev);
        write_tail(arrays, &tail, run_in(grid, cell, first > lowest ? first : lowest, end), KA_LOW_TAIL);
        end = first;
    }
}

/* Solve the high tail for the first `edges` edges. */
static void solve_high_tail(const ka_arrays *arrays, const edge_grid *grid, double tau_ev, ptrdiff_t edges)
{
    const ka_cell *cell = ka_level_cell(grid->level, grid->first_ev - TAIL_REACH * tau_ev);
    const ka_cell *last = &grid->level->cells[grid->level->cell_count - 1];
    tail_solution tail = {.rate = 0};
    for (ptrdiff_t first = 0; first < edges; cell++) {
        ptrdiff_t end = cell == last ? edges : edges_below(grid, cell + 1, edges);
        double term[TERMS];
        collapse_variance(cell, grid->power, term);
        UNROLLED
        for (int n = 0; n < TERMS; n += 2)
            term[n] = -term[n];
        solve_tail(&tail, term, cell->half_width_ev / tau_ev);
        write_tail(arrays, &tail, run_in(grid, cell, first, end), KA_HIGH_TAIL);
        first = end;
    }
}

/* The recurrence is within the table's error for bins up to this part of the line's smoothness, and of the
 * tail's length. */
#define FINE_BIN 0.7
#define SHORT_BIN 0.2

static void fill_tail(const ka_arrays *arrays, const edge_grid *grid, const double *value, int side)
{
    const double *tail = value + ka_tail_fraction(side);
    bool fine = grid->width_ev * grid->width_ev < FINE_BIN * FINE_BIN * grid->smoothness_ev2 &&
                grid->width_ev < SHORT_BIN * tail[1];
    if (side == KA_LOW_TAIL)
        solve_low_tail(arrays, grid, tail[1], fine ? grid->edges - 1 : 0);
    else
        solve_high_tail(arrays, grid, tail[1], fine ? 1 : grid->edges);
    if (fine)
        VARIANT(ka_kernel_carry)(arrays, side, grid->width_ev, tail[1], tail[0] != 0);
}

INLINE vector across_bin(const double *at_edge)
{
    return load(at_edge + 1) - load(at_edge);
}

/* Store a line's part of an array: the first line sets it, and its neighbours add to it. */
INLINE void put(double *to, vector value, bool add)
{
    store(to, add ? load(to) + value : value);
}

/* Turn the edges' F, f and f' into those of the mixture with the tails from `first` to `last`. */
INLINE void mix_in_tails(const ka_arrays *arrays, const double *value, int first, int last)
{
    for (size_t i = 0; i < arrays->bins + LANES; i += LANES) {
        const vector density = load(arrays->density + i), slope = load(arrays->slope + i);
        vector mixed[3] = {load(arrays->cumulative + i), density, slope};
        UNROLLED
        for (int side = first; side <= last; side++) {
            const double *tail = value + ka_tail_fraction(side);
            double fraction = tail[0], per_tau = 1 / tail[1], sign = side == KA_LOW_TAIL ? 1 : -1;
            vector carried = load(arrays->carried[side] + i), change = carried * per_tau - density;
            mixed[0] += sign * fraction * carried;
            mixed[1] += fraction * change;
            mixed[2] += fraction * (change * (sign * per_tau) - slope);
        }
        store(arrays->cumulative + i, mixed[0]);
        store(arrays->density + i, mixed[1]);
        store(arrays->slope + i, mixed[2]);
    }
}

/* A tail's two derivatives are the differences of G and K. */
static void fill_tail_bins(const ka_arrays *arrays, const double *value, int side, double photons, bool add)
{
    int p = ka_tail_fraction(side);
    double size = side == KA_LOW_TAIL ? photons : -photons, per_tau = size * value[p] * (1 / value[p + 1]);
    for (size_t i = 0; i < arrays->bins; i += LANES) {
        put(arrays->derivative[p] + i, size * across_bin(arrays->carried[side] + i), add);
        put(arrays->derivative[p + 1] + i, per_tau * across_bin(arrays->carried_moment[side] + i), add);
    }
}

/* Fill the edges' arrays for one line of the model, and its part of the tails' derivatives. */
static void fill_line(const ka_arrays *arrays, const ka_model_point *point, const ka_shape *shape,
                      double photons, bool add)
{
    const double *value = point->value;
    bool with[2];
    edge_grid grid;
    set_grid(&grid, arrays, point, shape);
    fill_edges(arrays, &grid);
    for (int side = KA_LOW_TAIL; side <= KA_HIGH_TAIL; side++) {
        bool present = value[ka_tail_fraction(side)] != 0;
        with[side] = point->with_tail[side] && present;
        if (point->with_tail[side] && (present || photons != 0 || !add)) {
            fill_tail(arrays, &grid, value, side);
            fill_tail_bins(arrays, value, side, photons, add);
        }
    }
    bool low = with[KA_LOW_TAIL], high = with[KA_HIGH_TAIL];
    if (low && high)
        mix_in_tails(arrays, value, KA_LOW_TAIL, KA_HIGH_TAIL);
    else if (low)
        mix_in_tails(arrays, value, KA_LOW_TAIL, KA_LOW_TAIL);
    else if (high)
        mix_in_tails(arrays, value, KA_HIGH_TAIL, KA_HIGH_TAIL);
}

/* `ratio` is the parameter of a neighbour's strength, or 0 for the line itself, which brings the background.
 * The profile obeys the heat equation, so its derivative in variance is half of its second in energy. */
INLINE void fill_bins(const ka_arrays *shared, const ka_model_point *point, int ratio, bool add)
{
    const ka_arrays arrays = *shared;
    const double *value = point->value;
    double strength = add ? value[ratio] : 1, signal = value[KA_SIGNAL], photons = strength * signal;
    double first = value[KA_BACKGROUND], second = value[KA_BACKGROUND_SLOPE];
    double per_shift = -photons / value[KA_SCALE];
    for (size_t i = 0; i < arrays.bins; i += LANES) {
        vector share = larger(across_bin(arrays.cumulative + i), splat(0)), rest;
        if (add) {
            rest = load(arrays.expected + i);
            store(arrays.derivative[ratio] + i, signal * share);
        } else {
            rest = first * load(arrays.derivative[KA_BACKGROUND] + i) + KA_LEAST_EXPECTED;
            if (second != 0)
                rest += second * load(arrays.derivative[KA_BACKGROUND_SLOPE] + i);
        }
        store(arrays.expected + i, photons * share + rest);
        put(arrays.derivative[KA_SIGNAL] + i, strength * share, add);
        put(arrays.derivative[KA_PEAK] + i, per_shift * across_bin(arrays.density + i), add);
        put(arrays.derivative[KA_FWHM] + i, photons / 2 * across_bin(arrays.slope + i), add);
    }
    for (size_t i = 0; point->with_scale && i < arrays.bins; i += LANES) {
        vector low_ev = point->first_edge_ev + point->bin_width_ev * ((double)i + LANE_INDEX);
        vector stretch =
            low_ev * across_bin(arrays.density + i) + point->bin_width_ev * load(arrays.density + i + 1);
        put(arrays.derivative[KA_SCALE] + i, per_shift * stretch, add);
    }
}

void VARIANT(ka_kernel_model)(const ka_arrays *arrays, const ka_model_point *point)
{
    double signal = point->value[KA_SIGNAL];
    fill_line(arrays, point, point->shape, signal, false);
    fill_bins(arrays, point, 0, false);
    for (int i = 0; i < KA_MAX_NEIGHBOURS; i++) {
        if (!point->neighbours[i])
            continue;
        fill_line(arrays, point, point->neighbours[i], signal * point->value[KA_NEIGHBOUR_RATIO + i], true);
        fill_bins(arrays, point, KA_NEIGHBOUR_RATIO + i, true);
    }
}
