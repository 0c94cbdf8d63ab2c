#include "channel/channel.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    LOG_PER_600_S = 2048, /* what is left of 64 KiB at the defaults */
    MAX_LOG = 65536,
    RUN = 64,           /* events that are counted together */
    RECENT_PULSES = 200 /* enough to show a high share of cuts */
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

/* Pulses are carried in the widened bins too. */
static size_t carried_bytes(const ka_binning *binning, bool pulses)
{
    return sizeof(ka_carried) + (pulses ? 2 : 1) * binning->bins[0].bins * sizeof(int32_t);
}

size_t ka_channel_bytes(const ka_binning *binning, bool pulses)
{
    size_t bytes =
        sizeof(ka_channel) + carried_bytes(binning, pulses) + ka_trend_bytes(binning->bins[0].bins);
    for (size_t line = 0; line < binning->line_count; line++)
        bytes += ka_ring_bytes(binning->bins[line].bins) + sizeof(ka_latest) + KA_RESULT_JSON_BYTES;
    return bytes + (pulses ? sizeof(ka_pulses) + sizeof(ka_calibration) + KA_MAX_PULSES * sizeof(ka_pulse)
                           : binning->log_capacity * sizeof(ka_logged_energy));
}

ka_channel *ka_channel_new(uint32_t number, uint32_t serial, const ka_binning *binning)
{
    ka_channel *channel = ka_allocate(1, sizeof *channel);
    channel->number = number;
    channel->window_stamp = channel->learn_stamp = (uint64_t)serial << 32;
    channel->touched = channel->unsaved = true;
    channel->place = (ka_place){.column = -1, .row = -1, .x = NAN, .y = NAN};
    channel->latest = ka_allocate(binning->line_count, sizeof *channel->latest);
    for (size_t line = 0; line < binning->line_count; line++)
        channel->rings[line] = ka_ring_new(binning->bins[line].bins, binning->slice_ns);
    return channel;
}

static void free_lines(ka_channel *channel)
{
    for (size_t line = 0; line < KA_MAX_LINES && channel->rings[line]; line++) {
        ka_ring_destroy(channel->rings[line]);
        channel->rings[line] = NULL;
        free(channel->latest[line].json);
    }
    free(channel->latest);
}

static void free_events(ka_channel *channel)
{
    ka_energy_log_resize(&channel->log, 0);
    if (channel->pulses) {
        ka_pulse_log_free(&channel->pulses->log);
        free(channel->pulses->earlier);
    }
    free(channel->pulses);
    channel->pulses = NULL;
    channel->learn_stamp++;
}

void ka_channel_destroy(ka_channel *channel)
{
    free_lines(channel);
    free_events(channel);
    ka_trend_destroy(channel->trend);
    ka_filtering_destroy(channel->filtering);
    free(channel->carried);
    free(channel);
}

void ka_channel_refit(ka_channel *channel, const ka_binning *binning)
{
    for (size_t line = 0; line < binning->line_count; line++)
        channel->latest[line].fitted = false;
    channel->window_stamp++;
    channel->touched = channel->unsaved = true;
}

void ka_channel_forget_fits(ka_channel *channel, const ka_binning *binning)
{
    ka_channel_refit(channel, binning);
    ka_trend_destroy(channel->trend);
    channel->trend = NULL;
    channel->trend_slice = 0;
    channel->has_trend_numbers = false;
    channel->verdict = (ka_trend_verdict){0};
}

void ka_channel_clear_carried(ka_channel *channel, const ka_binning *binning)
{
    free(channel->carried);
    channel->carried = ka_allocate(1, carried_bytes(binning, channel->pulses != NULL));
    ka_ring_carry(channel->rings[0], channel->pulses ? NULL : channel->carried);
}

void ka_channel_reset(ka_channel *channel, const ka_binning *binning)
{
    for (size_t line = 0; line < binning->line_count; line++)
        ka_ring_clear(channel->rings[line]);
    channel->last_before_reset_ns = channel->last_ns ? channel->last_ns : channel->last_before_reset_ns;
    channel->last_ns = channel->joined_ns = 0;
    ka_energy_log_clear(&channel->log);
    if (channel->pulses) {
        channel->pulses->step_first = channel->pulses->log.window_from = channel->pulses->log.total;
        channel->pulses->log.lost_ns = 0;
    }
    ka_channel_clear_carried(channel, binning);
    ka_channel_forget_fits(channel, binning);
}

static void start_pulses(ka_channel *channel)
{
    channel->pulses = ka_allocate(1, sizeof *channel->pulses);
    channel->pulses->due_at = KA_FIRST_LEARNING;
    channel->pulses->unsaved = true;
}

