#include "linear.h"

#include <math.h>

enum { N = KA_N, USUAL_COUNT = 4 };

/* Each routine is expanded for the usual sizes too, where its loops unroll. */
#define UNROLLED _Pragma("GCC unroll 8")
#define INLINE static inline __attribute__((always_inline))

INLINE void factor(ka_factors *factors, const ka_normal_equations *sums, int count, unsigned skip,
                   double damping)
{
    factors->count = count;
    factors->singular = 0;
    UNROLLED
    for (int j = 0; j < count; j++) {
        double scaled[N], pivot = sums->alpha[j][j] * (1 + damping);
        for (int k = 0; k < j; k++) {
            scaled[k] = sums->alpha[j][k];
            for (int m = 0; m < k; m++)
                scaled[k] -= scaled[m] * factors->lower[k][m];
            factors->lower[j][k] = scaled[k] * factors->per_pivot[k];
            pivot -= scaled[k] * factors->lower[j][k];
        }
        bool skipped = skip >> j & 1, sound = pivot > 1e-11 * sums->alpha[j][j] && pivot > 1e-200;
        factors->per_pivot[j] = !skipped && sound ? 1 / pivot : 0;
        factors->singular |= (unsigned)(!skipped && !sound) << j;
    }
}

INLINE void solve(const ka_factors *factors, int count, double *x)
{
    for (int j = 0; j < count; j++) {
        for (int k = 0; k < j; k++)
            x[j] -= factors->lower[j][k] * x[k];
    }
    for (int j = count - 1; j >= 0; j--) {
        x[j] *= factors->per_pivot[j];
        for (int k = j + 1; k < count; k++)
            x[j] -= factors->lower[k][j] * x[k];
    }
}

void ka_factor(ka_factors *factors, const ka_normal_equations *sums, int count, unsigned skip, double damping)
{
    if (count == USUAL_COUNT)
        factor(factors, sums, USUAL_COUNT, skip, damping);
    else
        factor(factors, sums, count, skip, damping);
}

void ka_factors_solve(const ka_factors *factors, double *x)
{
    if (factors->count == USUAL_COUNT)
        solve(factors, USUAL_COUNT, x);
    else
        solve(factors, factors->count, x);
}

/* What is left of beta after a step. */
INLINE void remaining_pull(const ka_normal_equations *sums, int count, double damping, const double *step,
                           double *pull)
{
    for (int j = 0; j < count; j++) {
        pull[j] = sums->beta[j] - damping * sums->alpha[j][j] * step[j];
        for (int k = 0; k < count; k++)
            pull[j] -= sums->alpha[j][k] * step[k];
    }
}

/* Go along `move` as far as the bounds allow. Returns the unknown that stopped it, or -1. */
INLINE int advance(int count, const double *low, const double *high, const double *move, double *step)
{
    int blocked = -1;
    double share = 1, wall = 0;
    for (int j = 0; j < count; j++) {
        double bound = move[j] < 0 ? low[j] : high[j];
        if (fabs(move[j]) * share > fabs(bound - step[j])) {
            share = (bound - step[j]) / move[j];
            blocked = j;
            wall = bound;
        }
    }
    for (int j = 0; j < count; j++)
        step[j] = j == blocked ? wall : step[j] + share * move[j];
    return blocked;
}

/* An active-set method: pin an unknown when it meets its bound, and release it when it pulls away. */
INLINE double bounded_step(const ka_normal_equations *sums, int count, const double *low, const double *high,
                           double damping, double *step)
{
    unsigned pinned = 0;
    double pull[N], move[N];
    for (int j = 0; j < count; j++) {
        pull[j] = sums->beta[j];
        /* With no curvature, as when every count is 0, the cost falls all the way to the bound. */
        bool slides = sums->alpha[j][j] == 0 && pull[j] < 0 && isfinite(low[j]);
        step[j] = slides ? low[j] / (1 + damping) : 0;
        pinned |= (unsigned)(pull[j] > 0 ? high[j] <= 0 : low[j] >= 0) << j;
    }
    for (int round = 0; round < 3 * count; round++) {
        ka_factors factors;
        factor(&factors, sums, count, pinned, damping);
        for (int j = 0; j < count; j++)
            move[j] = pull[j];
        solve(&factors, count, move);
        int changed = advance(count, low, high, move, step);
        remaining_pull(sums, count, damping, step, pull);
        for (int j = 0; j < count && changed < 0; j++) {
            if (pinned >> j & 1 && (pull[j] > 0 ? step[j] < high[j] : pull[j] < 0 && step[j] > low[j]))
                changed = j;
        }
        if (changed < 0)
            break;
        pinned ^= 1U << changed;
    }
    double fall = 0;
    for (int j = 0; j < count; j++)
        fall += step[j] * (sums->beta[j] + pull[j] + damping * sums->alpha[j][j] * step[j]);
    return fall;
}

double ka_bounded_step(const ka_normal_equations *sums, int count, const double *low, const double *high,
                       double damping, double *step)
{
    switch (count) {
    case USUAL_COUNT:
        return bounded_step(sums, USUAL_COUNT, low, high, damping, step);
    case USUAL_COUNT + 1:
        return bounded_step(sums, USUAL_COUNT + 1, low, high, damping, step);
    case USUAL_COUNT + 2:
        return bounded_step(sums, USUAL_COUNT + 2, low, high, damping, step);
    case USUAL_COUNT + 3:
        return bounded_step(sums, USUAL_COUNT + 3, low, high, damping, step);
    default:
        return bounded_step(sums, count, low, high, damping, step);
    }
}
