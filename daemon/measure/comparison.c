#include "measure/comparison.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* The error towards another value. At low counts the interval is lopsided, and truer than the curvature.
 * A held scale's error is mostly unseen curvature, which both sides share, so it drops out. */
static double error_towards(ka_side side, double other_ev)
{
    const ka_measurement *measured = side.measurement;
    double fwhm_ev = measured->fit.value[KA_FWHM];
    double reach_ev =
        other_ev > fwhm_ev ? measured->counting_hi_ev - fwhm_ev : fwhm_ev - measured->counting_lo_ev;
    return sqrt(1 - side.spared) * (reach_ev > 0 ? reach_ev : measured->counting_err_ev);
}

/* Add what is wrong with one side, if anything is. */
static void explain(ka_comparison *comparison, const ka_fit_setup *setup, const char *when,
                    const ka_measurement *side)
{
    static const char *const faults[KA_STATUS_COUNT] = {[KA_POOR_FIT] =
                                                            "the model describes the counts poorly",
                                                        [KA_NO_LINE] = "no line stands out",
                                                        [KA_UNCALIBRATED] = "there is no calibration",
                                                        [KA_NOT_CONVERGED] = "the fit failed"};
    if (side->fit.status == KA_OK)
        return;
    char counts[80];
    snprintf(counts, sizeof counts, "there are %.0f counts, and a fit needs %.0f", side->fit.counts,
             setup->spec.options.min_counts);
    const char *fault = faults[side->fit.status] ? faults[side->fit.status] : counts;
    size_t used = strlen(comparison->reason);
    snprintf(comparison->reason + used, sizeof comparison->reason - used, "%s%s, %s%s%.*s%s",
             used ? "; " : "", when, fault, *side->hint ? " (" : "", KA_HINT_SIZE, side->hint,
             *side->hint ? ")" : "");
}

ka_comparison ka_compare(const ka_fit_setup *setup, ka_side before, ka_side after)
{
    double before_ev = before.measurement->fit.value[KA_FWHM],
           after_ev = after.measurement->fit.value[KA_FWHM];
    ka_comparison made = {.change_ev = after_ev - before_ev,
                          .error_ev =
                              hypot(error_towards(before, after_ev), error_towards(after, before_ev))};
    made.significance = made.change_ev / made.error_ev;
    made.p_value = erfc(fabs(made.significance) / M_SQRT2);
    if (!before.scaled_down || before.measurement->fit.status != KA_TOO_FEW_COUNTS)
        explain(&made, setup, "before", before.measurement);
    if (!after.scaled_down || after.measurement->fit.status != KA_TOO_FEW_COUNTS)
        explain(&made, setup, "after", after.measurement);
    if (isfinite(made.significance))
        made.verdict = fabs(made.significance) < KA_CLEAR_SIGMAS ? "no_clear_change"
                       : made.significance > 0                   ? "worse"
                                                                 : "better";
    else if (!*made.reason)
        snprintf(made.reason, sizeof made.reason, "the FWHM is held, or its error is unknown");
    return made;
}
