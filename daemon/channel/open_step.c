#include "channel/open_step.h"

#include "calibrate/stretch.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SPILLED_AT_ONCE = 256 };
/* Pulses that wait for a worker may take this much. Any more are counted under the calibration at hand. */
#define MOST_WAITING_BYTES ((size_t)256 << 20)

ka_step_cut *ka_array_take_cut(ka_array *array, uint32_t step)
{
    ka_step_entry *entry = ka_timeline_find(&array->timeline, step);
    ka_step_cut *cut = entry ? entry->cuts : NULL;
    if (cut) {
        entry->cuts = cut->next;
        array->cut_pulses -= cut->pulse_count;
    }
    return cut;
}

static int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static void set_end(ka_channel *channel, const ka_step_entry *entry)
{
    channel->step_to_ns =
        entry->end_ns == INT64_MAX ? INT64_MAX : ka_channel_own_time(channel, entry->end_ns);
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
    set_end(channel, entry);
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

/* Whether the pulses before the present gain are enough to be the step's own. */
static bool earlier_gain_counts(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    uint64_t count = pulses->log.total - pulses->step_first;
    const ka_pulse *decisive =
        count ? ka_pulse_log_at(&pulses->log,
                                pulses->step_first + (uint64_t)(KA_LEAST_STEP_SHARE * (double)count))
              : NULL;
    return channel->carried->events || (decisive && decisive->time_ns < pulses->calibration.since_ns);
}

/* Count the step's logged pulses up to number `end`. With `seen`, only those that a calibration has seen. */
static void count_pulses(const ka_channel *channel, uint64_t end, bool seen, ka_step_histogram *into)
{
    const ka_pulses *pulses = channel->pulses;
    int64_t from_ns =
        later(channel->step_from_ns, earlier_gain_counts(channel) ? 0 : pulses->calibration.since_ns);
    for (uint64_t i = pulses->step_first; i < end; i++) {
        const ka_pulse *pulse = ka_pulse_log_at(&pulses->log, i);
        const ka_calibration *calibration = ka_channel_calibration_at(channel, pulse->time_ns);
        if (pulse->time_ns < from_ns || pulse->time_ns >= channel->step_to_ns || !calibration ||
            ka_pulse_is_empty(calibration, pulse) || (seen && pulse->time_ns > calibration->learned_ns))
            continue;
        double energy_ev;
        ka_pulse_fate fate = ka_calibration_apply(calibration, pulse, &energy_ev);
        ka_step_histogram_count(into, pulse->time_ns, energy_ev, fate == KA_PULSE_CUT);
    }
}

/* The calibration that says most about a time. */
static const ka_calibration *nearest_calibration(const ka_channel *channel, int64_t time_ns)
{
    const ka_pulses *pulses = channel->pulses;
    bool present =
        pulses->calibration.state != KA_CALIBRATION_NONE && time_ns >= pulses->calibration.since_ns;
    return present || !pulses->earlier ? &pulses->calibration : pulses->earlier;
}

/* Copy the logged pulses of a span, from number `first` on. Returns the first that is later. */
static uint64_t copy_pulses(const ka_channel *channel, uint64_t first, int64_t from_ns, int64_t to_ns,
                            ka_step_cut *cut)
{
    const ka_pulse_log *log = &channel->pulses->log;
    uint64_t next = log->total;
    ka_buffer copies = {0};
    for (uint64_t i = first; i < log->total; i++) {
        const ka_pulse *pulse = ka_pulse_log_at(log, i);
        if (pulse->time_ns >= to_ns && i < next)
            next = i;
        if (pulse->time_ns - KA_MOST_DISORDER_NS >= to_ns)
            break;
        if (cut && pulse->time_ns >= from_ns && pulse->time_ns < to_ns)
            ka_buffer_add(&copies, pulse, sizeof *pulse);
    }
    if (cut && copies.size) {
        cut->pulses = (ka_pulse *)(void *)copies.data;
        cut->pulse_count = copies.size / sizeof *cut->pulses;
        cut->calibration = ka_resize(NULL, 1, sizeof *cut->calibration);
        *cut->calibration = *nearest_calibration(channel, cut->pulses[cut->pulse_count / 2].time_ns);
        memcpy(cut->breaks_ns, channel->pulses->breaks_ns, sizeof cut->breaks_ns);
    }
    return next;
}

static void cut_pulses(const ka_array *array, ka_channel *channel, ka_step_cut *cut)
{
    ka_pulses *pulses = channel->pulses;
    ka_carried *carried = channel->carried;
    int64_t to_ns = channel->step_to_ns;
    /* Pulses that have left the log cannot be parted at a time among them. */
    bool all_later = carried->first_ns >= to_ns, all_earlier = carried->last_ns < to_ns;
    bool crowded = array->cut_pulses * sizeof(ka_pulse) > MOST_WAITING_BYTES;
    if (!all_later && !all_earlier)
        ka_channel_clear_carried(channel, &array->binning);
    if (cut) {
        ka_step_histogram step = all_later ? ka_step_histogram_new(&array->binning, channel->number)
                                           : carried_pulses(channel, &array->binning);
        step.snapshot.height = (ka_height)channel->height;
        if (crowded)
            count_pulses(channel, pulses->log.total, true, &step);
        ka_step_histogram_calibrated(&step, nearest_calibration(channel, step.snapshot.end_ns),
                                     array->binning.peak_ev);
        ka_step_histogram_encode(&step, &cut->histogram);
        ka_step_histogram_free(&step);
    }
    pulses->step_first =
        copy_pulses(channel, pulses->step_first, channel->step_from_ns, to_ns, crowded ? NULL : cut);
    if (!all_later)
        ka_channel_clear_carried(channel, &array->binning);
}

/* --- Both --- */

static ka_step_cut *new_cut(const ka_channel *channel)
{
    ka_step_cut *cut = ka_allocate(1, sizeof *cut);
    *cut = (ka_step_cut){.channel = channel->number};
    return cut;
}

static void cut_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry)
{
    ka_step_cut *cut =
        entry->counted && !entry->closed && !channel->disabled && channel->carried ? new_cut(channel) : NULL;
    bool all_later = false;
    if (channel->pulses) {
        cut_pulses(array, channel, cut);
    } else if (channel->carried) {
        ka_step_histogram step = step_energies(channel, &array->binning, channel->step_to_ns);
        if (cut)
            ka_step_histogram_encode(&step, &cut->histogram);
        ka_step_histogram_free(&step);
        all_later = channel->carried->first_ns >= channel->step_to_ns;
    }
    if (cut) {
        cut->next = entry->cuts;
        array->timeline.entries[ka_timeline_index(&array->timeline, entry)].cuts = cut;
        array->cut_pulses += cut->pulse_count;
    }
    channel->step = entry[1].id;
    channel->step_from_ns = entry[1].epoch == entry->epoch ? channel->step_to_ns : 0;
    channel->unsaved = true;
    set_end(channel, &entry[1]);
    if (!channel->pulses && channel->carried && !all_later)
        ka_channel_carry_energies(channel, &array->binning, NULL);
}

