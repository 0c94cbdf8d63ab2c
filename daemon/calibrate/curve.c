#include "calibrate/curve.h"

#include <math.h>

enum { N = KA_CURVE_TERMS, NEWTON_STEPS = 3 };

/* The power is 1 for a linear detector, and about 0.5 for one that is driven far into saturation. */
#define USUAL_POWER 0.8
#define POWER_SPREAD 0.17
/* A response that saturates has d(power) / d ln(energy) of -1 to -2 times (1 - power); a power law has 0. */
#define USUAL_BEND 0.85
/* The spread of the second and higher derivatives, which covers rational, quadratic and tanh responses. */
static const double SPREAD[N] = {[2] = 0.12, 0.15, 0.25, 0.5};
/* No detector is flatter than this where it can tell lines apart. */
#define LEAST_POWER 0.1

void ka_curve_start(ka_curve *curve, double log_energy, ka_estimate log_height)
{
    *curve = (ka_curve){.center = log_energy,
                        .mean = {log_height.value, USUAL_POWER, -USUAL_BEND * (1 - USUAL_POWER)}};
    for (int i = 2; i < N; i++)
        curve->covariance[i][i] = SPREAD[i] * SPREAD[i];
    double variance = POWER_SPREAD * POWER_SPREAD;
    curve->covariance[0][0] = log_height.variance;
    curve->covariance[1][1] = variance;
    curve->covariance[1][2] = curve->covariance[2][1] = USUAL_BEND * variance;
    curve->covariance[2][2] += USUAL_BEND * USUAL_BEND * variance;
}

static void fill_basis(const ka_curve *curve, double log_energy, int order, double basis[N])
{
    static const double inverse[N] = {0, 1, 1.0 / 2, 1.0 / 3, 1.0 / 4, 1.0 / 5};
    for (int i = 0; i < N; i++)
        basis[i] = i < order    ? 0
                   : i == order ? 1
                                : basis[i - 1] * (log_energy - curve->center) * inverse[i - order];
}

static double dot(const double a[N], const double b[N])
{
    double sum = 0;
    for (int i = 0; i < N; i++)
        sum += a[i] * b[i];
    return sum;
}

/* `with` receives the estimate's covariance with each coefficient. */
static ka_estimate estimate(const ka_curve *curve, double log_energy, int order, double with[N])
{
    double basis[N];
    fill_basis(curve, log_energy, order, basis);
    for (int i = 0; i < N; i++)
        with[i] = dot(curve->covariance[i], basis);
    double variance = dot(with, basis);
    return (ka_estimate){dot(curve->mean, basis), variance > 0 ? variance : 0};
}

ka_estimate ka_curve_at(const ka_curve *curve, double log_energy, int order)
{
    double with[N];
    return estimate(curve, log_energy, order, with);
}

double ka_curve_invert(const ka_curve *curve, double log_height)
{
    double log_energy = curve->center, basis[N];
    for (int step = 0; step < NEWTON_STEPS; step++) {
        fill_basis(curve, log_energy, 1, basis);
        double power = dot(curve->mean, basis);
        if (!(power > LEAST_POWER))
            return NAN;
        fill_basis(curve, log_energy, 0, basis);
        log_energy += (log_height - dot(curve->mean, basis)) / power;
    }
    return log_energy;
}

/* One step of Kalman's filter. */
void ka_curve_add(ka_curve *curve, double log_energy, ka_estimate log_height)
{
    double with[N];
    ka_estimate before = estimate(curve, log_energy, 0, with);
    double weight = 1 / (before.variance + log_height.variance);
    for (int i = 0; i < N; i++) {
        curve->mean[i] += with[i] * weight * (log_height.value - before.value);
        for (int j = 0; j < N; j++)
            curve->covariance[i][j] -= with[i] * weight * with[j];
    }
}
