#include "channel/snapshot.h"

#include "proto/wire/result.h"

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

int64_t ka_span_from_ns(const ka_span *span, const ka_channel *channel)
{
    int64_t now_ns = channel->feed ? channel->feed->clock.now_ns : channel->last_ns;
    return span->last_ns ? now_ns - span->last_ns : span->from_ns;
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
static bool copy_slices(const ka_ring *ring, int64_t slice_ns, int64_t logged_ns, int64_t from_ns,
                        int64_t to_ns, double *counts, ka_snapshot *snapshot)
{
    int64_t start_ns = ka_ring_start_ns(ring), end_ns = ka_ring_end_ns(ring);
    if (from_ns <= start_ns && to_ns > end_ns) {
        snapshot->conditions.tally = ka_ring_window(ring, counts);
        snapshot->conditions.scatter = ka_ring_scatter(ring, 0, INT64_MAX);
    } else {
        int64_t first = from_ns <= start_ns ? 0 : (from_ns - 1) / slice_ns + 1;
        int64_t last = to_ns > end_ns ? ka_ring_head(ring) : to_ns / slice_ns - 1;
        int64_t logged_span_ns = earlier(to_ns, end_ns) - later(later(from_ns, start_ns), logged_ns);
        start_ns = later(start_ns, first * slice_ns);
        end_ns = earlier(end_ns, (last + 1) * slice_ns);
        if (end_ns - start_ns <= later(0, logged_span_ns))
            return false;
        snapshot->conditions.tally = ka_ring_slices(ring, first, last, counts);
        snapshot->conditions.scatter = ka_ring_scatter(ring, first, last);
    }
    snapshot->start_ns = start_ns;
    snapshot->end_ns = end_ns;
    return true;
}

static bool copy_ring(const ka_channel *channel, const ka_binning *binning, const ka_histogram *bins,
                      int64_t from_ns, int64_t to_ns, double *counts, ka_snapshot *snapshot)
{
    for (size_t line = 0; line < binning->line_count; line++) {
        ka_merging merging;
        bool same = ka_bins_same(bins, &binning->bins[line]);
        if (!ka_bins_made_of(bins, &binning->bins[line], &merging))
            continue;
        double *kept = same ? counts : ka_allocate(binning->bins[line].bins, sizeof *kept);
        bool found = copy_slices(channel->rings[line], binning->slice_ns, ka_channel_logged_from_ns(channel),
                                 from_ns, to_ns, kept, snapshot);
        if (!same) {
            ka_merge_bins(&merging, kept, counts);
            free(kept);
            snapshot->conditions.scatter = (ka_scatter){0};
        }
        return found;
    }
    return false;
}

static void copy_log(const ka_channel *channel, const ka_histogram *bins, int64_t from_ns, int64_t to_ns,
                     double *counts, ka_snapshot *snapshot)
{
    int64_t logged_ns = ka_channel_logged_from_ns(channel), end_ns = ka_ring_end_ns(channel->rings[0]);
    from_ns = later(from_ns, ka_ring_start_ns(channel->rings[0]));
    if (logged_ns > from_ns) {
        from_ns = logged_ns;
        snprintf(snapshot->conditions.hint, sizeof snapshot->conditions.hint,
                 "only the last %.3g s are kept as single events",
                 (double)later(0, end_ns - logged_ns) * 1e-9);
    }
    filling into = {.bins = bins, .counts = counts};
    memset(counts, 0, bins->bins * sizeof *counts);
    if (end_ns && from_ns <= earlier(to_ns, end_ns)) {
        ka_channel_visit(channel, from_ns, to_ns, fill, &into);
        snapshot->start_ns = from_ns;
        snapshot->end_ns = earlier(to_ns, end_ns);
    }
    snapshot->conditions.tally = into.tally;
}

void ka_channel_snapshot_for(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                             bool wide, const ka_span *span, double *counts, ka_snapshot *snapshot)
{
    *snapshot = (ka_snapshot){.channel = channel->number,
                              .conditions.widened = wide,
                              .height = (ka_height)channel->height,
                              .stale = ka_channel_is_stale(channel)};
    const ka_histogram wanted = ka_setup_histogram(setup, &snapshot->conditions, NULL), *bins = &wanted;
    int64_t from_ns = ka_span_from_ns(span, channel), to_ns = span->to_ns ? span->to_ns : INT64_MAX;
    if (!copy_ring(channel, binning, bins, from_ns, to_ns, counts, snapshot))
        copy_log(channel, bins, from_ns, to_ns, counts, snapshot);
    if (!channel->pulses)
        return;
    ka_conditions_of_calibration(&snapshot->conditions, &channel->pulses->calibration,
                                 setup->spec.line.peak_ev);
    ka_conditions_of_filtering(&snapshot->conditions, channel->filtering, &channel->pulses->calibration,
                               setup->spec.line.peak_ev);
    snapshot->conditions.unfiltered = channel->height == KA_HEIGHT_RMS;
    snapshot->conditions.recent =
        span->to_ns ? snapshot->conditions.tally : ka_channel_recent_pulses(channel);
}

void ka_snapshot_sum_add(ka_snapshot_sum *sum, double *total, const ka_snapshot *snapshot,
                         const double *counts, size_t bins, double weight)
{
    ka_snapshot *all = &sum->snapshot;
    bool first = sum->channels + sum->uncalibrated == 0;
    all->stale = (first || all->stale) && snapshot->stale;
    all->height = first || all->height == snapshot->height ? snapshot->height : KA_HEIGHT_AUTO;
    all->conditions.widened = snapshot->conditions.widened;
    /* What keeps the first channel from having counts is likely to be true of all. */
    if (first && snapshot->conditions.hint_explains_fit && !snapshot->conditions.tally.events)
        memcpy(sum->lacking, snapshot->conditions.hint, sizeof sum->lacking);
    if (isnan(snapshot->conditions.slope_error)) {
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
    sum->count_squares += count * count;
    all->conditions.spread_ev2 += count * snapshot->conditions.spread_ev2;
    sum->slope_variance +=
        count * count * snapshot->conditions.slope_error * snapshot->conditions.slope_error;
    all->conditions.tally.events += snapshot->conditions.tally.events;
    all->conditions.tally.cut += snapshot->conditions.tally.cut;
    if (snapshot->conditions.tally.events) {
        all->start_ns = all->start_ns ? earlier(all->start_ns, snapshot->start_ns) : snapshot->start_ns;
        all->end_ns = later(all->end_ns, snapshot->end_ns);
    }
}

ka_snapshot ka_snapshot_sum_finish(const ka_snapshot_sum *sum)
{
    ka_snapshot snapshot = sum->snapshot;
    snapshot.channel = -1;
    snapshot.conditions.from_pulses = snapshot.height != KA_HEIGHT_ENERGY;
    snapshot.conditions.drift_ev = NAN;
    snapshot.conditions.summed_channels =
        sum->counts > 0 ? sum->counts * sum->counts / sum->count_squares : 1;
    snapshot.conditions.spread_ev2 /= sum->counts > 0 ? sum->counts : 1;
    snapshot.spared = sum->counts > 0 ? 1 - sum->count_variance / sum->counts : 0;
    snapshot.conditions.slope_error = sum->counts > 0 ? sqrt(sum->slope_variance) / sum->counts : 0;
    if (*sum->lacking && !snapshot.conditions.tally.events) {
        memcpy(snapshot.conditions.hint, sum->lacking, sizeof sum->lacking);
        snapshot.conditions.hint_explains_fit = true;
    }
    if (sum->uncalibrated && !sum->channels) {
        snapshot.conditions.slope_error = NAN;
        snprintf(snapshot.conditions.hint, sizeof snapshot.conditions.hint,
                 "none of the channels is calibrated");
    }
    return snapshot;
}

double ka_snapshot_rate_hz(const ka_snapshot *snapshot)
{
    int64_t span_ns = snapshot->end_ns - snapshot->start_ns;
    return span_ns > 0 ? (double)snapshot->conditions.tally.events * 1e9 / (double)span_ns : NAN;
}

void ka_snapshot_write_channel(ka_buffer *out, const ka_snapshot *snapshot)
{
    if (snapshot->channel >= 0)
        ka_json_integer(out, "channel", snapshot->channel);
    else
        ka_json_string(out, "channel", NULL);
}

void ka_snapshot_write_result(ka_buffer *out, const char *key, const ka_snapshot *snapshot,
                              const ka_line *line, const ka_measurement *measurement)
{
    const ka_result_span span = {snapshot->start_ns, snapshot->end_ns, ka_snapshot_rate_hz(snapshot),
                                 snapshot->stale};
    ka_json_open(out, key, '{');
    ka_snapshot_write_channel(out, snapshot);
    ka_result_write(out, line, measurement, &span,
                    snapshot->height == KA_HEIGHT_AUTO ? NULL : ka_height_name(snapshot->height));
    ka_json_close(out, '}');
}
