/* The costs of the paper's Table 1, and the sums of its section 4. */
#include "kernel/vector.h"

static ka_count_summary load_counts(const ka_arrays *arrays, const double *counts)
{
    size_t bins = arrays->bins;
    double *copy = arrays->counts;
    memcpy(copy, counts, bins * sizeof *counts);
    store(copy + bins, splat(0));
    vector sum = splat(0), entropy = sum, largest = sum, most_negative = sum;
    for (size_t i = 0; i < bins; i += LANES) {
        vector c = load(copy + i);
        sum += c;
        entropy += c * logarithm_floor(c);
        largest = larger(largest, c);
        most_negative = larger(most_negative, -c);
    }
    ka_count_summary summary = {.total = total(sum), .count_log_count = total(entropy)};
    for (int lane = 0; lane < LANES; lane++) {
        summary.largest = largest[lane] > summary.largest ? largest[lane] : summary.largest;
        summary.smallest = -most_negative[lane] < summary.smallest ? -most_negative[lane] : summary.smallest;
    }
    return summary;
}

static double count_log_count(const ka_arrays *arrays)
{
    vector sum = splat(0);
    for (size_t i = 0; i < arrays->bins; i += LANES)
        sum += load(arrays->counts + i) * logarithm(load(arrays->counts + i));
    return total(sum);
}

/* In every cost, the pull is minus half of a bin's derivative in y, and the weight half of the second. */
static double poisson_cost(const ka_arrays *shared)
{
    const ka_arrays arrays = *shared;
    double *rests = arrays.cumulative; /* free, now that the model is made */
    vector sum = splat(0), whole = sum;
    for (size_t i = 0; i < arrays.bins; i += LANES) {
        vector c = load(arrays.counts + i), y = load(arrays.expected + i), inside = load(arrays.inside + i);
        vector octaves, per_y, s = reduce_ratio(c, y, &octaves, &per_y), ratio = c * per_y;
        sum += y * inside - c;
        whole += c * octaves;
        store(rests + i, s);
        store(arrays.pull + i, ratio - inside);
        store(arrays.weight + i, ratio * per_y);
    }
    for (size_t i = 0; i < arrays.bins; i += LANES)
        sum += load(arrays.counts + i) * log_of_rest(load(rests + i));
    return 2 * total(sum + whole * M_LN2);
}

INLINE double cost_of(const ka_arrays *shared, ka_cost cost)
{
    const ka_arrays arrays = *shared;
    vector sum = splat(0);
    for (size_t i = 0; i < arrays.bins; i += LANES) {
        vector c = load(arrays.counts + i), y = load(arrays.expected + i), inside = load(arrays.inside + i);
        vector per_y = inside / y, ratio = c * per_y, pull, weight;
        if (cost == KA_COST_SQUARES) {
            vector residual = load(arrays.target + i) - y;
            weight = load(arrays.fixed_weight + i);
            pull = weight * residual;
            sum += pull * residual;
        } else {
            sum += (c - y) * (c - y) * per_y;
            pull = (ratio * ratio - inside) / 2;
            weight = ratio * ratio * per_y;
        }
        if (cost == KA_COST_GAUSS) {
            sum += inside * logarithm(y);
            pull -= per_y / 2;
            weight = larger(weight - per_y * per_y / 2, splat(0)); /* keeps alpha positive */
        }
        store(arrays.pull + i, pull);
        store(arrays.weight + i, weight);
    }
    return total(sum);
}

