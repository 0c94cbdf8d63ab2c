/* What is known of the energy scale while lines are being named: ln(height) as a polynomial in ln(energy),
 * with a Gaussian distribution for its coefficients that each named line narrows. */
#ifndef KA_CURVE_H
#define KA_CURVE_H

enum { KA_CURVE_TERMS = 6 };

typedef struct {
    double center;               /* the ln(energy) about which it is expanded */
    double mean[KA_CURVE_TERMS]; /* the derivatives there */
    double covariance[KA_CURVE_TERMS][KA_CURVE_TERMS];
} ka_curve;

typedef struct {
    double value, variance;
} ka_estimate;

/* The scales that detectors have, through one point whose height has this variance. */
void ka_curve_start(ka_curve *curve, double log_energy, ka_estimate log_height);

/* ln(height) at an energy, for an `order` of 0; the power d ln(height) / d ln(energy), for 1. */
ka_estimate ka_curve_at(const ka_curve *curve, double log_energy, int order);

/* Roughly the ln(energy) at a height. NaN if the curve does not rise to there. */
double ka_curve_invert(const ka_curve *curve, double log_height);

/* Take in a further point. */
void ka_curve_add(ka_curve *curve, double log_energy, ka_estimate log_height);

#endif
