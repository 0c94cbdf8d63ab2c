#include "channel/learning_queue.h"

#include "proto/base/bytes.h"

#include <math.h>
#include <string.h>

/* A channel learns again when its log has grown by a quarter, but no sooner than this many pulses; or when it
 * has that many and PERIOD_NS of its time has passed, so that slow drift is followed. */
enum { LEAST_NEW_PULSES = 50 };
#define PERIOD_NS INT64_C(60000000000)

/* It looks at a mark once it has this many pulses after it, which show all but a small change. */
enum { PULSES_PAST_MARK = 20 };
/* Two calibrations take the same peak for the line if its heights differ by less than this part. */
#define SAME_PEAK 0.01
/* Drift that is not yet learned may blur the line by this part of its rms: 2% of the FWHM at Mn K-alpha. */
#define MOST_BLUR 0.04

/* How many pulses of the log its calibration has seen. After a step of the gain, those are only the latest.
 */
static uint64_t learned_from(const ka_pulses *pulses)
{
    return pulses->learned_at < pulses->calibration.pulses ? pulses->learned_at : pulses->calibration.pulses;
}

bool ka_channel_has_drifted(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    const ka_calibration *calibration = &pulses->calibration;
    double unseen = (double)(pulses->log.total - pulses->learned_at);
    if (!calibration->drift.knot_count || unseen < PULSES_PAST_MARK)
        return false;
    double drift_ev = calibration->core.mean_ev *
                      ka_calibration_unseen_drift(calibration, channel->last_ns - pulses->learned_ns);
    /* The unseen pulses lie evenly along that drift. */
    double blur_ev2 = drift_ev * drift_ev / 3 * unseen / (unseen + calibration->pulses);
    return calibration->core.rms_ev > 0 && blur_ev2 > pow(MOST_BLUR * calibration->core.rms_ev, 2);
}

bool ka_channel_is_alarmed(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return pulses && pulses->calibration.state != KA_CALIBRATION_NONE &&
           (pulses->alarmed_at > pulses->learned_at || ka_channel_has_drifted(channel));
}

bool ka_channel_is_behind(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return ka_channel_is_alarmed(channel) ||
           (pulses && pulses->calibration.state != KA_CALIBRATION_NONE && pulses->waiting &&
            pulses->log.total - pulses->learned_at > learned_from(pulses) / 2);
}

bool ka_channel_is_overdue(const ka_channel *channel)
{
    return channel->last_ns - channel->pulses->learned_ns > PERIOD_NS &&
           channel->pulses->log.total - channel->pulses->learned_at >= LEAST_NEW_PULSES;
}

ka_channel *ka_array_next_due(ka_array *array)
{
    ka_buffer *due = &array->due;
    if (array->next_due > due->size / 2) {
        due->size -= array->next_due;
        memmove(due->data, due->data + array->next_due, due->size);
        array->next_due = 0;
    }
    while (array->next_due < due->size) {
        ka_channel *channel = ka_array_find(array, ka_get_u32(due->data, array->next_due));
        array->next_due += sizeof(uint32_t);
        if (!channel || !channel->pulses || !channel->pulses->waiting)
            continue;
        if (ka_channel_has_new_pulses(channel))
            return channel;
        channel->pulses->waiting = false;
    }
    return NULL;
}

/* The latest mark that a channel's pulses have passed, on its own clock; 0 for none. */
static int64_t latest_mark_ns(const ka_array *array, const ka_channel *channel)
{
    int64_t offset_ns = ka_channel_own_time(channel, 0);
    const ka_step_entry *entry = ka_timeline_at(&array->timeline, channel->last_ns - offset_ns);
    return entry->label ? entry->start_ns + offset_ns : 0;
}

bool ka_array_has_passed_mark(const ka_array *array, const ka_channel *channel)
{
    const ka_pulse_log *log = &channel->pulses->log;
    int64_t mark_ns = latest_mark_ns(array, channel);
    return mark_ns > channel->pulses->examined_ns &&
           log->total >= ka_pulse_log_first(log) + PULSES_PAST_MARK &&
           ka_pulse_log_at(log, log->total - PULSES_PAST_MARK)->time_ns >= mark_ns;
}

