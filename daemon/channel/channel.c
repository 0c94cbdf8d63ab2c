#include "channel/channel.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    RUN = 64,           /* events that are counted together */
    RECENT_PULSES = 200 /* enough to show a high share of cuts */
};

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

ka_channel *ka_channel_new(uint32_t number, const ka_binning *binning)
{
    ka_channel *channel = ka_allocate(1, sizeof *channel);
    channel->number = number;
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
        free(channel->pulses->before_preview);
    }
    free(channel->pulses);
    channel->pulses = NULL;
}

void ka_channel_drop_part(ka_channel *channel, uint32_t step)
{
    for (ka_step_part **link = &channel->parts, *part; (part = *link);) {
        if (step && part->step != step) {
            link = &part->next;
            continue;
        }
        *link = part->next;
        ka_buffer_free(&part->histogram);
        ka_buffer_free(&part->calibration);
        free(part);
    }
}

void ka_channel_destroy(ka_channel *channel)
{
    ka_channel_drop_part(channel, 0);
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
    ka_channel_note_events(channel, count, last_ns);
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
            ka_channel_note_events(channel, 1, event->time_ns);
        }
    }
}

void ka_channel_set_place(ka_channel *channel, const ka_place *place)
{
    channel->place = *place;
}

void ka_channel_advance(ka_channel *channel, const ka_binning *binning)
{
    if (!channel->feed || !channel->last_ns)
        return;
    int64_t now_ns = channel->feed->clock.now_ns + (channel->apart ? ka_channel_offset_ns(channel) : 0);
    for (size_t line = 0; line < binning->line_count; line++) {
        if (ka_ring_advance(channel->rings[line], now_ns))
            channel->touched = channel->unsaved = true;
    }
    int64_t oldest = ka_ring_head(channel->rings[0]) - KA_SLICES + 1;
    if (oldest > 0)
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

void ka_channel_rebin(ka_channel *channel, const ka_binning *from, const ka_binning *to)
{
    ka_ring *rings[KA_MAX_LINES];
    for (size_t line = 0; line < to->line_count; line++)
        rings[line] = ka_channel_rebinned(channel, from, &to->bins[line], to->slice_ns);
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
