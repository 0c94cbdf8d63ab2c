#include "engine/gain_steps.h"

#include "base/now.h"
#include "measure/quantile.h"

#include <stdlib.h>

/* People mark a change within this long of making it. */
#define MARK_SLACK_NS (60 * KA_SECOND_NS)
/* A step waits so long for a late mark and for the other channels; and longer while many of their lines are
 * in doubt. */
#define HOLD_NS (30 * KA_SECOND_NS)
#define LONG_HOLD_NS (300 * KA_SECOND_NS)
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
    int64_t first_ns; /* the earliest step */
    double ratio;     /* the median */
} census;

static census take_census(ka_engine *engine)
{
    const ka_array *array = &engine->array;
    double *ratios = ka_resize(NULL, array->count + 1, sizeof *ratios);
    census found = {.first_ns = INT64_MAX};
    for (size_t i = 0; array->pulse_count && i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        const ka_pulses *pulses = channel->pulses;
        if (!pulses || channel->disabled || !pulses->log.total)
            continue;
        int64_t step_ns = pulses->gain_step.time_ns - ka_channel_offset_ns(channel);
        /* A gain that settles may make several steps, which are all part of the array's. */
        int64_t array_ns = engine->array_gain_step_ns;
        if (pulses->gain_step.unjudged && (ka_gain_step_is_expected(array, step_ns) ||
                                           (array_ns && llabs(step_ns - array_ns) <= KA_PASSING_ALERT_NS)))
            ka_channel_judge_gain_step(channel, false);
        found.members += pulses->calibration.state != KA_CALIBRATION_NONE || pulses->gain_step.unjudged;
        found.in_doubt += !pulses->gain_step.unjudged &&
                          (pulses->watch.patience > 0 || pulses->converted < pulses->log.total);
        if (!pulses->gain_step.unjudged)
            continue;
        ratios[found.stepped++] = pulses->gain_step.ratio;
        found.first_ns = step_ns < found.first_ns ? step_ns : found.first_ns;
    }
    found.ratio = ka_median(ratios, found.stepped);
    free(ratios);
    return found;
}

static bool must_wait(const census *found, int64_t clock_ns)
{
    double enough = MOST * (double)found->members;
    bool spreading = (double)found->stepped < enough && (double)(found->stepped + found->in_doubt) >= enough;
    return llabs(clock_ns - found->first_ns) < (spreading ? LONG_HOLD_NS : HOLD_NS);
}

void ka_gain_steps_judge(ka_engine *engine)
{
    int64_t clock_ns = ka_sources_clock_ns(&engine->sources), array_ns = engine->array_gain_step_ns;
    if (array_ns && (ka_gain_step_is_expected(&engine->array, array_ns) ||
                     llabs(clock_ns - array_ns) >= KA_PASSING_ALERT_NS + HOLD_NS))
        ka_alerts_clear(engine->host.alerts, KA_ALERT_GAIN_STEP, NULL, ka_engine_wall_ns(engine));
    census found = take_census(engine);
    if (!found.stepped || must_wait(&found, clock_ns))
        return;
    bool shared = found.stepped >= LEAST_ARRAY && (double)found.stepped >= MOST * (double)found.members;
    for (size_t i = 0; i < engine->array.count; i++) {
        ka_channel *channel = engine->array.channels[i];
        if (!channel->pulses || !channel->pulses->gain_step.unjudged)
            continue;
        if (shared)
            engine->array_gain_step_ns = channel->pulses->gain_step.time_ns - ka_channel_offset_ns(channel);
        ka_channel_judge_gain_step(channel, !shared);
    }
    if (!shared)
        return;
    char message[160];
    snprintf(
        message, sizeof message,
        "the gain of the whole array has stepped with no mark: %zu of %zu channels so far, by about %+.3g%%",
        found.stepped, found.members, 100 * (found.ratio - 1));
    ka_alerts_raise(engine->host.alerts, KA_ALERT_GAIN_STEP, NULL, message, ka_engine_wall_ns(engine));
}
