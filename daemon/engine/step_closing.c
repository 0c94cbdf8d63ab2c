#include "engine/step_closing.h"

#include "base/now.h"
#include "channel/open_step.h"
#include "engine/step_measure.h"

/* Some channels' events come later than others'. A step waits until all are past its end, but only so long.
 */
#define MOST_WAIT_NS (10 * KA_SECOND_NS)

void ka_steps_store_entry(const ka_engine *engine, const ka_step_entry *entry)
{
    ka_stored_step step = {.entry = *entry};
    step.entry.label = entry->label ? ka_copy_text(entry->label) : NULL;
    engine->host.step(engine->host.context, &step);
}

void ka_steps_follow_clock(ka_engine *engine)
{
    ka_timeline *timeline = &engine->array.timeline;
    int64_t now_ns = ka_sources_clock_ns(&engine->sources);
    if (now_ns && timeline->entries[timeline->current].start_ns - now_ns >
                      ka_clock_leeway_ns(engine->array.binning.window_ns)) {
        ka_timeline_rewind(timeline);
        for (size_t i = timeline->current; i < timeline->count; i++)
            ka_steps_store_entry(engine, &timeline->entries[i]);
    }
    timeline->current = ka_timeline_reached(timeline, now_ns);
}

static bool may_close(const ka_engine *engine, const ka_step_entry *entry)
{
    const ka_array *array = &engine->array;
    bool waited = ka_sources_clock_ns(&engine->sources) - entry->end_ns >= MOST_WAIT_NS ||
                  ka_timeline_index(&array->timeline, entry) < array->timeline.first_live;
    for (size_t i = 0; !engine->must_close && i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        if (!channel->disabled &&
            (ka_channel_has_unseen(channel, entry->end_ns) || (!waited && channel->last_ns < entry->end_ns)))
            return false;
    }
    return true;
}

static void close_entry(void *context, ka_stored_step *step, const ka_step_model *model)
{
    ka_engine *engine = context;
    ka_array *array = &engine->array;
    ka_step_entry *entry = &array->timeline.entries[array->timeline.unclosed];
    for (size_t i = 0; i < array->count; i++)
        ka_array_close_step(array, array->channels[i], entry);
    entry->closed = true;
    while (array->timeline.entries[array->timeline.unclosed].closed)
        array->timeline.unclosed++;
    if (!step) {
        ka_steps_store_entry(engine, entry);
        return;
    }
    step->entry.closed = true;
    entry->empty = step->entry.empty;
    engine->step_model = *model;
    engine->host.step(engine->host.context, step);
}

bool ka_steps_close_next(ka_engine *engine)
{
    const ka_timeline *timeline = &engine->array.timeline;
    const ka_step_entry *entry = &timeline->entries[timeline->unclosed];
    if (timeline->unclosed >= timeline->current || !may_close(engine, entry))
        return false;
    if (entry->counted)
        ka_engine_measure_step(engine, entry, ka_array_enabled(&engine->array), close_entry, engine);
    else
        close_entry(engine, NULL, NULL);
    return true;
}

bool ka_steps_close_ended(ka_engine *engine)
{
    ka_steps_follow_clock(engine);
    engine->must_close = engine->array.timeline.unclosed < engine->array.timeline.current;
    if (engine->must_close)
        ka_engine_want_round(engine, KA_ROUND_SECOND);
    return engine->must_close;
}
