/* The names of each parameter's value and error in a result. The Python package is built with this header and
 * nothing else of proto, so it includes only libkalpha's. */
#ifndef KA_WIRE_RESULT_FIELDS_H
#define KA_WIRE_RESULT_FIELDS_H

#include "kalpha.h"

static const struct {
    int parameter;
    const char *value, *error;
} ka_result_fields[] = {
    {KA_FWHM, "fwhm_ev", "fwhm_err_ev"},
    {KA_PEAK, "peak_ev", "peak_err_ev"},
    {KA_SIGNAL, "signal", "signal_err"},
    {KA_BACKGROUND, "background_per_ev", "background_err_per_ev"},
    {KA_BACKGROUND_SLOPE, "background_slope", "background_slope_err"},
    {KA_SCALE, "scale", "scale_err"},
    {KA_TAIL_FRACTION, "tail_fraction", "tail_fraction_err"},
    {KA_TAIL_TAU, "tail_tau_ev", "tail_tau_err_ev"},
    {KA_HIGH_TAIL_FRACTION, "high_tail_fraction", "high_tail_fraction_err"},
    {KA_HIGH_TAIL_TAU, "high_tail_tau_ev", "high_tail_tau_err_ev"},
};

enum { KA_RESULT_FIELDS = sizeof ka_result_fields / sizeof *ka_result_fields };

#endif
