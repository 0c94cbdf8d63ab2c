/* Following a channel through the steps of its gain: which pulses belong to the present gain, and whether the
 * previous calibration stands in while they are too few. */
#include "calibrate/learner.h"
#include "calibrate/runs.h"

#include <stdio.h>
#include <string.h>

enum {
    MAX_STEPS = 12,    /* of the gain, among the pulses of one learning */
    YOUNG_PULSES = 400 /* show a change of 0.02% in a K line */
};

/* A line that keeps this part of its photons is whole. */
#define WHOLE 0.8
/* An old calibration is as good as a new one if its core holds this part as many pulses. */
#define AS_GOOD 0.9
/* A calibration is out of date if it has seen under this part of the pulses. */
#define UP_TO_DATE 0.75
/* A clock that is this far behind the last step has been set back. */
#define CLOCK_SLACK_NS 1e9

/* A run of pulses. */
typedef struct {
    const ka_pulse *first;
    size_t count;
} run;

static run from(run pulses, size_t first)
{
    return first ? (run){pulses.first + first, pulses.count - first} : pulses;
}

static run since(run pulses, int64_t since_ns)
{
    return since_ns ? from(pulses, ka_first_since(pulses.first, pulses.count, since_ns)) : pulses;
}

/* What is known of the gain's steps. */
typedef struct {
    int64_t since_ns;
    uint32_t steps;
    double ratio;
} history;

static history history_of(const ka_calibration *calibration)
{
    return (history){calibration->since_ns, calibration->steps, calibration->step_ratio};
}

static void set_history(ka_calibration *calibration, history gain)
{
    calibration->since_ns = gain.since_ns;
    calibration->steps = gain.steps;
    calibration->step_ratio = gain.ratio;
}

/* Whether the previous calibration should stay, though the pulses have not shown a step. */
static bool keep_previous_calibration(ka_learner *learner, const ka_calibration *previous, run pulses,
                                      bool learned)
{
    if (previous->state == KA_CALIBRATION_USER && !learned)
        return true;
    if (previous->state == KA_CALIBRATION_NONE ||
        (previous->state == KA_CALIBRATION_LEARNED &&
         isnan(ka_calibration_slope_error(previous, learner->options->line->peak_ev))))
        return false;
    double before = previous->core.share * previous->pulses;
    double now = learner->draft.core.share * (double)pulses.count;
    /* A drift in time says nothing of later pulses. */
    bool outrun = previous->drift.knot_count && pulses.count &&
                  previous->learned_ns < pulses.first[pulses.count / 2].time_ns;
    if (learned && (outrun || pulses.count >= previous->pulses || now >= fmin(before / 2, KA_AMPLE_PHOTONS)))
        return false;
    ka_survey sums = ka_survey_pulses(previous, pulses.first, pulses.count, learner->scratch[0]);
    if (learned)
        return (double)sums.inside >= AS_GOOD * now;
    /* The line is still whole, so it is its name that the pulses have overturned. */
    return (double)sums.inside < WHOLE * before || before == 0;
}

static void inherit(ka_learner *learner, const ka_calibration *previous, bool moved)
{
    learner->heritage = moved ? ka_heritage_of(previous) : previous->heritage;
    learner->moved = moved || previous->state == KA_CALIBRATION_NONE;
}

/* Learn the draft from the pulses after the last step, and leave only those in `*pulses`. */
static bool learn_last_gain(ka_learner *learner, run *pulses, const ka_calibration *previous, history *gain)
{
    for (int steps = 0; steps < MAX_STEPS; steps++) {
        ka_step step = {0};
        ka_track result = ka_learn_draft(learner, pulses->first, pulses->count, previous, &step);
        if (result != KA_TRACK_STEPPED)
            return result == KA_TRACK_STEADY;
        /* Pulses that share a time cannot be told apart by it. */
        const ka_sample *sample = &learner->samples[step.sample];
        bool shared = step.sample == 0 || sample[-1].time_ns == sample->time_ns;
        *gain =
            (history){sample->time_ns + (shared && sample->time_ns < INT64_MAX), gain->steps + 1, step.ratio};
        *pulses = since(*pulses, gain->since_ns);
        inherit(learner, previous, true);
    }
    return ka_refuse(learner, "The gain keeps stepping.");
}

static void take_draft(const ka_learner *learner, ka_calibration *calibration, history gain)
{
    memcpy(calibration, &learner->draft, sizeof *calibration);
    if (calibration->core.share * calibration->pulses < KA_AMPLE_PHOTONS)
        calibration->heritage = learner->heritage;
    set_history(calibration, gain);
}

