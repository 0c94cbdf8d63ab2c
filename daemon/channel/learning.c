#include "channel/learning.h"

#include "calibrate/runs.h"

#include <math.h>
#include <stdlib.h>

/* A channel learns again when its log has grown by a quarter, but no sooner than this many pulses; or when it
 * has that many and PERIOD_NS of its time has passed, so that slow drift is followed. */
enum { LEAST_NEW_PULSES = 50 };
#define PERIOD_NS INT64_C(60000000000)
/* People wait for the first number, so while it has none and only so many pulses, it tries again sooner. */
enum { FIRST_PULSES = 400, LEAST_NEW_AT_FIRST = 20 };

/* It looks at a mark once it has this many pulses after it, which show all but a small change. */
enum { PULSES_PAST_MARK = 20 };
/* A change at a mark that over a third of the channels show, and at least so many, was made to all. */
enum { LEAST_ARRAY = 3 };
/* Two calibrations take the same peak for the line if its heights differ by less than this part. */
#define SAME_PEAK 0.01
/* Drift that is not yet learned may blur the line by this part of its rms: 2% of the FWHM at Mn K-alpha. */
#define MOST_BLUR 0.04

/* The latest mark that a channel's pulses have passed, on its own clock; 0 for none. */
static int64_t latest_mark_ns(const ka_array *array, const ka_channel *channel)
{
    int64_t offset_ns = ka_channel_own_time(channel, 0);
    const ka_step_entry *entry = ka_timeline_at(&array->timeline, channel->last_ns - offset_ns);
    return entry->label ? entry->start_ns + offset_ns : 0;
}

ka_array_evidence ka_array_weigh_evidence(const ka_array *array, const ka_learn_options *options)
{
    ka_array_evidence evidence = {.options = *options};
    const ka_step_entry *step = &array->timeline.entries[array->timeline.current];
    size_t changed = 0;
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        if (!channel->pulses || channel->disabled)
            continue;
        ka_poll_add(&evidence.options.poll, channel->pulses->calibration.vote, 1);
        changed += step->label && channel->pulses->calibration.since_ns == step->start_ns;
    }
    evidence.consensus = ka_poll_consensus(&evidence.options.poll);
    if (changed >= LEAST_ARRAY && 3 * changed > array->pulse_count)
        evidence.changed_mark_ns = step->start_ns;
    return evidence;
}

bool ka_channel_has_unseen(const ka_channel *channel, int64_t before_ns)
{
    const ka_pulses *pulses = channel->pulses;
    return pulses && pulses->log.total > pulses->seen &&
           ka_pulse_log_at(&pulses->log, pulses->seen)->time_ns < ka_channel_own_time(channel, before_ns);
}

/* Whether its gain was drifting so fast when it last learned that the pulses since would blur its line. */
static bool has_drifted(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    const ka_calibration *calibration = &pulses->calibration;
    double unseen = (double)(pulses->log.total - pulses->seen);
    if (!calibration->drift.knot_count || unseen < PULSES_PAST_MARK)
        return false;
    double drift_ev = calibration->core.mean_ev *
                      ka_calibration_unseen_drift(calibration, channel->last_ns - pulses->learned_ns);
    /* The unseen pulses lie evenly along that drift. */
    double blur_ev2 = drift_ev * drift_ev / 3 * unseen / (unseen + calibration->pulses);
    return calibration->core.rms_ev > 0 && blur_ev2 > pow(MOST_BLUR * calibration->core.rms_ev, 2);
}

static uint64_t count_since(const ka_pulse_log *log, int64_t time_ns)
{
    return log->total - ka_pulse_log_find(log, time_ns);
}

void ka_array_raise_doubts(const ka_array *array, ka_channel *channel, const ka_array_evidence *evidence)
{
    int64_t mark_ns = evidence->changed_mark_ns;
    if (has_drifted(channel) ||
        (channel->pulses->log.total && channel->pulses->calibration.since_ns < mark_ns &&
         latest_mark_ns(array, channel) == mark_ns))
        ka_pulses_doubt(channel->pulses, KA_LEARN_IN_TURN);
}