void ka_array_list_marks(const ka_array *array, const ka_channel *channel, ka_learn_options *options)
{
    const ka_timeline *timeline = &array->timeline;
    int64_t offset_ns = ka_channel_own_time(channel, 0);
    const ka_step_entry *last = ka_timeline_at(timeline, channel->last_ns - offset_ns), *entry = last + 1;
    while (entry > timeline->entries + timeline->first_live + 1 && last + 1 - entry < KA_MAX_LEARN_MARKS)
        entry--;
    for (options->mark_count = 0; entry <= last; entry++)
        options->marks[options->mark_count++] = (ka_learn_mark){entry->start_ns + offset_ns, false};
}

/* Whether counts under the one calibration hold under the other. */
static bool same_scale(const ka_calibration *old, const ka_calibration *new, double peak_ev)
{
    if (old->state == KA_CALIBRATION_NONE || new->state == KA_CALIBRATION_NONE)
        return old->state == new->state;
    return fabs(log(ka_calibration_height(new, peak_ev) / ka_calibration_height(old, peak_ev))) < SAME_PEAK;
}

/* How many of the logged pulses up to number `end` are no older than a time. */
static uint64_t count_since(const ka_pulse_log *log, uint64_t end, int64_t time_ns)
{
    uint64_t low = ka_pulse_log_first(log), high = end;
    while (low < high) {
        uint64_t middle = (low + high) / 2;
        if (ka_pulse_log_at(log, middle)->time_ns < time_ns)
            low = middle + 1;
        else
            high = middle;
    }
    return end > low ? end - low : 0;
}

static ka_learning_outcome take_calibration(ka_channel *channel, const ka_binning *binning,
                                            const ka_learned *learned)
{
    ka_pulses *pulses = channel->pulses;
    const ka_calibration *old = &pulses->calibration, *new = &learned->calibration;
    bool stepped = new->steps > old->steps;
    bool refinement = !stepped && new->since_ns <= old->since_ns &&
                      (old->state == KA_CALIBRATION_NONE) == (new->state == KA_CALIBRATION_NONE);
    if (learned->answers_question) {
        pulses->in_question = false;
        if (!same_scale(old, new, binning->peak_ev)) {
            refinement = false;
            ka_channel_clear_carried(channel, binning);
        }
    }
    if (stepped)
        pulses->gain_step = (ka_gain_step){new->since_ns, new->step_ratio, true, pulses->gain_step.alerted};
    ka_channel_calibrate(channel, binning, new, refinement);
    int64_t young_ns = new->since_ns > learned->mark_ns ? new->since_ns : learned->mark_ns;
    uint64_t growth = count_since(&pulses->log, learned->total, young_ns) / 4;
    if (count_since(&pulses->log, learned->total, learned->mark_ns) >= PULSES_PAST_MARK)
        pulses->examined_ns = learned->mark_ns;
    pulses->learned_at = learned->total;
    pulses->learned_ns = learned->last_ns;
    pulses->due_at = learned->total + (growth > LEAST_NEW_PULSES ? growth : LEAST_NEW_PULSES);
    return stepped ? KA_LEARNED_GAIN_STEP : KA_LEARNED_CALIBRATION;
}

void ka_channel_judge_gain_step(ka_channel *channel, bool alert)
{
    channel->pulses->gain_step.unjudged = false;
    channel->pulses->gain_step.alerted += alert;
}

void ka_array_question(ka_array *array, ka_channel *channel)
{
    channel->learn_stamp++;
    channel->pulses->waiting = false;
    channel->pulses->in_question = true;
    ka_array_reconsider(array, channel);
}

ka_learning_outcome ka_array_take_learned(ka_array *array, ka_channel *channel, const ka_learned *learned)
{
    ka_pulses *pulses = channel->pulses;
    ka_learning_outcome outcome = learned->total > pulses->learned_at
                                      ? take_calibration(channel, &array->binning, learned)
                                      : KA_LEARNED_NOTHING_NEW;
    pulses->waiting &= !learned->queued;
    if (pulses->log.total >= pulses->due_at || pulses->alarmed_at > pulses->learned_at)
        ka_array_make_due(array, channel);
    return outcome;
}

void ka_array_reconsider(ka_array *array, ka_channel *channel)
{
    ka_pulses *pulses = channel->pulses;
    pulses->learned_at -= pulses->learned_at > 0 && pulses->learned_at == pulses->log.total;
    if (pulses->log.total)
        ka_array_make_due(array, channel);
}
