#include "engine/gain_steps.h"

#include "base/now.h"
#include "channel/learning_queue.h"
#include "measure/quantile.h"

#include <stdlib.h>

/* People mark a change within this long of making it. */
#define MARK_SLACK_NS (60 * KA_SECOND_NS)
/* A step waits for a late mark, and for the other channels: at least so long by the wall clock, and while the
 * events go on, so long in their time. It waits longer while many channels' lines are in doubt. */
#define LEAST_HOLD_NS (3 * KA_SECOND_NS)
#define HOLD_NS (30 * KA_SECOND_NS)
#define LONG_HOLD_NS (300 * KA_SECOND_NS)
/* Steps that follow the array's within this long are part of it: a gain that settles may make several. */
#define SAME_UPSET_NS (600 * KA_SECOND_NS)
/* The share of the channels, and the least number, that speak for the array. Half could be one of two
 * columns. */
#define MOST 0.6
enum { LEAST_ARRAY = 3 };

bool ka_gain_step_is_expected(const ka_array *array, int64_t time_ns)
{
    const ka_step_entry *entry = ka_timeline_at(&array->timeline, time_ns);
    return entry->held || (entry->label && time_ns - entry->start_ns <= MARK_SLACK_NS) ||
           entry->end_ns - time_ns <= MARK_SLACK_NS;
}

typedef struct {
    size_t members, stepped, in_doubt;
    bool learning;
    double ratio; /* the median */
} census;

static census take_census(ka_engine *engine)
{
    const ka_array *array = &engine->array;
    double *ratios = ka_resize(NULL, array->count + 1, sizeof *ratios);
    census found = {0};
    for (size_t i = 0; array->pulse_count && i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        const ka_pulses *pulses = channel->pulses;
        if (!pulses || channel->disabled || !pulses->log.total)
            continue;
        int64_t step_ns = pulses->gain_step.time_ns - ka_channel_offset_ns(channel);
        int64_t upset_ns = engine->gain_hold.upset_ns;
        if (pulses->gain_step.unjudged && (ka_gain_step_is_expected(array, step_ns) ||
                                           (upset_ns && llabs(step_ns - upset_ns) <= SAME_UPSET_NS)))
            ka_channel_judge_gain_step(channel, false);
        found.members += pulses->calibration.state != KA_CALIBRATION_NONE || pulses->gain_step.unjudged;
        found.in_doubt += !pulses->gain_step.unjudged && pulses->watch.patience > 0;
        found.learning |= pulses->waiting;
        if (pulses->gain_step.unjudged)
            ratios[found.stepped++] = pulses->gain_step.ratio;
    }
    found.ratio = ka_median(ratios, found.stepped);
    free(ratios);
    return found;
}

static bool must_wait(ka_gain_hold *hold, const census *found, int64_t clock_ns)
{
    int64_t now_ns = ka_steady_ns();
    if (!hold->holding)
        *hold = (ka_gain_hold){true, now_ns, clock_ns, now_ns, clock_ns, hold->upset_ns};
    if (clock_ns != hold->last_clock_ns)
        hold->moved_ns = now_ns;
    hold->last_clock_ns = clock_ns;
    double enough = MOST * (double)found->members;
    bool spreading = (double)found->stepped < enough && (double)(found->stepped + found->in_doubt) >= enough;
    bool going_on = now_ns - hold->moved_ns < LEAST_HOLD_NS;
    return now_ns - hold->since_ns < LEAST_HOLD_NS || (spreading && !going_on && found->learning) ||
           (going_on && llabs(clock_ns - hold->since_clock_ns) < (spreading ? LONG_HOLD_NS : HOLD_NS));
}

void ka_gain_steps_judge(ka_engine *engine)
{
    ka_gain_hold *hold = &engine->gain_hold;
    if (hold->upset_ns && ka_gain_step_is_expected(&engine->array, hold->upset_ns))
        ka_alerts_clear(engine->host.alerts, KA_ALERT_GAIN_STEP, NULL, ka_wall_ns());
    census found = take_census(engine);
    hold->holding = found.stepped && must_wait(hold, &found, ka_sources_clock_ns(&engine->sources));
    if (!found.stepped || hold->holding)
        return;
    bool shared = found.stepped >= LEAST_ARRAY && (double)found.stepped >= MOST * (double)found.members;
    for (size_t i = 0; i < engine->array.count; i++) {
        ka_channel *channel = engine->array.channels[i];
        if (!channel->pulses || !channel->pulses->gain_step.unjudged)
            continue;
        if (shared)
            hold->upset_ns = channel->pulses->gain_step.time_ns - ka_channel_offset_ns(channel);
        ka_channel_judge_gain_step(channel, !shared);
    }
    if (!shared)
        return;
    char message[160];
    snprintf(
        message, sizeof message,
        "the gain of the whole array has stepped with no mark: %zu of %zu channels so far, by about %+.3g%%",
        found.stepped, found.members, 100 * (found.ratio - 1));
    ka_alerts_raise(engine->host.alerts, KA_ALERT_GAIN_STEP, NULL, message, ka_wall_ns());
}
