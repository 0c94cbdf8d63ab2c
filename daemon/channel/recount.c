/* A channel's pulses in its windows: as they arrive, under a new calibration, or in other bins. */
#include "channel/channel.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

int64_t ka_channel_logged_from_ns(const ka_channel *channel)
{
    int64_t from_ns = 0;
    if (channel->pulses && channel->pulses->log.lost_ns)
        from_ns = channel->pulses->log.lost_ns + 1;
    else if (channel->log.lost)
        from_ns = ka_energy_log_time_ns(channel->log.lost_ms, channel->last_ns) + KA_NS_PER_MS;
    return from_ns > ka_ring_start_ns(channel->rings[0]) ? from_ns : 0;
}

const ka_calibration *ka_calibration_in_force(const ka_calibration *present, const ka_calibration *earlier,
                                              size_t earlier_count, int64_t time_ns)
{
    static const ka_calibration none;
    const ka_calibration *found = present;
    while (time_ns < found->since_ns && earlier_count)
        found = &earlier[--earlier_count];
    return time_ns < found->since_ns ? &none : found;
}

const ka_calibration *ka_pulses_calibration_at(const ka_pulses *pulses, int64_t time_ns)
{
    return ka_calibration_in_force(&pulses->calibration, pulses->earlier, pulses->earlier_count, time_ns);
}

static void forget_gains_from(ka_pulses *pulses, int64_t since_ns)
{
    while (pulses->earlier_count && pulses->earlier[pulses->earlier_count - 1].since_ns >= since_ns)
        pulses->earlier_count--;
}

void ka_pulses_keep_gain(ka_pulses *pulses, const ka_calibration *calibration)
{
    forget_gains_from(pulses, calibration->since_ns);
    if (pulses->earlier_count == KA_KEPT_GAINS)
        memmove(pulses->earlier, pulses->earlier + 1, --pulses->earlier_count * sizeof *pulses->earlier);
    pulses->earlier = ka_resize(pulses->earlier, pulses->earlier_count + 1, sizeof *pulses->earlier);
    pulses->earlier[pulses->earlier_count++] = *calibration;
}

/* Keep only the earlier gains that still have pulses in the log. */
static void tidy_gains(ka_pulses *pulses)
{
    forget_gains_from(pulses, pulses->calibration.since_ns);
    if (ka_pulse_log_find(&pulses->log, pulses->calibration.since_ns) == ka_pulse_log_first(&pulses->log))
        pulses->earlier_count = 0;
    if (!pulses->earlier_count) {
        free(pulses->earlier);
        pulses->earlier = NULL;
    }
}

ka_reading ka_read_pulse(const ka_calibration *calibration, const ka_pulse *pulse, bool trusted)
{
    ka_reading reading = {KA_FATE_UNCALIBRATED, NAN};
    if (ka_pulse_is_empty(calibration, pulse))
        reading.fate = KA_FATE_NOT_PHOTON;
    else if (trusted && calibration->state != KA_CALIBRATION_NONE)
        reading.fate = ka_calibration_apply(calibration, pulse, &reading.energy_ev) == KA_PULSE_CUT
                           ? KA_FATE_CUT
                           : KA_FATE_BINNED;
    return reading;
}

static size_t bin_of(const ka_histogram *bins, ka_reading reading)
{
    return reading.fate == KA_FATE_CUT ? KA_CUT_BIN : ka_bin_of(bins, reading.energy_ev);
}

static ka_fate fate_of(const ka_binning *binning, ka_reading reading)
{
    for (size_t line = 0; reading.fate == KA_FATE_BINNED && line < binning->line_count; line++)
        if (bin_of(&binning->bins[line], reading) != KA_NO_BIN)
            return KA_FATE_BINNED;
    return reading.fate == KA_FATE_BINNED ? KA_FATE_OUT_OF_RANGE : reading.fate;
}

