#include "channel/open_step.h"

#include "proto/wire/calibration.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SPILLED_AT_ONCE = 256 };

/* A mark is seldom set at the very moment of a change. Pulses of another gain at either end of a step are its
 * neighbour's, unless they are this share of the step's. */
#define LEAST_SHARE 0.25

static int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static int64_t own_end_ns(const ka_channel *channel, const ka_step_entry *entry)
{
    return entry->end_ns == INT64_MAX ? INT64_MAX : ka_channel_own_time(channel, entry->end_ns);
}

/* A new channel joins the step of its first event, unless that is closed. */
static const ka_step_entry *entry_of(ka_array *array, ka_channel *channel, int64_t time_ns)
{
    const ka_timeline *timeline = &array->timeline;
    const ka_step_entry *entry = channel->step ? ka_timeline_find(timeline, channel->step) : NULL;
    if (entry)
        return entry;
    entry = time_ns ? ka_timeline_at(timeline, time_ns) : &timeline->entries[timeline->current];
    size_t index = ka_timeline_index(timeline, entry);
    if (index < timeline->unclosed)
        entry = &timeline->entries[timeline->unclosed];
    channel->step = entry->id;
    channel->step_from_ns = entry->start_ns;
    channel->step_to_ns = own_end_ns(channel, entry);
    return entry;
}

/* --- Energies --- */

/* The window's slices from one on. */
static ka_tally window_from(const ka_channel *channel, int64_t slice, double *counts)
{
    return slice > 0 ? ka_ring_slices(channel->rings[0], slice, INT64_MAX, counts)
                     : ka_ring_window(channel->rings[0], counts);
}

/* Make the step's counts these. */
static void set_energies(ka_channel *channel, const double *counts, size_t bins, uint64_t events)
{
    double *window = ka_resize(NULL, bins, sizeof *window);
    channel->carried->events = (int64_t)events - (int64_t)window_from(channel, 0, window).events;
    for (size_t bin = 0; bin < bins; bin++)
        channel->carried->counts[bin] = (int32_t)fmin(counts[bin] - window[bin], INT32_MAX);
    free(window);
}

/* The energies of a span that are still in the window: exact while the log reaches, and otherwise the whole
 * slices inside it. The widened bins can come only from the log. */
static ka_step_histogram kept_energies(const ka_channel *channel, const ka_binning *binning, int64_t from_ns,
                                       int64_t to_ns)
{
    ka_step_histogram kept = ka_step_histogram_new(binning, channel->number);
    kept.snapshot.height = KA_HEIGHT_ENERGY;
    if (from_ns > channel->last_ns)
        return kept;
    ka_channel_visit(channel, from_ns, to_ns, ka_step_histogram_count, &kept);
    int64_t slice_ns = binning->slice_ns, start_ns = ka_ring_start_ns(channel->rings[0]);
    if (ka_channel_logged_from_ns(channel) <= from_ns)
        return kept;
    int64_t first = from_ns <= start_ns ? 0 : (from_ns - 1) / slice_ns + 1;
    int64_t last = to_ns > channel->last_ns ? INT64_MAX : to_ns / slice_ns - 1;
    double *sliced = ka_resize(NULL, kept.bins.bins, sizeof *sliced);
    ka_tally tally = ka_ring_slices(channel->rings[0], first, last, sliced);
    if (tally.events > kept.snapshot.conditions.tally.events) {
        memcpy(kept.counts, sliced, kept.bins.bins * sizeof *sliced);
        kept.snapshot.conditions.tally = tally;
        kept.snapshot.start_ns = later(start_ns, first * slice_ns);
        kept.snapshot.end_ns = last == INT64_MAX ? channel->last_ns : (last + 1) * slice_ns;
    }
    free(sliced);
    return kept;
}

static int64_t energies_start_ns(const ka_channel *channel)
{
    int64_t first_ns = channel->carried->first_ns;
    return later(channel->step_from_ns, first_ns ? first_ns : ka_ring_start_ns(channel->rings[0]));
}

