/* Counting a channel's logged events again: under a new calibration, or in other bins. */
#include "channel/channel.h"

#include <stdlib.h>

int64_t ka_channel_logged_from_ns(const ka_channel *channel)
{
    int64_t from_ns = 0;
    if (channel->pulses && channel->pulses->log.lost_ns)
        from_ns = channel->pulses->log.lost_ns + 1;
    else if (channel->log.lost)
        from_ns = ka_energy_log_time_ns(channel->log.lost_ms, channel->last_ns) + KA_NS_PER_MS;
    return from_ns > ka_ring_start_ns(channel->rings[0]) ? from_ns : 0;
}

void ka_channel_visit(const ka_channel *channel, int64_t from_ns, int64_t to_ns, ka_event_visitor *visit,
                      void *context)
{
    const ka_pulses *pulses = channel->pulses;
    if (!pulses) {
        /* The log has only milliseconds, so the span's ends are rounded down as its times are. */
        from_ns -= from_ns % KA_NS_PER_MS;
        to_ns -= to_ns % KA_NS_PER_MS;
        for (uint32_t i = 0; i < channel->log.count; i++) {
            const ka_logged_energy *entry = ka_energy_log_at(&channel->log, i);
            int64_t time_ns = ka_energy_log_time_ns(entry->time_ms, channel->last_ns);
            if (time_ns >= from_ns && time_ns < to_ns)
                visit(context, time_ns, entry->energy_ev, false);
        }
        return;
    }
    if (from_ns < pulses->calibration.since_ns)
        from_ns = pulses->calibration.since_ns;
    uint64_t first = ka_pulse_log_first(&pulses->log);
    for (uint64_t i = first > pulses->log.window_from ? first : pulses->log.window_from;
         i < pulses->log.total; i++) {
        const ka_pulse *pulse = ka_pulse_log_at(&pulses->log, i);
        if (pulse->time_ns >= from_ns && pulse->time_ns < to_ns &&
            !ka_pulse_is_empty(&pulses->calibration, pulse)) {
            double energy_ev;
            bool cut = ka_calibration_apply(&pulses->calibration, pulse, &energy_ev) == KA_PULSE_CUT;
            visit(context, pulse->time_ns, energy_ev, cut);
        }
    }
}

typedef struct {
    ka_ring *const *rings;
    const ka_histogram *bins;
    size_t count;
} recount;

static void count_again(void *context, int64_t time_ns, double energy_ev, bool cut)
{
    const recount *into = context;
    for (size_t i = 0; i < into->count; i++)
        ka_ring_add(into->rings[i], time_ns, cut ? KA_CUT_BIN : ka_bin_of(&into->bins[i], energy_ev));
}

const ka_calibration *ka_calibration_in_force(const ka_calibration *present, const ka_calibration *earlier,
                                              int64_t time_ns)
{
    if (time_ns >= present->since_ns)
        return present;
    return earlier && time_ns >= earlier->since_ns && time_ns <= earlier->learned_ns ? earlier : NULL;
}

const ka_calibration *ka_channel_calibration_at(const ka_channel *channel, int64_t time_ns)
{
    return ka_calibration_in_force(&channel->pulses->calibration, channel->pulses->earlier, time_ns);
}

static ka_fate fate_of(const ka_pulses *pulses, const ka_binning *binning, const ka_pulse *pulse)
{
    double energy_ev;
    if (pulse->time_ns < pulses->calibration.since_ns)
        return KA_FATE_UNCALIBRATED;
    if (ka_pulse_is_empty(&pulses->calibration, pulse))
        return KA_FATE_NOT_PHOTON;
    if (ka_calibration_apply(&pulses->calibration, pulse, &energy_ev) == KA_PULSE_CUT)
        return KA_FATE_CUT;
    for (size_t line = 0; line < binning->line_count; line++) {
        if (ka_bin_of(&binning->bins[line], energy_ev) != KA_NO_BIN)
            return KA_FATE_BINNED;
    }
    return KA_FATE_OUT_OF_RANGE;
}

/* The pulses that waited for a calibration now have their fates. */
static void settle_fates(ka_channel *channel, const ka_binning *binning)
{
    ka_pulses *pulses = channel->pulses;
    if (pulses->calibration.state == KA_CALIBRATION_NONE || !channel->feed)
        return;
    uint64_t first = ka_pulse_log_first(&pulses->log);
    for (uint64_t i = pulses->log.total; i > first && pulses->uncalibrated; pulses->uncalibrated--) {
        channel->feed->moved[KA_FATE_UNCALIBRATED]--;
        channel->feed->moved[fate_of(pulses, binning, ka_pulse_log_at(&pulses->log, --i))]++;
    }
    pulses->uncalibrated = 0;
}