/* Put a pulse into the windows, in place of what they have of it if `old` is given. */
static void enter(ka_channel *channel, const ka_binning *binning, int64_t time_ns, const ka_reading *old,
                  ka_reading reading)
{
    if (time_ns < channel->pulses->calibration.since_ns)
        return;
    for (size_t line = 0; line < binning->line_count; line++) {
        ka_ring *ring = channel->rings[line];
        if (old && old->fate != KA_FATE_NOT_PHOTON &&
            !ka_ring_remove(ring, time_ns, bin_of(&binning->bins[line], *old)))
            continue;
        if (reading.fate == KA_FATE_NOT_PHOTON)
            ka_ring_cover(ring, time_ns, time_ns);
        else
            ka_ring_add(ring, time_ns, bin_of(&binning->bins[line], reading));
    }
}

static void move_fate(const ka_channel *channel, const ka_binning *binning, ka_reading from, ka_reading to)
{
    if (channel->feed) {
        channel->feed->moved[fate_of(binning, from)]--;
        channel->feed->moved[fate_of(binning, to)]++;
    }
}

/* The doubt has passed: give the pulses that were left out their energies. */
static void convert_held(ka_channel *channel, const ka_binning *binning)
{
    ka_pulses *pulses = channel->pulses;
    for (; pulses->converted < pulses->log.total; pulses->converted++) {
        const ka_pulse *pulse = ka_pulse_log_at(&pulses->log, pulses->converted);
        ka_reading held = ka_read_pulse(&pulses->calibration, pulse, false),
                   reading = ka_read_pulse(&pulses->calibration, pulse, true);
        move_fate(channel, binning, held, reading);
        if (pulses->converted >= pulses->log.window_from)
            enter(channel, binning, pulse->time_ns, &held, reading);
    }
}

ka_fate ka_channel_add_pulse(ka_channel *channel, const ka_binning *binning, const ka_pulse *pulse)
{
    ka_pulses *pulses = channel->pulses;
    const ka_calibration *calibration = &pulses->calibration;
    if (ka_ring_has_expired(channel->rings[0], pulse->time_ns))
        return KA_FATE_TOO_OLD;
    ka_channel_note_events(channel, 1, pulse->time_ns);
    if (!ka_gate_admits(&pulses->gate, calibration, pulse))
        return KA_FATE_NOT_PHOTON;
    ka_reading reading = ka_read_pulse(calibration, pulse, true);
    if (ka_gain_watch_add(&pulses->watch, calibration, reading.energy_ev))
        ka_pulses_doubt(pulses, KA_LEARN_IN_TURN);
    bool trusted = !pulses->doubt && !ka_gain_watch_is_uneasy(&pulses->watch);
    if (trusted)
        convert_held(channel, binning);
    else
        reading = ka_read_pulse(calibration, pulse, false);
    ka_pulse_log_add(&pulses->log, pulse);
    pulses->converted += trusted;
    enter(channel, binning, pulse->time_ns, NULL, reading);
    return fate_of(binning, reading);
}

void ka_channel_visit(const ka_channel *channel, int64_t from_ns, int64_t to_ns, ka_event_visitor *visit,
                      void *context)
{
    const ka_pulses *pulses = channel->pulses;
    if (pulses) {
        ka_pulses_visit(pulses, ka_pulse_log_window_first(&pulses->log), pulses->log.total,
                        from_ns > pulses->calibration.since_ns ? from_ns : pulses->calibration.since_ns,
                        to_ns, visit, context);
        return;
    }
    /* The log has only milliseconds, so the span's ends are rounded down as its times are. */
    from_ns -= from_ns % KA_NS_PER_MS;
    to_ns -= to_ns % KA_NS_PER_MS;
    for (uint32_t i = 0; i < channel->log.count; i++) {
        const ka_logged_energy *entry = ka_energy_log_at(&channel->log, i);
        int64_t time_ns = ka_energy_log_time_ns(entry->time_ms, channel->last_ns);
        if (time_ns >= from_ns && time_ns < to_ns)
            visit(context, time_ns, entry->energy_ev, false);
    }
}

void ka_pulses_visit(const ka_pulses *pulses, uint64_t first, uint64_t end, int64_t from_ns, int64_t to_ns,
                     ka_event_visitor *visit, void *context)
{
    for (uint64_t i = first; i < end; i++) {
        const ka_pulse *pulse = ka_pulse_log_at(&pulses->log, i);
        if (pulse->time_ns < from_ns || pulse->time_ns >= to_ns)
            continue;
        ka_reading reading =
            ka_read_pulse(ka_pulses_calibration_at(pulses, pulse->time_ns), pulse, i < pulses->converted);
        if (reading.fate != KA_FATE_NOT_PHOTON)
            visit(context, pulse->time_ns, reading.energy_ev, reading.fate == KA_FATE_CUT);
    }
}

