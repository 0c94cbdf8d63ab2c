#include "measure/setup.h"

#include <math.h>
#include <stdio.h>

/* Pile-up seldom takes this share. It must be exceeded by this many standard errors. */
#define HEAVY_CUTS (1.0 / 3)
#define CUT_SIGMAS 4
#define WIDENING 4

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
    conditions->spread_ev2 = ka_calibration_spread_ev2(calibration, peak_ev);
    conditions->assumed = ka_calibration_is_assumed(calibration);
    conditions->contested = calibration->contested;
    conditions->lone = calibration->anchor_count == 1;
    if (isnan(conditions->slope_error))
        snprintf(hint, KA_HINT_SIZE, "the calibration has no line near %.0f eV", peak_ev);
}

bool ka_cuts_are_heavy(ka_tally recent)
{
    double usual = HEAVY_CUTS * (double)recent.events;
    return (double)recent.cut > usual + CUT_SIGMAS * sqrt(usual * (1 - HEAVY_CUTS));
}

ka_histogram ka_bins_widened(const ka_histogram *bins, double peak_ev)
{
    double width_ev = WIDENING * bins->bin_width_ev;
    double low_ev = width_ev * floor((peak_ev - WIDENING * (peak_ev - bins->low_ev)) / width_ev);
    return (ka_histogram){fmax(low_ev, 0), width_ev, bins->bins, NULL};
}

ka_histogram ka_setup_histogram(const ka_fit_setup *setup, const ka_conditions *conditions,
                                const double *counts)
{
    ka_histogram histogram =
        conditions->widened ? ka_bins_widened(&setup->bins, setup->spec.line.peak_ev) : setup->bins;
    histogram.counts = counts;
    return histogram;
}
