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
        entropy += c * logarithm(c);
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

/* The pull is minus half of a bin's cost's derivative in y, and the weight half of the second derivative. */
INLINE double cost_of(const ka_arrays *shared, ka_cost cost)
{
    const ka_arrays arrays = *shared;
    vector sum = splat(0);
    for (size_t i = 0; i < arrays.bins; i += LANES) {
        vector c = load(arrays.counts + i), y = load(arrays.expected + i), inside = load(arrays.inside + i);
        vector per_y = inside / y, ratio = c * per_y, pull, weight;
        if (cost == KA_COST_POISSON) {
            sum += 2 * (c * logarithm(ratio) + (y * inside - c));
            pull = ratio - inside;
            weight = ratio * per_y;
        } else if (cost == KA_COST_SQUARES) {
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

static double find_cost(const ka_arrays *arrays, ka_cost cost)
{
    switch (cost) {
    case KA_COST_POISSON:
        return cost_of(arrays, KA_COST_POISSON);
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
    vector beta[KA_PARAMETER_COUNT], alpha[KA_PARAMETER_COUNT][KA_PARAMETER_COUNT];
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

static void sum_equations(const ka_arrays *arrays, const ka_parameter *parameters, int count,
                          ka_normal_equations *sums)
{
    const double *column[KA_PARAMETER_COUNT];
    for (int j = 0; j < KA_PARAMETER_COUNT; j++)
        column[j] = j < count ? arrays->derivative[parameters[j]] : arrays->inside;
    sum_rows(arrays, column, 0, 3, sums);
    if (count > 3)
        sum_rows(arrays, column, 3, 4, sums);
    if (count > 4)
        sum_rows(arrays, column, 4, 5, sums);
    if (count > 5)
        sum_rows(arrays, column, 5, 6, sums);
    if (count > 6)
        sum_rows(arrays, column, 6, 7, sums);
    if (count > 7)
        sum_rows(arrays, column, 7, 8, sums);
}

const ka_kernel VARIANT(ka_kernel) = {VARIANT_NAME, load_counts, VARIANT(ka_kernel_model), find_cost,
                                      sum_equations};