/* Put into the usual bins of `step` the step's energies before a time, less those `after` it if there are
 * any.
 */
static void count_energies(const ka_channel *channel, int64_t to_ns, const ka_step_histogram *after,
                           ka_step_histogram *step)
{
    const ka_carried *carried = channel->carried;
    int64_t events = (int64_t)window_from(channel, 0, step->counts).events + carried->events -
                     (after ? (int64_t)after->snapshot.conditions.tally.events : 0);
    for (size_t bin = 0; bin < step->bins.bins; bin++) {
        double count = step->counts[bin] + carried->counts[bin] - (after ? after->counts[bin] : 0);
        step->counts[bin] = count > 0 ? count : 0;
    }
    step->snapshot.height = KA_HEIGHT_ENERGY;
    step->snapshot.conditions.tally.events = (uint64_t)later(events, 0);
    step->snapshot.start_ns = events > 0 ? energies_start_ns(channel) : 0;
    step->snapshot.end_ns = events > 0 ? earlier(to_ns, channel->last_ns) : 0;
}

/* The step's energies before a time. */
static ka_step_histogram step_energies(const ka_channel *channel, const ka_binning *binning, int64_t to_ns)
{
    ka_step_histogram step = kept_energies(channel, binning, channel->step_from_ns, to_ns);
    if (to_ns > channel->last_ns) {
        count_energies(channel, to_ns, NULL, &step);
        return step;
    }
    /* Counts that have left the window cannot be parted at a time among them. */
    if (to_ns <= ka_ring_start_ns(channel->rings[0]) || to_ns <= energies_start_ns(channel))
        return step;

    /* What came after the time is known to the event, or to the slice. */
    ka_step_histogram after = kept_energies(channel, binning, to_ns, INT64_MAX);
    if (ka_channel_logged_from_ns(channel) > to_ns)
        after.snapshot.conditions.tally = window_from(channel, to_ns / binning->slice_ns, after.counts);
    count_energies(channel, to_ns, &after, &step);
    ka_step_histogram_free(&after);
    return step;
}

void ka_channel_carry_energies(ka_channel *channel, const ka_binning *binning,
                               const ka_step_histogram *counts)
{
    ka_step_histogram kept = {0};
    if (!counts) {
        kept = kept_energies(channel, binning, channel->step_from_ns, INT64_MAX);
        counts = &kept;
    }
    set_energies(channel, counts->counts, counts->bins.bins, counts->snapshot.conditions.tally.events);
    channel->carried->first_ns = counts->snapshot.start_ns;
    ka_step_histogram_free(&kept);
}

/* --- Pulses --- */

static ka_step_histogram carried_pulses(const ka_channel *channel, const ka_binning *binning)
{
    const ka_carried *carried = channel->carried;
    ka_step_histogram step = ka_step_histogram_new(binning, channel->number);
    for (size_t bin = 0; bin < 2 * step.bins.bins; bin++)
        step.counts[bin] = carried->counts[bin];
    step.snapshot.conditions.tally = (ka_tally){(uint64_t)carried->events, (uint64_t)carried->cut};
    step.snapshot.start_ns = carried->first_ns;
    step.snapshot.end_ns = carried->last_ns;
    step.snapshot.height = (ka_height)channel->height;
    return step;
}

static void carry_pulses(ka_channel *channel, const ka_step_histogram *step)
{
    const ka_snapshot *snapshot = &step->snapshot;
    ka_carried *carried = channel->carried;
    carried->events = (int64_t)snapshot->conditions.tally.events;
    carried->cut = (int64_t)snapshot->conditions.tally.cut;
    carried->first_ns = snapshot->start_ns;
    carried->last_ns = snapshot->end_ns;
    for (size_t bin = 0; bin < 2 * step->bins.bins; bin++)
        carried->counts[bin] = (int32_t)fmin(step->counts[bin], INT32_MAX);
}

typedef struct {
    int64_t from_ns, to_ns;
    const ka_calibration *calibration; /* of most of the pulses in it */
} own_span;

