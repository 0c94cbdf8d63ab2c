#include "clients/cli/files/file_histogram.h"

#include "clients/cli/base/cli.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MIN_BINS = 8 };

/* The file's bins whose centres lie in the user's range; else all of them, unless they reach further past the
 * line's own range than that range is long. */
static bool choose_bins(const ka_fit_spec *spec, const char *name, ka_histogram *bins, bool tell,
                        ka_error *error)
{
    const ka_line *line = &spec->line;
    double width = bins->bin_width_ev, low = bins->low_ev, high = low + width * (double)bins->bins;
    double span = line->high_ev - line->low_ev;
    bool given = spec->low_ev < spec->high_ev;
    bool far = low < line->low_ev - span || high > line->high_ev + span || bins->bins > KA_MAX_BINS;
    if (line->peak_ev < low || line->peak_ev > high)
        return ka_fail(error, "%s: its bins run from %.7g to %.7g eV, and do not hold %s, at %g eV; %s", name,
                       low, high, line->name, line->peak_ev,
                       high < line->peak_ev / 50
                           ? "if they are keV, name the column energy_kev"
                           : "choose the line with --line, or give their scale with --point");
    if (given || far) {
        double first = fmax(0, ceil(((given ? spec->low_ev : line->low_ev) - low) / width - 0.5 - 1e-6));
        double end = ceil(((given ? spec->high_ev : line->high_ev) - low) / width - 0.5 - 1e-6);
        first = fmin(first, (double)bins->bins);
        *bins = (ka_histogram){low + first * width, width,
                               (size_t)(fmax(first, fmin(end, (double)bins->bins)) - first),
                               bins->counts + (size_t)first};
    }
    if (bins->bins < MIN_BINS || bins->bins > KA_MAX_BINS)
        return ka_fail(error, "%s: %zu bins in range, where a fit takes %d to %d; set --range", name,
                       bins->bins, MIN_BINS, KA_MAX_BINS);
    if (tell && far && !given)
        ka_note("%s: the histogram reaches far past %s, so %.7g:%.7g is fitted; --range sets another", name,
                line->name, bins->low_ev, bins->low_ev + width * (double)bins->bins);
    if (tell && spec->bin_width_ev > 0 && fabs(spec->bin_width_ev / width - 1) > 1e-3)
        ka_note("%s: a histogram keeps its own bins, of %.4g eV, whatever --bin-width says", name, width);
    return true;
}

static double energy_at(const ka_calibration *scale, double size)
{
    double energy_ev;
    ka_pulse pulse = {0, (float)(scale->inverted ? -size : size), NAN, NAN, NAN};
    ka_calibration_apply(scale, &pulse, &energy_ev);
    return energy_ev;
}

/* A fit needs even bins, so the scale's tangent at the line stands for it. At a power of 0.8 that is off by
 * 0.003 eV at 12 eV from Mn K-alpha. `bins` run from the smallest size of pulse. */
static void place_on_scale(const ka_calibration *scale, double peak_ev, ka_histogram *bins)
{
    const double reach = 0.005; /* of the secant that gives the slope; wide enough for heights in floats */
    double low = 1e-30, high = 1e30;
    while (high > low * (1 + 1e-9)) {
        double middle = sqrt(low * high);
        *(energy_at(scale, middle) < peak_ev ? &low : &high) = middle;
    }
    double ev_per_unit =
        (energy_at(scale, high * (1 + reach)) - energy_at(scale, high * (1 - reach))) / (2 * reach * high);
    bins->low_ev = peak_ev + (bins->low_ev - high) * ev_per_unit;
    bins->bin_width_ev *= ev_per_unit;
}

bool ka_file_histogram_choose(const ka_histogram *whole, const char *name, const ka_fit_spec *spec,
                              const ka_calibration *scale, bool tell, ka_histogram *fitted, ka_error *error)
{
    bool reversed = scale && scale->inverted;
    double *counts = ka_allocate(whole->bins, sizeof *counts);
    for (size_t i = 0; i < whole->bins; i++)
        counts[i] = whole->counts[reversed ? whole->bins - 1 - i : i];
    ka_histogram bins = {reversed ? -whole->low_ev - (double)whole->bins * whole->bin_width_ev
                                  : whole->low_ev,
                         whole->bin_width_ev, whole->bins, counts};
    if (scale)
        place_on_scale(scale, spec->line.peak_ev, &bins);
    bool chosen = choose_bins(spec, name, &bins, tell, error);
    if (chosen) {
        *fitted = bins;
        fitted->counts =
            memcpy(ka_allocate(bins.bins, sizeof *counts), bins.counts, bins.bins * sizeof *counts);
    }
    free(counts);
    return chosen;
}
