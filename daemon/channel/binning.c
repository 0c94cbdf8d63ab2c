#include "channel/binning.h"

#include "channel/recent_events.h"

#include <math.h>

enum {
    LOG_PER_600_S = 2048, /* what is left of 64 KiB at the defaults */
    MAX_LOG = 65536
};

ka_binning ka_binning_of(const ka_settings *settings)
{
    /* Whole milliseconds, so that the log's times fall in the same slices as the events did. */
    int64_t slice_ns = (int64_t)ceil(settings->window_s * 1000 / KA_SLICES - 1e-6) * KA_NS_PER_MS;
    ka_binning binning = {.slice_ns = slice_ns,
                          .window_ns = slice_ns * KA_SLICES,
                          .log_capacity =
                              (uint32_t)fmin(MAX_LOG, LOG_PER_600_S * fmax(1, settings->window_s / 600)),
                          .line_count = 1 + settings->extra_line_count,
                          .peak_ev = settings->fit.line.peak_ev};
    for (size_t line = 0; line < binning.line_count; line++) {
        ka_fit_spec spec = ka_settings_line(settings, line);
        ka_error error;
        ka_fit_spec_bins(&spec, &binning.bins[line], &error);
    }
    return binning;
}

bool ka_bins_same(const ka_histogram *a, const ka_histogram *b)
{
    return a->low_ev == b->low_ev && a->bin_width_ev == b->bin_width_ev && a->bins == b->bins;
}

bool ka_bins_made_of(const ka_histogram *wanted, const ka_histogram *kept, ka_merging *merging)
{
    double offset = (wanted->low_ev - kept->low_ev) / kept->bin_width_ev;
    double ratio = wanted->bin_width_ev / kept->bin_width_ev, first = rint(offset), run = rint(ratio);
    if (fabs(offset - first) > 1e-6 || fabs(ratio - run) > 1e-9 || first < 0 || run < 1 ||
        first + run * (double)wanted->bins > (double)kept->bins)
        return false;
    *merging = (ka_merging){.first = (size_t)first, .run = (size_t)run, .bins = wanted->bins};
    return true;
}