static uint64_t count_between(const ka_pulse_log *log, int64_t from_ns, int64_t to_ns)
{
    return from_ns < to_ns ? ka_pulse_log_find(log, to_ns) - ka_pulse_log_find(log, from_ns) : 0;
}

/* A step's span, less any neighbour's gain at its ends. `carried` of its pulses have left the log. */
static own_span trim_to_own_gains(const ka_pulses *pulses, int64_t from_ns, int64_t to_ns, uint64_t carried)
{
    own_span own = {from_ns, to_ns, ka_pulses_calibration_at(pulses, to_ns - 1)};
    uint64_t all = count_between(&pulses->log, from_ns, to_ns), left = all, most = 0;
    for (int64_t end_ns = to_ns, start_ns; left && end_ns > from_ns; end_ns = start_ns) {
        const ka_calibration *gain = ka_pulses_calibration_at(pulses, end_ns - 1);
        start_ns = later(gain->since_ns, from_ns);
        uint64_t count = count_between(&pulses->log, start_ns, end_ns);
        bool few = (double)count < LEAST_SHARE * (double)(all + carried) && count < all;
        uint64_t weight = count + (count && gain->state != KA_CALIBRATION_NONE ? all : 0);
        if (few && left == all) {
            own.to_ns = start_ns;
        } else if (few && count == left && !carried) {
            own.from_ns = end_ns;
        } else if (weight > most) {
            most = weight;
            own.calibration = gain;
        }
        left -= count < left ? count : left;
    }
    return own;
}

/* Add the logged pulses of a span, from number `first` on, to what `step` has. Returns their calibration. */
static const ka_calibration *add_pulses(const ka_channel *channel, const ka_binning *binning, uint64_t first,
                                        int64_t from_ns, int64_t to_ns, ka_step_histogram *step)
{
    const ka_pulses *pulses = channel->pulses;
    own_span own = trim_to_own_gains(pulses, from_ns, to_ns, step->snapshot.conditions.tally.events);
    ka_pulses_visit(pulses, first, pulses->log.total, own.from_ns, own.to_ns, ka_step_histogram_count, step);
    ka_step_histogram_calibrated(step, own.calibration, binning->peak_ev);
    step->snapshot.height = (ka_height)channel->height;
    return own.calibration;
}

/* --- Both --- */

/* The channel's counts in the step that it is in. `*calibration` is NULL for energies. */
static ka_step_histogram present_counts(const ka_channel *channel, const ka_binning *binning,
                                        const ka_calibration **calibration)
{
    *calibration = NULL;
    if (!channel->pulses)
        return channel->carried ? step_energies(channel, binning, channel->step_to_ns)
                                : ka_step_histogram_new(binning, channel->number);
    /* Pulses that have left the log cannot be parted at a time among them. */
    ka_step_histogram step = channel->carried->last_ns < channel->step_to_ns
                                 ? carried_pulses(channel, binning)
                                 : ka_step_histogram_new(binning, channel->number);
    *calibration = add_pulses(channel, binning, channel->pulses->step_first, channel->step_from_ns,
                              channel->step_to_ns, &step);
    return step;
}

static ka_step_histogram span_counts(const ka_channel *channel, const ka_binning *binning, int64_t from_ns,
                                     int64_t to_ns, const ka_calibration **calibration)
{
    *calibration = NULL;
    if (!channel->pulses)
        return kept_energies(channel, binning, from_ns, to_ns);
    ka_step_histogram span = ka_step_histogram_new(binning, channel->number);
    *calibration =
        add_pulses(channel, binning, ka_pulse_log_window_first(&channel->pulses->log), from_ns, to_ns, &span);
    return span;
}