void ka_channel_withdraw(ka_channel *channel, const ka_binning *binning, int64_t time_ns)
{
    ka_pulses *pulses = channel->pulses;
    uint64_t end = pulses->log.total;
    ka_pulse_log_withdraw(&pulses->log, time_ns);
    while (end-- > pulses->log.total)
        move_fate(
            channel, binning,
            ka_read_pulse(&pulses->calibration, ka_pulse_log_at(&pulses->log, end), end < pulses->converted),
            (ka_reading){KA_FATE_UNCALIBRATED, NAN});
    uint64_t *numbers[] = {&pulses->step_first, &pulses->seen, &pulses->converted, &pulses->log.window_from};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        *numbers[i] = *numbers[i] < pulses->log.total ? *numbers[i] : pulses->log.total;
}

/* Empty the slices that the log can fill again, or all. Returns the time from which it must. */
static int64_t clear_for_recount(ka_channel *channel, const ka_binning *binning, bool keep_older)
{
    int64_t from_ns = ka_channel_logged_from_ns(channel), slice_ns = binning->slice_ns;
    if (keep_older)
        from_ns = from_ns > channel->pulses->calibration.since_ns
                      ? (from_ns + slice_ns - 1) / slice_ns * slice_ns
                      : ka_ring_start_ns(channel->rings[0]);
    else if (!from_ns)
        from_ns = channel->pulses->log.lost_ns;
    for (size_t line = 0; line < binning->line_count; line++) {
        ka_ring *ring = channel->rings[line];
        int64_t head_ns = ka_ring_head(ring) * slice_ns;
        if (keep_older) {
            ka_ring_clear_from(ring, from_ns / slice_ns);
        } else {
            ka_ring_clear(ring);
            ka_ring_advance(ring, head_ns);
        }
    }
    return from_ns;
}

void ka_channel_recount(ka_channel *channel, const ka_binning *binning, const ka_calibration *calibration,
                        uint64_t converted, bool keep_older)
{
    ka_pulses *pulses = channel->pulses;
    const ka_calibration old = pulses->calibration;
    pulses->calibration = *calibration;
    pulses->unsaved = channel->touched = channel->unsaved = true;
    tidy_gains(pulses);
    int64_t from_ns = clear_for_recount(channel, binning, keep_older);
    /* In a slice that has lost pulses from the log, only those that had no calibration of their own change.
     */
    bool all_change = (old.state == KA_CALIBRATION_NONE) != (calibration->state == KA_CALIBRATION_NONE);
    for (uint64_t i = ka_pulse_log_first(&pulses->log); i < pulses->log.total; i++) {
        const ka_pulse *pulse = ka_pulse_log_at(&pulses->log, i);
        bool cleared = pulse->time_ns >= from_ns;
        if (!cleared && i < pulses->seen && !all_change)
            continue;
        ka_reading before = ka_read_pulse(&old, pulse, i < pulses->converted),
                   after =
                       ka_read_pulse(ka_pulses_calibration_at(pulses, pulse->time_ns), pulse, i < converted);
        if (pulse->time_ns >= old.since_ns)
            move_fate(channel, binning, before, after);
        if (i >= pulses->log.window_from && (cleared || keep_older))
            enter(channel, binning, pulse->time_ns, cleared ? NULL : &before, after);
    }
    pulses->converted = converted;
}

void ka_channel_calibrate(ka_channel *channel, const ka_binning *binning, const ka_calibration *calibration,
                          bool refinement)
{
    ka_channel_recount(channel, binning, calibration, channel->pulses->log.total, refinement);
    if (!refinement)
        ka_channel_forget_fits(channel, binning);
}

typedef struct {
    ka_ring *ring;
    const ka_histogram *bins;
} rebinning;

static void count_again(void *context, int64_t time_ns, double energy_ev, bool cut)
{
    const rebinning *into = context;
    ka_ring_add(into->ring, time_ns, cut ? KA_CUT_BIN : ka_bin_of(into->bins, energy_ev));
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
                     &(rebinning){ring, bins});
    return ring;
}