ka_urgency ka_array_urgency(const ka_array *array, const ka_channel *channel,
                            const ka_array_evidence *evidence, bool finish)
{
    const ka_pulses *pulses = channel->pulses;
    const ka_calibration *calibration = &pulses->calibration;
    uint64_t unseen = pulses->log.total - pulses->seen;
    int64_t mark_ns = latest_mark_ns(array, channel);
    if (!pulses->log.total)
        return KA_LEARN_NOT_YET;
    if (pulses->doubt == KA_LEARN_NOW || unseen >= KA_MOST_UNSEEN)
        return KA_LEARN_NOW;
    bool due =
        pulses->doubt || pulses->log.total >= pulses->due_at ||
        (channel->last_ns - pulses->learned_ns > PERIOD_NS && unseen >= LEAST_NEW_PULSES) ||
        (unseen && mark_ns > pulses->examined_ns && count_since(&pulses->log, mark_ns) >= PULSES_PAST_MARK) ||
        (array->timeline.unclosed < array->timeline.current &&
         ka_channel_has_unseen(channel, array->timeline.entries[array->timeline.current].start_ns)) ||
        (evidence->consensus != pulses->consensus && ka_poll_could_sway(evidence->consensus, calibration));
    return finish && (due || unseen) ? KA_LEARN_NOW : due ? KA_LEARN_IN_TURN : KA_LEARN_NOT_YET;
}

bool ka_array_wants_preview(const ka_array *array, const ka_channel *channel,
                            const ka_array_evidence *evidence)
{
    const ka_pulses *pulses = channel->pulses;
    bool gains_little = pulses->calibration.state != KA_CALIBRATION_NONE &&
                        pulses->calibration.pulses == KA_MAX_PULSES && pulses->converted == pulses->log.total;
    return !gains_little && ka_array_urgency(array, channel, evidence, true);
}

uint64_t ka_channel_learning_size(const ka_channel *channel)
{
    return count_since(&channel->pulses->log, channel->pulses->calibration.since_ns);
}

/* Give the options the latest marks that the channel has passed. */
static void list_marks(const ka_array *array, const ka_channel *channel, int64_t changed_mark_ns,
                       ka_learn_options *options)
{
    const ka_timeline *timeline = &array->timeline;
    int64_t offset_ns = ka_channel_own_time(channel, 0);
    const ka_step_entry *last = ka_timeline_at(timeline, channel->last_ns - offset_ns), *entry = last + 1;
    while (entry > timeline->entries + timeline->first_live + 1 && last + 1 - entry < KA_MAX_LEARN_MARKS)
        entry--;
    for (; entry <= last; entry++)
        options->marks[options->mark_count++] =
            (ka_learn_mark){entry->start_ns + offset_ns, entry->start_ns == changed_mark_ns};
}

static void keep_earlier(void *context, const ka_calibration *calibration, const ka_pulse *pulses,
                         size_t count)
{
    (void)pulses, (void)count;
    ka_learned *learned = context;
    const ka_calibration *next =
        learned->earlier_count ? &learned->earlier[learned->earlier_count - 1] : &learned->calibration;
    if (calibration->since_ns < next->since_ns && learned->earlier_count < KA_KEPT_GAINS)
        learned->earlier[learned->earlier_count++] = *calibration;
}

void ka_array_learn(const ka_array *array, const ka_channel *channel, const ka_array_evidence *evidence,
                    ka_learner *learner, ka_learned *learned)
{
    const ka_pulses *own = channel->pulses;
    const ka_calibration *before = &own->calibration;
    ka_pulse *pulses = ka_resize(NULL, own->log.total - ka_pulse_log_first(&own->log), sizeof *pulses);
    size_t count = ka_pulse_log_copy(&own->log, pulses),
           first = ka_first_since(pulses, count, before->since_ns);
    ka_learn_options options = evidence->options;
    options.polled = !channel->disabled;
    options.has_older_counts = own->log.lost_ns > before->since_ns;
    list_marks(array, channel, evidence->changed_mark_ns, &options);
    learned->calibration = *before;
    learned->earlier_count = 0;
    learned->mark_ns = latest_mark_ns(array, channel);
    learned->consensus = evidence->consensus;
    learned->identified_afresh =
        own->identify_afresh &&
        ka_calibration_learn_afresh(learner, &options, pulses, count, &learned->calibration);
    if (!learned->identified_afresh)
        ka_calibration_learn(learner, &options, pulses, count, &learned->calibration);
    ka_visit_runs(learner, &options, (ka_block){pulses, first, count}, before, &learned->calibration,
                  keep_earlier, learned);

    /* A new filter has ended the gain before this one, whose last pulses may still be unseen. */
    if (own->earlier_count && count - first < own->log.total - own->seen) {
        ka_calibration last = own->earlier[own->earlier_count - 1];
        options.mark_count = 0;
        ka_calibration_learn(learner, &options, pulses, first, &last);
        keep_earlier(learned, &last, pulses, first);
    }
    free(pulses);
}