void ka_channel_withdraw(ka_channel *channel, const ka_binning *binning, int64_t time_ns)
{
    ka_pulses *pulses = channel->pulses;
    uint64_t end = pulses->log.total;
    ka_pulse_log_withdraw(&pulses->log, time_ns);
    while (channel->feed && end-- > pulses->log.total) {
        if (pulses->uncalibrated) {
            pulses->uncalibrated--;
        } else if (pulses->calibration.state != KA_CALIBRATION_NONE) {
            channel->feed->moved[fate_of(pulses, binning, ka_pulse_log_at(&pulses->log, end))]--;
            channel->feed->moved[KA_FATE_UNCALIBRATED]++;
        }
    }
}

/* Add the fates of the window's pulses to the feed's, or with -1 take them away. Around a recount, that moves
 * those which it changes, at no cost for each pulse. */
static void move_fates(const ka_channel *channel, const ka_binning *binning, int64_t sign)
{
    double *counts = ka_resize(NULL, binning->bins[0].bins, sizeof *counts), binned = 0;
    ka_tally tally = ka_ring_window(channel->rings[0], counts);
    for (size_t bin = 0; bin < binning->bins[0].bins; bin++)
        binned += counts[bin];
    free(counts);
    int64_t *moved = channel->feed->moved;
    moved[KA_FATE_BINNED] += sign * (int64_t)binned;
    moved[KA_FATE_CUT] += sign * (int64_t)tally.cut;
    moved[KA_FATE_OUT_OF_RANGE] += sign * ((int64_t)(tally.events - tally.cut) - (int64_t)binned);
    moved[KA_FATE_NOT_PHOTON] -= sign * (int64_t)tally.events; /* the only ones that a refinement drops */
}

void ka_channel_calibrate(ka_channel *channel, const ka_binning *binning, const ka_calibration *calibration,
                          bool refinement)
{
    ka_pulses *pulses = channel->pulses;
    if (calibration->since_ns > pulses->calibration.since_ns &&
        pulses->calibration.state != KA_CALIBRATION_NONE) {
        pulses->earlier = ka_resize(pulses->earlier, 1, sizeof *pulses->earlier);
        *pulses->earlier = pulses->calibration;
    }
    channel->pulses->calibration = *calibration;
    channel->pulses->unsaved = channel->touched = channel->unsaved = true;
    settle_fates(channel, binning);
    bool moves_fates = refinement && channel->feed && calibration->state != KA_CALIBRATION_NONE;
    if (moves_fates)
        move_fates(channel, binning, -1);

    int64_t from_ns = ka_channel_logged_from_ns(channel);
    bool keep_older = refinement && from_ns > calibration->since_ns;
    if (keep_older)
        from_ns = (from_ns + binning->slice_ns - 1) / binning->slice_ns * binning->slice_ns;
    else if (!from_ns)
        from_ns = channel->pulses->log.lost_ns;
    for (size_t line = 0; line < binning->line_count; line++) {
        ka_ring *ring = channel->rings[line];
        int64_t head_ns = ka_ring_head(ring) * binning->slice_ns;
        if (keep_older) {
            ka_ring_clear_from(ring, from_ns / binning->slice_ns);
        } else {
            ka_ring_clear(ring);
            ka_ring_advance(ring, head_ns);
        }
    }
    ka_channel_visit(channel, from_ns, INT64_MAX, count_again,
                     &(recount){channel->rings, binning->bins, binning->line_count});
    if (moves_fates)
        move_fates(channel, binning, 1);
    if (!refinement)
        ka_channel_forget_fits(channel, binning);
}

ka_ring *ka_channel_rebinned(const ka_channel *channel, const ka_binning *from, const ka_histogram *bins,
                             int64_t slice_ns)
{
    int64_t logged_ns = ka_channel_logged_from_ns(channel), start_ns = ka_ring_start_ns(channel->rings[0]);
    for (size_t line = 0; line < from->line_count; line++) {
        ka_merging merging;
        if (ka_bins_made_of(bins, &from->bins[line], &merging) && (logged_ns || slice_ns == from->slice_ns))
            return ka_ring_resliced(channel->rings[line], &merging, slice_ns);
    }
    ka_ring *ring = ka_ring_new(bins->bins, slice_ns);
    ka_ring_advance(ring, ka_ring_end_ns(channel->rings[0]));
    ka_channel_visit(channel, logged_ns ? logged_ns : start_ns, INT64_MAX, count_again,
                     &(recount){&ring, bins, 1});
    return ring;
}