void ka_array_cut_to(ka_array *array, ka_channel *channel, size_t index)
{
    const ka_step_entry *last = &array->timeline.entries[index];
    if (channel->step == last->id || !channel->carried)
        return;
    for (const ka_step_entry *entry = entry_of(array, channel, channel->last_ns); entry < last; entry++)
        cut_step(array, channel, entry);
}

static void cut_past(ka_array *array, ka_channel *channel, int64_t time_ns)
{
    for (const ka_step_entry *entry = entry_of(array, channel, time_ns); time_ns >= channel->step_to_ns;
         entry++)
        cut_step(array, channel, entry);
}

void ka_array_cut_ended(ka_array *array, ka_channel *channel)
{
    ka_array_cut_to(array, channel, array->timeline.current);
    if (channel->step)
        cut_past(array, channel, channel->last_ns);
}

ka_step_cut *ka_array_cut_span(const ka_array *array, const ka_channel *channel, int64_t from_ns,
                               int64_t to_ns)
{
    ka_step_cut *cut = new_cut(channel);
    ka_step_histogram kept;
    if (channel->pulses) {
        const ka_pulse_log *log = &channel->pulses->log;
        uint64_t first = ka_pulse_log_first(log);
        copy_pulses(channel, first > log->window_from ? first : log->window_from, from_ns, to_ns, cut);
        kept = ka_step_histogram_new(&array->binning, channel->number);
        kept.snapshot.height = (ka_height)channel->height;
    } else {
        kept = kept_energies(channel, &array->binning, from_ns, to_ns);
    }
    ka_step_histogram_encode(&kept, &cut->histogram);
    ka_step_histogram_free(&kept);
    return cut;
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
        if (channel->step)
            set_end(channel, entry_of(array, channel, channel->last_ns));
    }
}