static bool takes_another_peak(const ka_calibration *old, const ka_learned *learned, double peak_ev)
{
    const ka_calibration *new = &learned->calibration;
    return learned->identified_afresh && old->state != KA_CALIBRATION_NONE &&
           !(fabs(log(ka_calibration_height(new, peak_ev) / ka_calibration_height(old, peak_ev))) <
             SAME_PEAK);
}

static bool is_same_gain(const ka_calibration *old, const ka_calibration *new)
{
    return new->steps == old->steps &&new->since_ns == old->since_ns;
}

bool ka_channel_take_learned(ka_channel *channel, const ka_binning *binning, const ka_learned *learned)
{
    ka_pulses *pulses = channel->pulses;
    const ka_calibration *old = &pulses->calibration, *new = &learned->calibration;
    bool stepped = new->steps > old->steps, other_peak = takes_another_peak(old, learned, binning->peak_ev);
    bool lost = old->state != KA_CALIBRATION_NONE && new->state == KA_CALIBRATION_NONE;
    if (other_peak)
        ka_channel_clear_carried(channel, binning);
    if (stepped)
        pulses->gain_step = (ka_gain_step){new->since_ns, new->step_ratio, true, pulses->gain_step.alerted};
    ka_pulses_keep_gain(pulses, old);
    for (size_t i = learned->earlier_count; i--;)
        ka_pulses_keep_gain(pulses, &learned->earlier[i]);
    ka_channel_calibrate(channel, binning, new, is_same_gain(old, new) && !other_peak && !lost);

    uint64_t young =
        count_since(&pulses->log, new->since_ns > learned->mark_ns ? new->since_ns : learned->mark_ns);
    if (count_since(&pulses->log, learned->mark_ns) >= PULSES_PAST_MARK)
        pulses->examined_ns = learned->mark_ns;
    pulses->seen = pulses->log.total;
    pulses->learned_ns = channel->last_ns;
    pulses->due_at = pulses->seen + (young / 4 > LEAST_NEW_PULSES ? young / 4 : LEAST_NEW_PULSES);
    if (new->state == KA_CALIBRATION_NONE && young < FIRST_PULSES)
        pulses->due_at = pulses->seen + LEAST_NEW_AT_FIRST;
    pulses->doubt = KA_LEARN_NOT_YET;
    pulses->consensus = learned->consensus;
    pulses->identify_afresh &= !learned->identified_afresh;
    if (channel->filtering)
        ka_filtering_aim(channel->filtering, new, binning->peak_ev);
    return stepped;
}

struct ka_before_preview {
    ka_calibration calibration;
    uint64_t converted;
};

bool ka_channel_preview(ka_channel *channel, const ka_binning *binning, const ka_learned *learned)
{
    ka_pulses *pulses = channel->pulses;
    if (!is_same_gain(&pulses->calibration, &learned->calibration) ||
        takes_another_peak(&pulses->calibration, learned, binning->peak_ev))
        return false;
    pulses->before_preview = ka_resize(NULL, 1, sizeof *pulses->before_preview);
    *pulses->before_preview = (struct ka_before_preview){pulses->calibration, pulses->converted};
    ka_channel_recount(channel, binning, &learned->calibration, pulses->log.total, true);
    return true;
}

void ka_channel_end_preview(ka_channel *channel, const ka_binning *binning)
{
    struct ka_before_preview *before = channel->pulses->before_preview;
    ka_channel_recount(channel, binning, &before->calibration, before->converted, true);
    channel->pulses->before_preview = NULL;
    free(before);
}

void ka_channel_reconsider(ka_channel *channel, bool identify_afresh)
{
    channel->pulses->identify_afresh |= identify_afresh;
    if (channel->pulses->log.total)
        ka_pulses_doubt(channel->pulses, KA_LEARN_NOW);
}

void ka_channel_judge_gain_step(ka_channel *channel, bool alert)
{
    channel->pulses->gain_step.unjudged = false;
    channel->pulses->gain_step.alerted += alert;
}
