/* The one way from counts to a result with its hints, for the daemon and for `kalpha fit`. */
#ifndef KA_MEASURE_MEASURE_H
#define KA_MEASURE_MEASURE_H

#include "measure/measurement.h"

/* Fit `counts`, which lie in the bins of ka_setup_histogram. It always starts cold, so that the same counts
 * and setup give the same bits: in a sweep, in a refit, at any speed of replay and after a restart. */
void ka_measure(const ka_fit_setup *setup, ka_fitter *fitter, const ka_conditions *conditions,
                const double *counts, ka_measurement *measurement);

/* Bring all but the fit up to date, for counts that have not changed. */
void ka_measure_again(const ka_fit_setup *setup, const ka_conditions *conditions,
                      ka_measurement *measurement);

/* Write the fitted model's counts in each bin. Returns false if there is no fit. */
bool ka_measure_model(const ka_fit_setup *setup, ka_fitter *fitter, const ka_conditions *conditions,
                      const ka_measurement *measurement, double *expected);

#endif
