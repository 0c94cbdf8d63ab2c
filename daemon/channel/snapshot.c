#include "channel/snapshot.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

typedef struct {
    const ka_histogram *bins;
    double *counts;
    ka_tally tally;
} filling;

static void fill(void *context, int64_t time_ns, double energy_ev, bool cut)
{
    (void)time_ns;
    filling *into = context;
    size_t bin = ka_bin_of(into->bins, energy_ev);
    if (bin != KA_NO_BIN)
        into->counts[bin]++;
    into->tally.events++;
    into->tally.cut += cut;
}

/* Take the span from the whole slices inside it. Returns false if the log would give more of it. */
static bool view_slices(const ka_ring *ring, int64_t slice_ns, int64_t logged_ns, int64_t from_ns,
                        int64_t to_ns, double *counts, ka_snapshot *view)
{
    int64_t start_ns = ka_ring_start_ns(ring), end_ns = ka_ring_end_ns(ring);
    if (from_ns <= start_ns && to_ns > end_ns) {
        view->tally = ka_ring_window(ring, counts);
    } else {
        int64_t first = from_ns <= start_ns ? 0 : (from_ns - 1) / slice_ns + 1;
        int64_t last = to_ns > end_ns ? ka_ring_head(ring) : to_ns / slice_ns - 1;
        int64_t logged_span_ns = earlier(to_ns, end_ns) - later(later(from_ns, start_ns), logged_ns);
        start_ns = later(start_ns, first * slice_ns);
        end_ns = earlier(end_ns, (last + 1) * slice_ns);
        if (end_ns - start_ns <= later(0, logged_span_ns))
            return false;
        view->tally = ka_ring_slices(ring, first, last, counts);
    }
    view->start_ns = start_ns;
    view->end_ns = end_ns;
    return true;
}

static bool view_ring(const ka_channel *channel, const ka_binning *binning, const ka_histogram *bins,
                      int64_t from_ns, int64_t to_ns, double *counts, ka_snapshot *view)
{
    for (size_t line = 0; line < binning->line_count; line++) {
        ka_merging merging;
        bool same = ka_bins_same(bins, &binning->bins[line]);
        if (!ka_bins_made_of(bins, &binning->bins[line], &merging))
            continue;
        double *kept = same ? counts : ka_allocate(binning->bins[line].bins, sizeof *kept);
        bool found = view_slices(channel->rings[line], binning->slice_ns, ka_channel_logged_from_ns(channel),
                                 from_ns, to_ns, kept, view);
        if (!same) {
            ka_merge_bins(&merging, kept, counts);
            free(kept);
        }
        return found;
    }
    return false;
}

static void view_log(const ka_channel *channel, const ka_histogram *bins, int64_t from_ns, int64_t to_ns,
                     double *counts, ka_snapshot *view)
{
    int64_t logged_ns = ka_channel_logged_from_ns(channel), end_ns = ka_ring_end_ns(channel->rings[0]);
    from_ns = later(from_ns, ka_ring_start_ns(channel->rings[0]));
    if (logged_ns > from_ns) {
        from_ns = logged_ns;
        snprintf(view->hint, sizeof view->hint, "only the last %.3g s are kept as single events",
                 (double)later(0, end_ns - logged_ns) * 1e-9);
    }
    filling into = {.bins = bins, .counts = counts};
    memset(counts, 0, bins->bins * sizeof *counts);
    if (end_ns && from_ns <= earlier(to_ns, end_ns)) {
        ka_channel_visit(channel, from_ns, to_ns, fill, &into);
        view->start_ns = from_ns;
        view->end_ns = earlier(to_ns, end_ns);
    }
    view->tally = into.tally;
}

void ka_snapshot_calibration(ka_snapshot *view, const ka_channel *channel, double peak_ev)
{
    if (!channel->pulses)
        return;
    const ka_calibration *calibration = &channel->pulses->calibration;
    if (calibration->state == KA_CALIBRATION_NONE) {
        view->slope_error = NAN;
        snprintf(view->hint, sizeof view->hint, "%s",
                 calibration->reason[0] ? calibration->reason : KA_AWAITING_PULSES);
        return;
    }
    view->drift_ev = calibration->drift_ev;
    view->slope_error = ka_calibration_slope_error(calibration, peak_ev);
    if (isnan(view->slope_error))
        snprintf(view->hint, sizeof view->hint, "the calibration has no line near %.0f eV", peak_ev);
    else if (ka_calibration_doubt(calibration))
        snprintf(view->hint, sizeof view->hint, "%s", ka_calibration_doubt(calibration));
}

void ka_channel_snapshot(const ka_channel *channel, const ka_binning *binning, const ka_histogram *bins,
                         double peak_ev, const ka_span *span, double *counts, ka_snapshot *view)
{
    *view = (ka_snapshot){.channel = channel->number,
                          .drift_ev = NAN,
                          .height = (ka_height)channel->height,
                          .stale = ka_channel_is_stale(channel)};
    int64_t from_ns = span->from_ns, to_ns = span->to_ns ? span->to_ns : INT64_MAX;
    if (span->last_ns)
        from_ns = (channel->feed ? channel->feed->clock.now_ns : channel->last_ns) - span->last_ns;
    if (!view_ring(channel, binning, bins, from_ns, to_ns, counts, view))
        view_log(channel, bins, from_ns, to_ns, counts, view);
    ka_snapshot_calibration(view, channel, peak_ev);
}

const char *ka_snapshot_hint(const ka_snapshot *view, const ka_result *result)
{
    return view->hint[0] && (result->status != KA_POOR_FIT || !result->hint) ? view->hint : result->hint;
}

void ka_snapshot_sum_add(ka_snapshot_sum *sum, double *total, const ka_snapshot *view, const double *counts,
                         size_t bins, double weight)
{
    ka_snapshot *all = &sum->view;
    bool first = sum->channels + sum->uncalibrated == 0;
    all->stale = (first || all->stale) && view->stale;
    all->height = first || all->height == view->height ? view->height : KA_HEIGHT_AUTO;
    if (isnan(view->slope_error)) {
        sum->uncalibrated++;
        return;
    }
    double count = 0;
    for (size_t bin = 0; bin < bins; bin++) {
        total[bin] += weight * counts[bin];
        count += counts[bin];
    }
    count *= weight;
    sum->count_variance += weight * count;
    sum->channels++;
    sum->counts += count;
    sum->slope_variance += count * count * view->slope_error * view->slope_error;
    all->tally.events += view->tally.events;
    all->tally.cut += view->tally.cut;
    if (view->tally.events) {
        all->start_ns = all->start_ns ? earlier(all->start_ns, view->start_ns) : view->start_ns;
        all->end_ns = later(all->end_ns, view->end_ns);
    }
}

ka_snapshot ka_snapshot_sum_finish(const ka_snapshot_sum *sum)
{
    ka_snapshot view = sum->view;
    view.channel = -1;
    view.drift_ev = NAN;
    view.spared = sum->counts > 0 ? 1 - sum->count_variance / sum->counts : 0;
    view.slope_error = sum->counts > 0 ? sqrt(sum->slope_variance) / sum->counts : 0;
    if (sum->uncalibrated && !sum->channels) {
        view.slope_error = NAN;
        snprintf(view.hint, sizeof view.hint, "none of the channels is calibrated");
    }
    return view;
}

double ka_snapshot_rate_hz(const ka_snapshot *view)
{
    int64_t span_ns = view->end_ns - view->start_ns;
    return span_ns > 0 ? (double)view->tally.events * 1e9 / (double)span_ns : NAN;
}
