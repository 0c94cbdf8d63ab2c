#include "engine/rounds.h"

#include "base/now.h"
#include "channel/strays.h"
#include "engine/learning.h"
#include "engine/record.h"
#include "engine/step_closing.h"
#include "engine/sweep.h"

#include <stdlib.h>

/* Restored channels that have had no event in this long of the others' are dropped. */
#define LEFT_OVER_NS (60 * KA_SECOND_NS)

static bool is_left_over(const void *context, const ka_channel *channel)
{
    (void)context;
    return ka_channel_is_left_over(channel) && !ka_channel_has_users_calibration(channel);
}

static bool is_retired(const void *context, const ka_channel *channel)
{
    return !channel->feed && is_left_over(context, channel);
}

static void drop_left_overs(ka_engine *engine)
{
    int64_t now_ns = ka_sources_clock_ns(&engine->sources);
    if (!engine->first_event_ns && engine->array.has_events)
        engine->first_event_ns = now_ns;
    size_t removed = engine->first_event_ns && llabs(now_ns - engine->first_event_ns) >= LEFT_OVER_NS
                         ? ka_array_remove(&engine->array, is_left_over, NULL)
                         : 0;
    if (removed)
        ka_log(KA_LOG_INFO, "dropped %zu restored channels that have had no events since the start", removed);
}

/* A native source has no way to say that it has renumbered its channels. */
static void drop_replaced(ka_engine *engine, const ka_source *source)
{
    size_t retired = source->feed.exclusive ? 0 : ka_array_retire_replaced(&engine->array, &source->feed);
    if (!retired)
        return;
    ka_log(KA_LOG_INFO, "%s: dropped %zu silent channels, since others have come in their place",
           source->name, retired);
    ka_array_remove(&engine->array, is_retired, NULL);
}

static void announce_clock_step(ka_engine *engine, ka_source *source)
{
    const ka_feed *feed = &source->feed;
    if (feed->steps == source->announced_steps) {
        if (source->stepped_ns && llabs(feed->clock.now_ns - source->stepped_ns) >= KA_PASSING_ALERT_NS)
            ka_alerts_clear(engine->host.alerts, KA_ALERT_CLOCK_STEP, source->name,
                            ka_engine_wall_ns(engine));
        return;
    }
    char message[512];
    source->announced_steps = feed->steps;
    source->stepped_ns = feed->clock.now_ns;
    snprintf(message, sizeof message, "the clock of %s stepped by %+.1f s and stayed%s", source->name,
             (double)feed->step_ns * 1e-9, feed->kept_windows ? "" : ", so a new window has opened");
    ka_alerts_raise(engine->host.alerts, KA_ALERT_CLOCK_STEP, source->name, message,
                    ka_engine_wall_ns(engine));
    ka_engine_mark(engine, feed->resumed_ns, KA_MARK_CLOCK, -1, message);
}

static int64_t next_multiple(int64_t time_ns, int64_t period_ns)
{
    return (time_ns / period_ns + 1) * period_ns;
}

/* Returns whether its windows must move on. */
static bool follow_source(ka_engine *engine, ka_source *source)
{
    ka_feed *feed = &source->feed;
    ka_array_review_clock(&engine->array, feed, feed->clock.wall_ns);
    announce_clock_step(engine, source);
    int64_t now_ns = feed->clock.now_ns, period_ns = ka_record_period_ns(&engine->array);
    int64_t second_ns = next_multiple(now_ns, KA_ROUND_NS),
            slice_ns = next_multiple(now_ns, engine->array.binning.slice_ns);
    feed->round_ns = second_ns < slice_ns ? second_ns : slice_ns;
    source->recorded_ns = source->recorded_ns ? source->recorded_ns : now_ns;
    if (now_ns / period_ns != source->recorded_ns / period_ns ||
        (now_ns == feed->gap_from_ns && now_ns != source->recorded_ns))
        ka_engine_want_round(engine, KA_ROUND_TICK);
    bool moved = slice_ns != source->slice_end_ns || feed->has_strays;
    source->slice_end_ns = slice_ns;
    return moved;
}

static void begin(ka_engine *engine)
{
    ka_array *array = &engine->array;
    bool moved = engine->round >= KA_ROUND_CHANGE;
    for (size_t i = 0; i < engine->sources.count; i++)
        moved |= follow_source(engine, engine->sources.items[i]);
    for (size_t i = 0; moved && i < array->count; i++)
        ka_channel_advance(array->channels[i], &array->binning);
    ka_steps_follow_clock(engine);
    engine->inbox.round_due = false;
}

static void tick(ka_engine *engine)
{
    drop_left_overs(engine);
    for (size_t i = 0; i < engine->sources.count; i++) {
        ka_source *source = engine->sources.items[i];
        source->recorded_ns = source->feed.clock.now_ns;
        drop_replaced(engine, source);
    }
    ka_sweep_start(engine->sweep, true, engine->round >= KA_ROUND_CHANGE);
}

void ka_round_advance(ka_engine *engine)
{
    switch (engine->stage) {
    case KA_TAKING:
        begin(engine);
        engine->stage = KA_LEARNING;
        ka_learning_round(engine);
        break;
    case KA_LEARNING:
    case KA_CLOSING:
        engine->stage = ka_steps_close_next(engine) ? KA_CLOSING : KA_RECORDING;
        if (engine->stage == KA_RECORDING && engine->round >= KA_ROUND_TICK)
            tick(engine);
        break;
    case KA_RECORDING:
        engine->stage = KA_TAKING;
        engine->round = KA_ROUND_SECOND;
        engine->must_close = false;
        break;
    }
}
