#include "measure/scan.h"

#include <math.h>
#include <string.h>

bool ka_label_is_gap(const char *label)
{
    return strcmp(label, "IGNORE") == 0 || strcmp(label, "PAUSE") == 0 || strcmp(label, "STOP") == 0;
}

ka_step_result ka_step_result_of(int64_t channel, const ka_measurement *measurement, double rate_hz,
                                 double gain)
{
    const ka_result *fit = &measurement->fit;
    return (ka_step_result){.channel = channel,
                            .status = fit->status,
                            .fwhm_ev = fit->value[KA_FWHM],
                            .fwhm_err_ev = fit->error[KA_FWHM],
                            .fwhm_lo_ev = fit->fwhm_lo_ev,
                            .fwhm_hi_ev = fit->fwhm_hi_ev,
                            .counting_err_ev = measurement->counting_err_ev,
                            .peak_ev = fit->value[KA_PEAK],
                            .counts = fit->counts,
                            .rate_hz = rate_hz,
                            .gain = gain,
                            .hint = *measurement->hint ? measurement->hint : NULL};
}

/* The part of the error that comes from the energy scale. */
static double scale_error_ev(const ka_step_result *result)
{
    return sqrt(fmax(pow(result->fwhm_err_ev, 2) - pow(result->counting_err_ev, 2), 0));
}

static int worth(const ka_step_result *result)
{
    return result->status == KA_OK ? 2 : result->status == KA_POOR_FIT;
}

void ka_step_result_pool(ka_step_result *into, const ka_step_result *other)
{
    if (worth(other) != worth(into) || !worth(into)) {
        if (worth(other) > worth(into) || (worth(other) == worth(into) && other->counts > into->counts))
            *into = *other;
        return;
    }
    const ka_step_result first = *into;
    into->counts += other->counts;
    double a = first.counts / into->counts, b = 1 - a;
    into->fwhm_ev = a * first.fwhm_ev + b * other->fwhm_ev;
    into->peak_ev = a * first.peak_ev + b * other->peak_ev;
    into->rate_hz = a * first.rate_hz + b * other->rate_hz;
    into->gain = a * first.gain + b * other->gain;
    into->counting_err_ev = hypot(a * first.counting_err_ev, b * other->counting_err_ev);
    into->fwhm_err_ev = hypot(into->counting_err_ev, a * scale_error_ev(&first) + b * scale_error_ev(other));
    into->fwhm_lo_ev = fmax(into->fwhm_ev - into->fwhm_err_ev, 0);
    into->fwhm_hi_ev = into->fwhm_ev + into->fwhm_err_ev;
    into->hint = first.hint ? first.hint : other->hint;
}

double ka_seconds_to_precision(const ka_step_result *result, double taken_s, double precision_ev)
{
    double room_ev2 = pow(precision_ev, 2) - pow(scale_error_ev(result), 2);
    if (!(result->counting_err_ev > 0 && room_ev2 > 0 && taken_s > 0))
        return NAN;
    return fmax(taken_s * (pow(result->counting_err_ev, 2) / room_ev2 - 1), 0);
}