/* Learn from all the pulses since the calibration's last step, and follow any later steps among them. */
static void learn_on(ka_learner *learner, run pulses, ka_calibration *calibration)
{
    const history before = history_of(calibration);
    history gain = before;
    pulses = since(pulses, gain.since_ns);
    inherit(learner, calibration, false);
    bool learned = learn_last_gain(learner, &pulses, calibration, &gain);
    bool calibrated = calibration->state != KA_CALIBRATION_NONE, stepped = gain.steps != before.steps;
    if (learner->out_of_memory) {
        if (!calibrated)
            snprintf(calibration->reason, sizeof calibration->reason, "Memory ran out while learning.");
        return;
    }
    if (calibration->state == KA_CALIBRATION_LEARNED && calibration->core.rms_ev > 0 && !stepped &&
        pulses.count > 0 &&
        (calibration->learned_ns < pulses.first->time_ns ||
         calibration->learned_ns > pulses.first[pulses.count - 1].time_ns)) {
        double ratio = ka_gain_change(learner, calibration, pulses.first, pulses.count);
        stepped = ratio != 1;
        if (stepped) {
            gain = (history){pulses.first->time_ns, gain.steps + 1, ratio};
            inherit(learner, calibration, true);
        }
    }

    bool inheriting = !calibrated && learner->heritage.power > 0;
    if (!learned && stepped && pulses.count < KA_AMPLE_PHOTONS / 2)
        ka_refuse(learner, "The gain seems to have stepped by %+.2f%%, and the pulses since are too few.",
                  100 * (gain.ratio - 1));
    else if (!learned && inheriting && pulses.count < KA_MIN_PULSES)
        return;
    /* In a spectrum that never had a scale, a change need not be one of gain. */
    if (!learned && !calibrated)
        gain = before;
    bool keep = stepped ? !learned && calibration->state == KA_CALIBRATION_USER
                        : keep_previous_calibration(learner, calibration, pulses, learned);
    if (learned && !keep) {
        take_draft(learner, calibration, gain);
    } else if (!keep) {
        memset(calibration, 0, sizeof *calibration);
        snprintf(calibration->reason, sizeof calibration->reason, "%s", learner->draft.reason);
        calibration->pulses = (uint32_t)pulses.count;
        calibration->vote = learner->draft.vote;
        calibration->heritage = learner->heritage;
    }
    set_history(calibration, gain);
}

/* Whether the calibration has seen most of the pulses since its last step. */
static bool is_up_to_date(const ka_calibration *calibration, run pulses)
{
    pulses = since(pulses, calibration->since_ns);
    size_t seen = calibration->state == KA_CALIBRATION_NONE
                      ? calibration->pulses
                      : ka_first_since(pulses.first, pulses.count, calibration->learned_ns);
    return pulses.count - (seen < pulses.count ? seen : pulses.count) < KA_MIN_PULSES ||
           (double)seen >= UP_TO_DATE * (double)pulses.count;
}

/* Begin a new gain at each mark where the pulses show a change. That is expected, so it counts as no step. */
static void follow_marks(ka_learner *learner, run pulses, ka_calibration *calibration)
{
    const ka_learn_options *options = learner->options;
    for (const ka_learn_mark *mark = options->marks; mark < options->marks + options->mark_count; mark++) {
        size_t first = ka_first_since(pulses.first, pulses.count, mark->time_ns), end = pulses.count;
        if (mark + 1 < options->marks + options->mark_count)
            end = ka_first_since(pulses.first, pulses.count, mark[1].time_ns);
        if (mark->time_ns <= calibration->since_ns || (first == end && !mark->certain))
            continue;
        run earlier = {pulses.first, first};
        if (!mark->certain && !is_up_to_date(calibration, earlier))
            learn_on(learner, earlier, calibration);
        run recent = since((run){pulses.first, end}, calibration->since_ns);
        if (mark->certain ||
            (calibration->state != KA_CALIBRATION_NONE && recent.count >= end - first &&
             ka_changed_at(learner, calibration, recent.first, recent.count - (end - first), recent.count)))
            ka_calibration_hand_on(calibration, mark->time_ns);
    }
}

/* A small change at a mark takes some photons to show, and until then must not be learned as drift. Returns
 * the pulses without those. */
static run before_young_mark(const ka_learn_options *options, run pulses, const ka_calibration *calibration)
{
    int64_t mark_ns = options->mark_count ? options->marks[options->mark_count - 1].time_ns : 0;
    if (mark_ns <= calibration->since_ns || !(calibration->core.rms_ev > 0))
        return pulses;
    size_t young = since(pulses, mark_ns).count, old = since(pulses, calibration->since_ns).count - young;
    return young < old && young < YOUNG_PULSES ? (run){pulses.first, pulses.count - young} : pulses;
}

