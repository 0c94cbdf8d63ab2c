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

/* One tail's way through the edges. The low one comes from above, where `way` is 1. */
typedef struct {
    ptrdiff_t way, bins;
    double kept[LANES + 1]; /* exp(-r n) */
} passage;

/* The first edge of the nth vector that the tail fills. */
INLINE ptrdiff_t nth_vector(const passage *path, ptrdiff_t done)
{
    return path->way > 0 ? path->bins - done - LANES : done + 1;
}

/* What each edge gains from the bin that the tail has just crossed; and `behind` times the edge before. */
INLINE void find_gains(const ka_arrays *arrays, const passage *path, const double weight[PARTS],
                       const double *behind, double share, double *gains)
{
    for (ptrdiff_t done = 0; done < path->bins; done += LANES) {
        ptrdiff_t near = nth_vector(path, done), far = near + path->way;
        vector gain = weight[0] * (load(arrays->cumulative + far) - load(arrays->cumulative + near)) +
                      weight[1] * load(arrays->density + near) + weight[2] * load(arrays->density + far) +
                      weight[3] * load(arrays->slope + near) + weight[4] * load(arrays->slope + far);
        store(gains + near, behind ? gain + share * load(behind + far) : gain);
    }
}

/* Each edge is the one a vector's length before it, decayed, and the gains in between. */
INLINE void accumulate(const passage *path, double *gains, double *carried)
{
    ptrdiff_t entry = path->way > 0 ? path->bins : 0;
    store(gains + entry + (path->way > 0 ? 1 : -LANES), splat(0));
    gains[entry] = carried[entry];
    vector sum = splat(0);
    sum[path->way > 0 ? 0 : LANES - 1] = carried[entry];
    for (ptrdiff_t done = 0; done < path->bins; done += LANES) {
        ptrdiff_t at = nth_vector(path, done);
        vector gained = load(gains + at);
        UNROLLED
        for (int n = 1; n < LANES; n++)
            gained += path->kept[n] * load(gains + at + n * path->way);
        sum = gained + path->kept[LANES] * sum;
        store(carried + at, sum);
    }
}

INLINE void carry(const ka_arrays *shared, int side, double width_ev, double tau_ev, bool with_moment)
{
    const ka_arrays arrays = *shared;
    passage path = {
        side == KA_LOW_TAIL ? 1 : -1, (ptrdiff_t)((arrays.bins + LANES - 1) / LANES * LANES), {1}};
    double rate = width_ev / tau_ev, way = (double)path.way, term = 1, weight[2][PARTS] = {{0}};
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
    path.kept[1] = exp(-rate);
    UNROLLED
    for (int n = 2; n <= LANES; n++)
        path.kept[n] = path.kept[n / 2] * path.kept[n - n / 2];

    find_gains(&arrays, &path, weight[0], NULL, 0, arrays.gains);
    accumulate(&path, arrays.gains, arrays.carried[side]);
    if (!with_moment)
        return;
    find_gains(&arrays, &path, weight[1], arrays.carried[side], rate * path.kept[1], arrays.gains);
    accumulate(&path, arrays.gains, arrays.carried_moment[side]);
}

void VARIANT(ka_kernel_carry)(const ka_arrays *arrays, int side, double width_ev, double tau_ev,
                              bool with_moment)
{
    if (side == KA_LOW_TAIL)
        carry(arrays, KA_LOW_TAIL, width_ev, tau_ev, with_moment);
    else
        carry(arrays, KA_HIGH_TAIL, width_ev, tau_ev, with_moment);
}
