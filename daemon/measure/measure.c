#include "measure/measure.h"

#include <math.h>
#include <stdio.h>

void ka_conditions_of_calibration(ka_conditions *conditions, const ka_calibration *calibration,
                                  double peak_ev)
{
    char *hint = conditions->hint;
    conditions->from_pulses = true;
    if (calibration->state == KA_CALIBRATION_NONE) {
        conditions->slope_error = conditions->drift_ev = NAN;
        snprintf(hint, KA_HINT_SIZE, "%s", calibration->reason[0] ? calibration->reason : KA_AWAITING_PULSES);
        return;
    }
    conditions->drift_ev = calibration->drift_ev;
    conditions->slope_error = ka_calibration_slope_error(calibration, peak_ev);
    if (isnan(conditions->slope_error))
        snprintf(hint, KA_HINT_SIZE, "the calibration has no line near %.0f eV", peak_ev);
    else if (ka_calibration_doubt(calibration))
        snprintf(hint, KA_HINT_SIZE, "%s", ka_calibration_doubt(calibration));
}

const char *ka_measure_hint(const ka_conditions *conditions, const ka_result *fit)
{
    bool fit_says_more = fit->status == KA_POOR_FIT && fit->hint && !conditions->hint_explains_fit;
    return conditions->hint[0] && !fit_says_more ? conditions->hint : fit->hint;
}

void ka_measure_again(const ka_fit_setup *setup, const ka_conditions *conditions, ka_measurement *measurement)
{
    const ka_tally *tally = &conditions->tally;
    bool cuts_apply = conditions->from_pulses && !isnan(conditions->slope_error) && tally->events;
    const char *hint = ka_measure_hint(conditions, &measurement->fit);
    measurement->cut_fraction = cuts_apply ? (double)tally->cut / (double)tally->events : NAN;
    measurement->drift_ev = conditions->from_pulses ? conditions->drift_ev : NAN;
    snprintf(measurement->hint, sizeof measurement->hint, "%s", hint ? hint : "");
    measurement->fwhm_debiased_ev = NAN;
    measurement->debias_pending =
        setup->debiaser &&
        ka_debiaser_get(setup->debiaser, setup->shape, &setup->bins, &setup->spec.options, &measurement->fit,
                        &measurement->fwhm_debiased_ev) == KA_DEBIAS_PENDING;
}

void ka_measure(const ka_fit_setup *setup, ka_fitter *fitter, const ka_conditions *conditions,
                const double *counts, ka_measurement *measurement)
{
    ka_histogram histogram = setup->bins;
    histogram.counts = counts;
    measurement->method = setup->spec.options.method;
    if (isnan(conditions->slope_error))
        ka_result_clear(&measurement->fit, KA_UNCALIBRATED, 0);
    else
        ka_fit(fitter, setup->shape, &histogram, &setup->spec.options, NULL, &measurement->fit);
    measurement->counting_err_ev = measurement->fit.error[KA_FWHM];
    measurement->counting_lo_ev = measurement->fit.fwhm_lo_ev;
    measurement->counting_hi_ev = measurement->fit.fwhm_hi_ev;
    if (conditions->slope_error > 0)
        ka_result_add_slope_error(&measurement->fit, conditions->slope_error);
    ka_measure_again(setup, conditions, measurement);
}

bool ka_measure_model(const ka_fit_setup *setup, ka_fitter *fitter, const ka_measurement *measurement,
                      double *expected)
{
    return ka_result_has_fit(&measurement->fit) &&
           ka_model(fitter, setup->shape, &setup->bins, measurement->fit.value, expected);
}
