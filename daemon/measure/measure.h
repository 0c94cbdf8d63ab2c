/* The one way from counts to a result with its hint, for the daemon and for `kalpha fit`. */
#ifndef KA_MEASURE_MEASURE_H
#define KA_MEASURE_MEASURE_H

#include "measure/spec.h"

/* What is asked for, made ready to fit. A plain value. */
typedef struct {
    ka_fit_spec spec;
    const ka_shape *shape; /* of spec.line */
    ka_histogram bins;     /* with no counts */
    ka_debiaser *debiaser; /* NULL for no debiased FWHM; the shape must outlive it */
} ka_fit_setup;

enum { KA_HINT_SIZE = 240 };

#define KA_AWAITING_PULSES "waiting for enough pulses to learn from"

typedef struct {
    uint64_t events; /* in range or not, and cut or not */
    uint64_t cut;
} ka_tally;

/* How a histogram's counts came about. All zeros is energies of which nothing more is known. */
typedef struct {
    ka_tally tally;
    bool from_pulses;
    double slope_error;      /* of the energy scale, relative; NaN if it is not known at this line */
    double drift_ev;         /* the rms of the drift corrections, for pulses; NaN if unknown */
    char hint[KA_HINT_SIZE]; /* why the counts are missing, doubtful or cut short; or empty */
    bool hint_explains_fit;  /* the hint names a flaw that would itself cause a poor fit */
} ka_conditions;

/* Fill in what a calibration means for the line at `peak_ev`. The tally stays. */
void ka_conditions_of_calibration(ka_conditions *conditions, const ka_calibration *calibration,
                                  double peak_ev);

/* All that is reported of one histogram. A plain value; an unknown is NaN. */
typedef struct {
    ka_result fit; /* with the energy scale's error in the FWHM's */
    /* The FWHM's error and interval from the counts alone, for comparing results that share a calibration. */
    double counting_err_ev, counting_lo_ev, counting_hi_ev;
    ka_method method;
    double fwhm_debiased_ev;
    bool debias_pending; /* call ka_debiaser_work, then ka_measure_again */
    double cut_fraction, drift_ev;
    char hint[KA_HINT_SIZE]; /* or empty */
} ka_measurement;

/* Fit `counts`, which lie in the setup's bins. It always starts cold, so that the same counts give the same
 * bits: in a sweep, in a refit, at any speed of replay and after a restart. */
void ka_measure(const ka_fit_setup *setup, ka_fitter *fitter, const ka_conditions *conditions,
                const double *counts, ka_measurement *measurement);

/* Bring all but the fit up to date, for counts that have not changed. */
void ka_measure_again(const ka_fit_setup *setup, const ka_conditions *conditions,
                      ka_measurement *measurement);

/* The hint that goes with a fit: that of its conditions, unless the fit has more to say. NULL for none. */
const char *ka_measure_hint(const ka_conditions *conditions, const ka_result *fit);

/* Write the fitted model's counts in each of the setup's bins. Returns false if there is no fit. */
bool ka_measure_model(const ka_fit_setup *setup, ka_fitter *fitter, const ka_measurement *measurement,
                      double *expected);

#endif