/* Take a calibration from the latest pulses alone, if they give one. Returns whether they did. */
static bool learn_from_latest(ka_learner *learner, run pulses, ka_calibration *calibration)
{
    history gain = history_of(calibration);
    if (pulses.count < KA_MIN_PULSES)
        return false;
    gain.since_ns = pulses.first->time_ns;
    inherit(learner, calibration, true);
    if (!learn_last_gain(learner, &pulses, calibration, &gain) || learner->out_of_memory)
        return false;
    if (calibration->state != KA_CALIBRATION_NONE) {
        double peak_ev = learner->options->line->peak_ev;
        gain.ratio =
            ka_calibration_height(&learner->draft, peak_ev) / ka_calibration_height(calibration, peak_ev);
        gain.steps = calibration->steps + 1;
        /* It may be another source that has come on. */
        if (fabs(log(gain.ratio)) > KA_NEXT_ELEMENT && ka_calibration_is_assumed(&learner->draft))
            return false;
    }
    take_draft(learner, calibration, gain);
    return true;
}

/* Stray triggers, or a stretch with another source, can lie between two gains and hide the step. */
static void look_past_gap(ka_learner *learner, run pulses, ka_calibration *calibration)
{
    pulses = since(pulses, calibration->since_ns);
    if (calibration->state == KA_CALIBRATION_LEARNED) {
        run lacking = from(pulses, ka_line_gone_from(calibration, pulses.first, pulses.count));
        learn_from_latest(learner, from(lacking, ka_peak_arrives_at(learner, lacking.first, lacking.count)),
                          calibration);
    } else if (calibration->state == KA_CALIBRATION_NONE) {
        const ka_learn_options *options = learner->options;
        run marked =
            options->mark_count ? since(pulses, options->marks[options->mark_count - 1].time_ns) : pulses;
        if (marked.count < pulses.count && learn_from_latest(learner, marked, calibration))
            return;
        size_t first =
            calibration->heritage.power > 0 ? ka_peak_arrives_at(learner, pulses.first, pulses.count) : 0;
        if (first >= KA_MIN_PULSES)
            learn_from_latest(learner, from(pulses, first), calibration);
    }
}

/* Leave only the pulses above a floor, if noise triggers crowd the latest or did before. Returns the floor.
 */
static float raise_floor(ka_learner *learner, run *pulses, float before)
{
    float floor = fmaxf(before, ka_find_floor(learner, pulses->first, pulses->count));
    size_t kept = 0;
    for (size_t i = 0; floor > 0 && i < pulses->count; i++)
        if (fabsf(pulses->first[i].height) >= floor)
            learner->admitted[kept++] = pulses->first[i];
    if (kept == 0)
        return 0;
    *pulses = (run){learner->admitted, kept};
    return floor;
}

void ka_calibration_learn(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                          size_t count, ka_calibration *calibration)
{
    learner->options = options;
    learner->others = options->poll;
    if (options->polled)
        ka_poll_add(&learner->others, calibration->vote, -1);
    learner->out_of_memory = false;
    /* A clock that has gone back, as in a second replay, leaves the last step's time meaningless. */
    if (count > 0 && ka_elapsed_ns(pulses[count - 1].time_ns, calibration->since_ns) > CLOCK_SLACK_NS)
        calibration->since_ns = 0;
    run kept = since((run){pulses, count}, calibration->since_ns);
    kept = from(kept, kept.count > KA_MAX_PULSES ? kept.count - KA_MAX_PULSES : 0);
    float floor = raise_floor(learner, &kept, calibration->floor);
    ka_list_candidates(&learner->candidates, options);

    const ka_element_vote vote = calibration->vote;
    follow_marks(learner, kept, calibration);
    learn_on(learner, before_young_mark(options, kept, calibration), calibration);
    look_past_gap(learner, kept, calibration);
    calibration->floor = floor;
    /* A whole array's first few photons after a step would otherwise outvote all that it knew of its source.
     */
    if (calibration->heritage.power > 0 && since(kept, calibration->since_ns).count < YOUNG_PULSES)
        calibration->vote = vote;
}

bool ka_calibration_learn_afresh(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                                 size_t count, ka_calibration *calibration)
{
    ka_calibration fresh = {.vote = calibration->vote};
    set_history(&fresh, history_of(calibration));
    ka_calibration_learn(learner, options, pulses, count, &fresh);
    bool enough = count >= calibration->pulses || (double)count * calibration->core.share >= KA_AMPLE_PHOTONS;
    if (enough)
        *calibration = fresh;
    return enough;
}
