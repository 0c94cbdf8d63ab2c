/* The energy scale: a smooth curve through the anchors, in the logarithms of height and energy. */
#ifndef KA_SCALE_H
#define KA_SCALE_H

#include "calibrate/calibration.h"

/* The size of d(power) / d ln(energy) in a response that saturates, and is proportional at low energy. */
double ka_scale_curvature(double power);

/* Set the logarithms, power and slope error of two or more anchors, in rising order, from their heights
 * and energies. `errors` are those of the heights' logarithms. */
void ka_scale_join(ka_anchor *anchors, const double *errors, size_t count);

/* Roughly where an energy falls: along the power law of the nearest anchor, whose index goes in `*nearest`.
 */
double ka_scale_log_height(const ka_anchor *anchors, size_t count, double log_energy, size_t *nearest);

#endif