ka_step_part ka_channel_step_part(const ka_channel *channel, const ka_binning *binning,
                                  const ka_step_entry *entry)
{
    ka_step_part part = {.step = entry->id};
    for (const ka_step_part *kept = channel->parts; kept; kept = kept->next) {
        if (kept->step != entry->id)
            continue;
        ka_buffer_add(&part.histogram, kept->histogram.data, kept->histogram.size);
        if (kept->calibration.size)
            ka_buffer_add(&part.calibration, kept->calibration.data, kept->calibration.size);
        return part;
    }
    const ka_calibration *calibration;
    ka_step_histogram counts =
        entry->id && channel->step == entry->id
            ? present_counts(channel, binning, &calibration)
            : span_counts(channel, binning, ka_channel_own_time(channel, entry->start_ns),
                          own_end_ns(channel, entry), &calibration);
    ka_step_histogram_encode(&counts, &part.histogram);
    ka_step_histogram_free(&counts);
    if (calibration && calibration->state != KA_CALIBRATION_NONE) {
        ka_json_open(&part.calibration, NULL, '{');
        ka_calibration_write(&part.calibration, calibration);
        ka_json_close(&part.calibration, '}');
    }
    return part;
}

/* Move a channel from its step into the next. With `keep`, its part waits for the step to close. */
static void leave_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry, bool keep)
{
    if (keep && entry->counted && !entry->closed && channel->carried) {
        ka_step_part *part = ka_allocate(1, sizeof *part);
        *part = ka_channel_step_part(channel, &array->binning, entry);
        part->next = channel->parts;
        channel->parts = part;
    }
    ka_pulses *pulses = channel->pulses;
    bool all_later = !channel->carried || channel->carried->first_ns >= channel->step_to_ns;
    while (pulses && pulses->step_first < pulses->log.total &&
           ka_pulse_log_at(&pulses->log, pulses->step_first)->time_ns < channel->step_to_ns)
        pulses->step_first++;
    channel->step = entry[1].id;
    channel->step_from_ns = entry[1].epoch == entry->epoch ? channel->step_to_ns : 0;
    channel->step_to_ns = own_end_ns(channel, &entry[1]);
    channel->unsaved = true;
    if (!all_later && pulses)
        ka_channel_clear_carried(channel, &array->binning);
    else if (!all_later)
        ka_channel_carry_energies(channel, &array->binning, NULL);
}

void ka_array_close_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry)
{
    ka_channel_drop_part(channel, entry->id);
    if (channel->step == entry->id)
        leave_step(array, channel, entry, false);
}

static void leave_steps_before(ka_array *array, ka_channel *channel, int64_t time_ns)
{
    for (const ka_step_entry *entry = entry_of(array, channel, time_ns); time_ns >= channel->step_to_ns;
         entry++)
        leave_step(array, channel, entry, true);
}

void ka_array_leave_ended(ka_array *array, ka_channel *channel)
{
    if (!channel->step)
        return;
    const ka_step_entry *current = &array->timeline.entries[array->timeline.current];
    for (const ka_step_entry *entry = entry_of(array, channel, channel->last_ns); entry < current; entry++)
        leave_step(array, channel, entry, true);
    leave_steps_before(array, channel, channel->last_ns);
}

bool ka_channel_reaches_back(const ka_channel *channel, int64_t time_ns)
{
    const ka_pulse_log *log = channel->pulses ? &channel->pulses->log : NULL;
    if (log)
        return log->total && ka_pulse_log_at(log, ka_pulse_log_first(log))->time_ns <= time_ns;
    return channel->last_ns && ka_ring_start_ns(channel->rings[0]) <= time_ns;
}

void ka_array_follow_timeline(ka_array *array)
{
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        if (!channel->step)
            continue;
        channel->step_to_ns = own_end_ns(channel, entry_of(array, channel, channel->last_ns));
        if (!channel->pulses)
            leave_steps_before(array, channel, channel->last_ns);
    }
}