void ka_channel_restart(ka_channel *channel, const ka_binning *binning)
{
    if (channel->pulses) {
        ka_calibration calibration = channel->pulses->calibration;
        unsigned alerted = channel->pulses->gain_step.alerted;
        free_events(channel);
        start_pulses(channel);
        ka_calibration_forget_times(&calibration);
        channel->pulses->calibration = calibration;
        channel->pulses->gain_step.alerted = alerted;
    }
    ka_channel_reset(channel, binning);
}

void ka_channel_set_height(ka_channel *channel, const ka_binning *binning, ka_height height)
{
    if (height == channel->height && height != KA_HEIGHT_AUTO)
        return;
    if (channel->height != KA_HEIGHT_AUTO || height == KA_HEIGHT_ENERGY) {
        free_events(channel);
        ka_channel_reset(channel, binning);
    }
    ka_filtering_destroy(channel->filtering);
    channel->filtering = NULL;
    channel->height = (uint8_t)height;
    if (height == KA_HEIGHT_ENERGY)
        ka_energy_log_resize(&channel->log, binning->log_capacity);
    else if (!channel->pulses)
        start_pulses(channel);
    ka_channel_clear_carried(channel, binning);
}

static inline ka_fate count_energy(ka_channel *channel, const ka_binning *binning, int64_t time_ns,
                                   double energy_ev)
{
    ka_fate fate = KA_FATE_OUT_OF_RANGE;
    for (size_t line = 0; line < binning->line_count; line++) {
        size_t bin = ka_bin_of(&binning->bins[line], energy_ev);
        if (!ka_ring_add(channel->rings[line], time_ns, bin))
            return KA_FATE_TOO_OLD;
        fate = bin == KA_NO_BIN ? fate : KA_FATE_BINNED;
    }
    return fate;
}

static void note_events(ka_channel *channel, size_t count, int64_t last_ns)
{
    channel->events += count;
    channel->touched = true;
    if (last_ns > channel->last_ns)
        channel->last_ns = last_ns;
}

/* The short way, for events that all fall in the slice that is filling. Returns false if they do not. */
static bool add_current(ka_channel *channel, const ka_binning *binning, const ka_energy *events, size_t count,
                        uint64_t fates[KA_FATE_COUNT])
{
    int64_t first_ns = INT64_MAX, last_ns = 0;
    for (size_t i = 0; i < count; i++) {
        first_ns = events[i].time_ns < first_ns ? events[i].time_ns : first_ns;
        last_ns = events[i].time_ns > last_ns ? events[i].time_ns : last_ns;
    }
    if (last_ns - channel->last_ns > binning->window_ns)
        return false;
    for (size_t line = 0; line < binning->line_count; line++) {
        if (!ka_ring_is_filling(channel->rings[line], first_ns, last_ns))
            return false;
    }
    uint64_t in_range = 0; /* a bit for each event */
    for (size_t line = 0; line < binning->line_count; line++) {
        size_t bins[RUN];
        for (size_t i = 0; i < count; i++) {
            bins[i] = ka_bin_of(&binning->bins[line], events[i].energy_ev);
            in_range |= (uint64_t)(bins[i] != KA_NO_BIN) << i;
        }
        ka_ring_add_current(channel->rings[line], first_ns, last_ns, bins, count);
    }
    ka_energy_log log = channel->log;
    for (size_t i = 0; i < count; i++)
        ka_energy_log_add(&log, events[i].time_ns, events[i].energy_ev);
    channel->log = log;
    size_t binned = (size_t)__builtin_popcountll(in_range);
    fates[KA_FATE_BINNED] += binned;
    fates[KA_FATE_OUT_OF_RANGE] += count - binned;
    note_events(channel, count, last_ns);
    return true;
}

void ka_channel_add_energies(ka_channel *channel, const ka_binning *binning, const ka_energy *events,
                             size_t count, uint64_t fates[KA_FATE_COUNT])
{
    for (size_t run; count; events += run, count -= run) {
        run = count < RUN ? count : RUN;
        if (add_current(channel, binning, events, run, fates))
            continue;
        for (const ka_energy *event = events; event < events + run; event++) {
            if (event->time_ns - channel->last_ns > binning->window_ns)
                ka_energy_log_clear(&channel->log); /* before its times can wrap */
            ka_fate fate = count_energy(channel, binning, event->time_ns, event->energy_ev);
            if (fate != KA_FATE_TOO_OLD)
                ka_energy_log_add(&channel->log, event->time_ns, event->energy_ev);
            fates[fate]++;
            note_events(channel, 1, event->time_ns);
        }
    }
}