void ka_array_add_across_steps(ka_array *array, ka_channel *channel, const ka_energy *events, size_t count,
                               uint64_t fates[KA_FATE_COUNT])
{
    for (const ka_energy *event = events; event < events + count; event++) {
        if (event->time_ns >= channel->step_to_ns)
            cut_past(array, channel, event->time_ns);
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

static void spill(ka_array *array, ka_channel *channel)
{
    ka_pulses *pulses = channel->pulses;
    /* A step that has ended goes whole, so that it is counted under its own calibration. */
    if (channel->last_ns >= channel->step_to_ns)
        cut_past(array, channel, channel->step_to_ns);
    if (!must_spill(pulses))
        return;
    ka_step_histogram step = carried_pulses(channel, &array->binning);
    count_pulses(channel, pulses->step_first + SPILLED_AT_ONCE, true, &step);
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
    ka_fate fate = ka_channel_add_pulse(channel, &array->binning, pulse);
    if (channel->pulses->log.total >= channel->pulses->due_at)
        ka_array_make_due(array, channel);
    return fate;
}

ka_step_histogram ka_channel_step_histogram(const ka_channel *channel, const ka_binning *binning)
{
    ka_step_histogram step;
    if (channel->pulses) {
        step = carried_pulses(channel, binning);
        count_pulses(channel, channel->pulses->log.total, false, &step);
        bool counted = step.snapshot.conditions.tally.events > 0;
        ka_step_histogram_calibrated(&step,
                                     counted ? nearest_calibration(channel, step.snapshot.end_ns)
                                             : &channel->pulses->calibration,
                                     binning->peak_ev);
    } else {
        step = channel->carried ? step_energies(channel, binning, INT64_MAX)
                                : ka_step_histogram_new(binning, channel->number);
    }
    step.snapshot.stale = ka_channel_is_stale(channel);
    return step;
}

ka_step_histogram ka_channel_step_to_resume(const ka_channel *channel, const ka_binning *binning)
{
    if (channel->pulses || !channel->carried)
        return ka_channel_step_histogram(channel, binning);
    ka_step_histogram step = ka_step_histogram_new(binning, channel->number);
    count_energies(channel, INT64_MAX, NULL, &step);
    return step;
}

ka_step_cut *ka_channel_cut_so_far(const ka_channel *channel, const ka_binning *binning)
{
    ka_step_cut *cut = new_cut(channel);
    ka_step_histogram step = ka_channel_step_histogram(channel, binning);
    ka_step_histogram_encode(&step, &cut->histogram);
    ka_step_histogram_free(&step);
    return cut;
}

void ka_array_resume_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry,
                          const ka_step_histogram *counts)
{
    const ka_binning *binning = &array->binning;
    channel->step = entry->id;
    channel->step_from_ns = entry->start_ns;
    set_end(channel, entry);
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
    ka_array_cut_ended(array, channel);
    ka_step_histogram step = ka_channel_step_to_resume(channel, &array->binning);
    ka_channel_restart(channel, &array->binning);
    /* Its times are the old clock's, and would pass for later than any mark. */
    step.snapshot.start_ns = step.snapshot.end_ns = 0;
    if (channel->step)
        ka_array_resume_step(array, channel, entry_of(array, channel, 0), &step);
    channel->step_from_ns = 0;
    ka_step_histogram_free(&step);
}