void ka_array_add_across_steps(ka_array *array, ka_channel *channel, const ka_energy *events, size_t count,
                               uint64_t fates[KA_FATE_COUNT])
{
    for (const ka_energy *event = events; event < events + count; event++) {
        if (event->time_ns >= channel->step_to_ns)
            leave_steps_before(array, channel, event->time_ns);
        uint64_t too_old = fates[KA_FATE_TOO_OLD];
        ka_channel_add_energies(channel, &array->binning, event, 1, fates);
        /* It came too late for its own step, and must stay out of this one. */
        if (event->time_ns < channel->step_from_ns && fates[KA_FATE_TOO_OLD] == too_old) {
            size_t bin = ka_bin_of(&array->binning.bins[0], event->energy_ev);
            channel->carried->events--;
            if (bin != KA_NO_BIN)
                channel->carried->counts[bin]--;
        }
    }
}

static bool must_spill(const ka_pulses *pulses)
{
    return pulses->log.total - pulses->step_first >= KA_MAX_PULSES;
}

/* Seal the oldest pulses of the step, which are about to leave the log. */
static void spill(ka_array *array, ka_channel *channel)
{
    ka_pulses *pulses = channel->pulses;
    leave_steps_before(array, channel, channel->last_ns);
    if (!must_spill(pulses))
        return;
    ka_step_histogram step = carried_pulses(channel, &array->binning);
    own_span own = trim_to_own_gains(pulses, channel->step_from_ns, channel->step_to_ns,
                                     (uint64_t)channel->carried->events);
    ka_pulses_visit(pulses, pulses->step_first, pulses->step_first + SPILLED_AT_ONCE, own.from_ns, own.to_ns,
                    ka_step_histogram_count, &step);
    carry_pulses(channel, &step);
    pulses->step_first += SPILLED_AT_ONCE;
    ka_step_histogram_free(&step);
}

ka_fate ka_array_add_pulse(ka_array *array, ka_channel *channel, const ka_pulse *pulse)
{
    if (!channel->step)
        entry_of(array, channel, pulse->time_ns);
    if (must_spill(channel->pulses))
        spill(array, channel);
    return ka_channel_add_pulse(channel, &array->binning, pulse);
}

ka_step_histogram ka_channel_step_to_resume(const ka_channel *channel, const ka_binning *binning)
{
    const ka_calibration *calibration;
    if (channel->pulses || !channel->carried)
        return present_counts(channel, binning, &calibration);
    ka_step_histogram step = ka_step_histogram_new(binning, channel->number);
    count_energies(channel, INT64_MAX, NULL, &step);
    return step;
}

void ka_array_resume_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry,
                          const ka_step_histogram *counts)
{
    const ka_binning *binning = &array->binning;
    channel->step = entry->id;
    channel->step_from_ns = entry->start_ns;
    channel->step_to_ns = own_end_ns(channel, entry);
    if (channel->pulses && counts) {
        carry_pulses(channel, counts);
        channel->pulses->step_first = channel->pulses->log.total;
    } else if (channel->pulses) {
        ka_step_histogram window = ka_step_histogram_new(binning, channel->number);
        int64_t first = (entry->start_ns + binning->slice_ns - 1) / binning->slice_ns;
        window.snapshot.conditions.tally = window_from(channel, first, window.counts);
        if (window.snapshot.conditions.tally.events) {
            window.snapshot.start_ns = later(first * binning->slice_ns, ka_ring_start_ns(channel->rings[0]));
            window.snapshot.end_ns = channel->last_ns;
        }
        carry_pulses(channel, &window);
        ka_step_histogram_free(&window);
    } else if (channel->carried) {
        ka_channel_carry_energies(channel, binning, counts);
    }
}

void ka_array_restart_channel(ka_array *array, ka_channel *channel)
{
    ka_array_leave_ended(array, channel);
    ka_step_histogram step = ka_channel_step_to_resume(channel, &array->binning);
    ka_channel_restart(channel, &array->binning);
    /* Its times are the old clock's, and would pass for later than any mark. */
    step.snapshot.start_ns = step.snapshot.end_ns = 0;
    if (channel->step)
        ka_array_resume_step(array, channel, entry_of(array, channel, 0), &step);
    channel->step_from_ns = 0;
    ka_step_histogram_free(&step);
}