/* A pulse that is not good gets NaN, which falls in no bin. */
static ka_pulse_fate convert(const ka_pulses *pulses, const ka_pulse *pulse, double *energy_ev)
{
    ka_pulse_fate fate = ka_calibration_apply(&pulses->calibration, pulse, energy_ev);
    if (fate != KA_PULSE_GOOD)
        *energy_ev = NAN;
    return fate;
}

ka_fate ka_channel_add_pulse(ka_channel *channel, const ka_binning *binning, const ka_pulse *pulse)
{
    if (!ka_gate_admits(&channel->pulses->gate, &channel->pulses->calibration, pulse)) {
        note_events(channel, 1, pulse->time_ns);
        return KA_FATE_NOT_PHOTON;
    }
    double energy_ev;
    ka_pulse_fate converted = convert(channel->pulses, pulse, &energy_ev);
    ka_fate fate = converted == KA_PULSE_CUT ? KA_FATE_CUT : KA_FATE_UNCALIBRATED;
    if (converted == KA_PULSE_GOOD) {
        fate = count_energy(channel, binning, pulse->time_ns, energy_ev);
    } else {
        for (size_t line = 0; line < binning->line_count; line++) {
            if (!ka_ring_add(channel->rings[line], pulse->time_ns,
                             fate == KA_FATE_CUT ? KA_CUT_BIN : KA_NO_BIN))
                return KA_FATE_TOO_OLD;
        }
    }
    if (fate == KA_FATE_TOO_OLD)
        return fate;
    ka_pulses *pulses = channel->pulses;
    ka_pulse_log_add(&pulses->log, pulse);
    pulses->uncalibrated += fate == KA_FATE_UNCALIBRATED;
    note_events(channel, 1, pulse->time_ns);
    if (ka_gain_watch_add(&pulses->watch, &pulses->calibration, converted, energy_ev))
        pulses->due_at = pulses->alarmed_at = pulses->log.total;
    return fate;
}

void ka_channel_set_place(ka_channel *channel, const ka_place *place)
{
    channel->place = *place;
}

void ka_channel_advance(ka_channel *channel, const ka_binning *binning)
{
    if (!channel->feed || !channel->last_ns)
        return;
    int64_t start_ns = ka_ring_start_ns(channel->rings[0]);
    int64_t now_ns = channel->feed->clock.now_ns + (channel->apart ? ka_channel_offset_ns(channel) : 0);
    for (size_t line = 0; line < binning->line_count; line++) {
        /* Once a silent channel's window is empty, there is no more news of it. */
        if (ka_ring_advance(channel->rings[line], now_ns) && start_ns <= channel->last_ns)
            channel->touched = channel->unsaved = true;
    }
    int64_t oldest = ka_ring_head(channel->rings[0]) - KA_SLICES + 1;
    if (channel->touched && oldest > 0)
        ka_energy_log_trim(&channel->log, oldest * binning->slice_ns, channel->last_ns);
}

ka_tally ka_channel_recent_pulses(const ka_channel *channel)
{
    return ka_ring_recent(channel->rings[0], RECENT_PULSES);
}

bool ka_channel_is_left_over(const ka_channel *channel)
{
    return channel->restored && !channel->events && !channel->disabled &&
           (!channel->feed || !ka_ring_filled(channel->rings[0]));
}

void ka_channel_retire(ka_channel *channel)
{
    channel->feed = NULL;
    channel->events = 0;
    channel->restored = channel->touched = channel->unsaved = true;
}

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
            bool cut = convert(pulses, pulse, &energy_ev) == KA_PULSE_CUT;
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
    if (convert(pulses, pulse, &energy_ev) == KA_PULSE_CUT)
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

/* The channel's window in other bins or slices. */
static ka_ring *rebinned(const ka_channel *channel, const ka_binning *from, const ka_histogram *bins,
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

void ka_channel_rebin(ka_channel *channel, const ka_binning *from, const ka_binning *to)
{
    ka_ring *rings[KA_MAX_LINES];
    for (size_t line = 0; line < to->line_count; line++)
        rings[line] = rebinned(channel, from, &to->bins[line], to->slice_ns);
    ka_latest first = channel->latest[0];
    channel->latest[0].json = NULL;
    free_lines(channel);
    channel->latest = ka_allocate(to->line_count, sizeof *channel->latest);
    channel->latest[0] = first;
    for (size_t line = 0; line < to->line_count; line++)
        channel->rings[line] = rings[line];
    if (channel->log.capacity)
        ka_energy_log_resize(&channel->log, to->log_capacity);
    ka_channel_refit(channel, to);
    if (from->slice_ns != to->slice_ns || !ka_bins_same(&from->bins[0], &to->bins[0]))
        ka_channel_forget_fits(channel, to);
}
