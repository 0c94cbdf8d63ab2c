/* A tail's G and K (see profile.c) from edge to edge. With r = bin width / tau and u from 0 to 1 across the
 * bin that the tail has just crossed,
 *
 *     G = exp(-r) G' + integral of exp(-r u) dF,    K = exp(-r) (K' + r G') + integral of r u exp(-r u) dF.
 *
 * In the bin, F is taken as the quintic that has the profile's value and two derivatives at both edges. */
#include "kernel/vector.h"

enum { PARTS = 5, ORDERS = 8 };

/* The integrals of u^n dF for Hermite's quintics: the rise, the near and far density, and the near and far
 * slope. */
#define INTEGRAL(n, a, b, c, d, e) \
    ((a) / ((n) + 1.0) + (b) / ((n) + 2.0) + (c) / ((n) + 3.0) + (d) / ((n) + 4.0) + (e) / ((n) + 5.0))
#define MOMENTS(n)                                                                                        \
    {                                                                                                     \
        INTEGRAL(n, 0, 0, 30, -60, 30), INTEGRAL(n, 1, 0, -18, 32, -15), INTEGRAL(n, 0, 0, -12, 28, -15), \
            INTEGRAL(n, 0, 1, -4.5, 6, -2.5), INTEGRAL(n, 0, 0, 1.5, -4, 2.5)                             \
    }
static const double MOMENT[ORDERS][PARTS] = {MOMENTS(0), MOMENTS(1), MOMENTS(2), MOMENTS(3),
                                             MOMENTS(4), MOMENTS(5), MOMENTS(6), MOMENTS(7)};

/* For each lane, the edge that the tail crossed `distance` edges earlier. `before` is the vector of edges
 * that it crossed before these. The low tail comes from above. */
#define EARLIER(side, these, before, distance)                             \
    ((side) == KA_LOW_TAIL ? LANES_FROM(these, before, (distance) % LANES) \
                           : LANES_FROM(before, these, (LANES - (distance) % LANES) % LANES))

/* The sums of the last 1, 2, 4... edges' decayed gains, in the vector before. */
typedef struct {
    vector of_1, of_2, of_4, of_all;
} history;

/* Add to each edge's gain those of all earlier edges, decayed. `kept[n]` is exp(-r 2^n). */
INLINE vector accumulate(history *before, vector gain, const double *kept, int side)
{
    vector sum = gain + kept[0] * EARLIER(side, gain, before->of_1, 1);
    before->of_1 = gain;
    if (LANES > 2) {
        vector of_2 = sum;
        sum += kept[1] * EARLIER(side, of_2, before->of_2, 2);
        before->of_2 = of_2;
    }
    if (LANES > 4) {
        vector of_4 = sum;
        sum += kept[2] * EARLIER(side, of_4, before->of_4, 4);
        before->of_4 = of_4;
    }
    return before->of_all = sum + kept[__builtin_ctz(LANES)] * before->of_all;
}

/* All that came before the first edge is that edge's gain. */
INLINE history enter(double value, int side)
{
    vector gain = splat(0);
    gain[side == KA_LOW_TAIL ? 0 : LANES - 1] = value;
    return (history){gain, gain, gain, gain};
}

INLINE vector weigh(const double weight[PARTS], const vector part[PARTS])
{
    return weight[0] * part[0] + weight[1] * part[1] + weight[2] * part[2] + weight[3] * part[3] +
           weight[4] * part[4];
}

/* The weights of a bin's parts in what G and K gain from it. */
INLINE void find_weights(double way, double width_ev, double rate, double weight[2][PARTS])
{
    double term = 1;
    const double unit[PARTS] = {way, width_ev, width_ev, way * width_ev * width_ev,
                                way * width_ev * width_ev};
    UNROLLED
    for (int n = 0; n < ORDERS; n++) {
        UNROLLED
        for (int part = 0; part < PARTS; part++) {
            weight[0][part] += term * MOMENT[n][part];
            weight[1][part] -= n * term * MOMENT[n][part];
        }
        term *= -rate * (1.0 / (n + 1));
    }
    UNROLLED
    for (int part = 0; part < PARTS; part++) {
        weight[0][part] *= unit[part];
        weight[1][part] *= unit[part];
    }
}

INLINE void carry(const ka_arrays *shared, int side, double width_ev, double tau_ev, bool with_moment)
{
    const ka_arrays arrays = *shared;
    ptrdiff_t way = side == KA_LOW_TAIL ? 1 : -1,
              bins = (ptrdiff_t)((arrays.bins + LANES - 1) / LANES * LANES);
    double rate = width_ev / tau_ev, weight[2][PARTS] = {{0}}, kept[4] = {exp(-rate)};
    find_weights((double)way, width_ev, rate, weight);
    UNROLLED
    for (int n = 1; n < 4; n++)
        kept[n] = kept[n - 1] * kept[n - 1];

    double *carried = arrays.carried[side], *moment = arrays.carried_moment[side];
    ptrdiff_t entry = way > 0 ? bins : 0;
    history g = enter(carried[entry], side), k = enter(moment[entry], side);
    for (ptrdiff_t done = 0; done < bins; done += LANES) {
        ptrdiff_t near = way > 0 ? bins - done - LANES : done + 1, far = near + way;
        const vector part[PARTS] = {load(arrays.cumulative + far) - load(arrays.cumulative + near),
                                    load(arrays.density + near), load(arrays.density + far),
                                    load(arrays.slope + near), load(arrays.slope + far)};
        vector before = g.of_all, these = accumulate(&g, weigh(weight[0], part), kept, side);
        store(carried + near, these);
        if (with_moment) {
            vector gain = weigh(weight[1], part) + rate * kept[0] * EARLIER(side, these, before, 1);
            store(moment + near, accumulate(&k, gain, kept, side));
        }
    }
}

void VARIANT(ka_kernel_carry)(const ka_arrays *arrays, int side, double width_ev, double tau_ev,
                              bool with_moment)
{
    if (side == KA_LOW_TAIL)
        carry(arrays, KA_LOW_TAIL, width_ev, tau_ev, with_moment);
    else
        carry(arrays, KA_HIGH_TAIL, width_ev, tau_ev, with_moment);
}