static ka_deviance_law deviance_moments(const ka_arrays *shared, const ka_deviance_table *table)
{
    enum { PARTS = 4 / SHORT_LANES };
    const ka_arrays arrays = *shared;
    short_vector sum[PARTS] = {{0}};
    for (size_t i = 0; i < arrays.bins; i += LANES) {
        vector y = load(arrays.expected + i);
        vector bounded = -larger(-larger(y, splat(KA_DEVIANCE_LEAST)), splat(-KA_DEVIANCE_MOST));
        store(arrays.weight + i, load(arrays.inside + i) / y);
        store(arrays.cumulative + i, bounded);
    }
    for (size_t i = 0; i < arrays.bins; i++) {
        const ka_deviance_piece *piece = &table->piece[ka_deviance_index(arrays.cumulative + i)];
        UNROLLED
        for (size_t part = 0; part < PARTS; part++) {
            short_vector moments = ((const short_vector *)piece->at_zero)[part] +
                                   arrays.expected[i] * ((const short_vector *)piece->slope)[part];
            sum[part] += moments;
            if (part == 0)
                arrays.pull[i] = moments[0] * arrays.weight[i];
        }
    }
    return (ka_deviance_law){sum[0][1], sum[2 / SHORT_LANES][2 % SHORT_LANES]};
}

static double find_cost(const ka_arrays *arrays, ka_cost cost)
{
    switch (cost) {
    case KA_COST_POISSON:
        return poisson_cost(arrays);
    case KA_COST_SQUARES:
        return cost_of(arrays, KA_COST_SQUARES);
    case KA_COST_PEARSON:
        return cost_of(arrays, KA_COST_PEARSON);
    default:
        return cost_of(arrays, KA_COST_GAUSS);
    }
}

/* Rows `from` up to `to` of the lower triangle. Both are constants, so that the sums stay in registers. */
INLINE void sum_rows(const ka_arrays *arrays, const double *const *column, int from, int to,
                     ka_normal_equations *sums)
{
    vector beta[KA_N], alpha[KA_N][KA_N];
    UNROLLED
    for (int j = from; j < to; j++) {
        beta[j] = splat(0);
        UNROLLED
        for (int k = 0; k <= j; k++)
            alpha[j][k] = splat(0);
    }
    for (size_t i = 0; i < arrays->bins; i += LANES) {
        UNROLLED
        for (int j = from; j < to; j++) {
            vector derivative = load(column[j] + i), weighted = derivative * load(arrays->weight + i);
            beta[j] += derivative * load(arrays->pull + i);
            UNROLLED
            for (int k = 0; k <= j; k++)
                alpha[j][k] += weighted * load(column[k] + i);
        }
    }
    UNROLLED
    for (int j = from; j < to; j++) {
        sums->beta[j] = total(beta[j]);
        UNROLLED
        for (int k = 0; k <= j; k++)
            sums->alpha[j][k] = sums->alpha[k][j] = total(alpha[j][k]);
    }
}

static void sum_equations(const ka_arrays *arrays, const int *parameters, int count,
                          ka_normal_equations *sums)
{
    const double *column[KA_N];
    for (int j = 0; j < (count > 4 ? KA_N : 4); j++)
        column[j] = j < count ? arrays->derivative[parameters[j]] : arrays->inside;
    /* Only AVX-512 has the registers for six rows in one pass. */
    int together = LANES == 8 && count >= 6 ? 6 : 4;
    if (together == 6)
        sum_rows(arrays, column, 0, 6, sums);
    else
        sum_rows(arrays, column, 0, 4, sums);
    UNROLLED
    for (int row = 4; row < KA_N; row++) {
        if (count > row && row >= together)
            sum_rows(arrays, column, row, row + 1, sums);
    }
}

static void sum_differences(const ka_arrays *arrays, double *values, double sums[2])
{
    values[-1] = values[0];
    values[arrays->bins] = values[arrays->bins - 1];
    vector first = splat(0), second = first;
    for (size_t i = 0; i < arrays->bins; i += LANES) {
        vector below = load(values + i - 1), above = load(values + i + 1), pull = load(arrays->pull + i);
        first += pull * (above - below);
        second += pull * (above + below - 2 * load(values + i));
    }
    sums[0] = total(first) / 2;
    sums[1] = total(second);
}

const ka_kernel VARIANT(ka_kernel) = {
    VARIANT_NAME,  load_counts,     count_log_count,  VARIANT(ka_kernel_model), find_cost,
    sum_equations, sum_differences, deviance_moments, &VARIANT(ka_dots)};
