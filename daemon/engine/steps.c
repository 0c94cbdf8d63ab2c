#include "engine/steps.h"

#include "channel/open_step.h"
#include "engine/step_closing.h"

#include <stdlib.h>

typedef struct {
    ka_engine *engine;
    const ka_source *source;      /* of a label; NULL for a note */
    ka_mark mark;                 /* it owns the text */
    int64_t start_ns, arrived_ns; /* the latter by the wall clock */
} new_step;

int64_t ka_engine_clock_ns(const ka_engine *engine)
{
    return ka_sources_clock_ns(&engine->sources);
}

int64_t ka_engine_arrived_ns(const ka_engine *engine)
{
    int64_t clock_ns = ka_engine_clock_ns(engine), latest_ns = clock_ns;
    for (size_t i = 0; clock_ns && i < engine->sources.count; i++) {
        const ka_source *source = engine->sources.items[i];
        /* Those times have not been judged yet, so a far one may be wild. */
        if (source->waiting_bytes && source->arrived_ns > latest_ns &&
            source->arrived_ns - clock_ns <= 2 * KA_MOST_AHEAD_NS)
            latest_ns = source->arrived_ns;
    }
    return latest_ns;
}

static void insert(ka_engine *engine, const ka_mark *mark, int64_t start_ns)
{
    ka_array *array = &engine->array;
    ka_timeline *timeline = &array->timeline;
    ka_step_entry *entry =
        ka_timeline_insert(timeline, start_ns, mark->time_ns, mark->text, mark->kind == KA_MARK_STATE);
    ka_steps_store_entry(engine, entry - 1);
    ka_steps_store_entry(engine, entry);
    /* Both parts of a step that had closed are counted again, from the events that are kept. */
    if (entry[-1].closed) {
        entry[-1].closed = false;
        timeline->unclosed = ka_timeline_index(timeline, entry - 1);
        engine->must_close = true;
    }
    ka_array_follow_timeline(array);
    for (size_t i = 0; i < array->count; i++)
        if (array->channels[i]->pulses && array->channels[i]->pulses->learned_ns >= start_ns)
            ka_channel_reconsider(array->channels[i], false);
    ka_steps_follow_clock(engine);
    if (ka_timeline_index(timeline, entry) <= timeline->current)
        ka_engine_want_round(engine, KA_ROUND_TICK);
}

static bool reaches_back(const ka_array *array, int64_t time_ns)
{
    bool kept = false;
    for (size_t i = 0; i < array->count; i++)
        kept |= ka_channel_reaches_back(array->channels[i], time_ns);
    return kept;
}

static bool begin_step(void *context)
{
    new_step *self = context;
    ka_engine *engine = self->engine;
    const ka_timeline *timeline = &engine->array.timeline;
    ka_mark *mark = &self->mark;
    ka_steps_follow_clock(engine);
    if (self->source && !mark->time_ns) {
        const ka_feed *feed = &self->source->feed;
        self->start_ns = feed->clock.now_ns + 1;
        /* A silent source's clock has stopped, but the label is set now. */
        mark->time_ns = feed->live ? feed->clock.now_ns : self->arrived_ns;
    }
    int64_t current_ns = timeline->entries[timeline->current].start_ns;
    bool splits_ended = !self->source && self->start_ns < current_ns && self->start_ns == mark->time_ns &&
                        timeline->current > timeline->first_live;
    if (splits_ended && !engine->stopping && ka_steps_close_ended(engine))
        return false;
    if (self->source)
        engine->host.mark(engine->host.context, mark);
    /* With none of its events left, a step that has ended stays as it was. */
    if (!splits_ended)
        insert(engine, mark, self->start_ns > current_ns ? self->start_ns : current_ns);
    else if (!engine->stopping && reaches_back(&engine->array, mark->time_ns))
        insert(engine, mark, mark->time_ns);
    free((char *)mark->text);
    free(self);
    return true;
}

static void queue(const new_step *step)
{
    new_step *self = ka_allocate(1, sizeof *self);
    *self = *step;
    self->mark.text = ka_copy_text(step->mark.text);
    ka_inbox_add_call(&step->engine->inbox, begin_step, self);
}

void ka_engine_begin_step(ka_engine *engine, const ka_mark *mark, int64_t start_ns)
{
    queue(&(new_step){engine, NULL, *mark, start_ns, ka_engine_wall_ns(engine)});
}

void ka_engine_take_label(void *engine, ka_source *source, const char *label, int64_t time_ns)
{
    queue(
        &(new_step){engine, source, {time_ns, KA_MARK_STATE, label, -1}, time_ns, ka_engine_wall_ns(engine)});
}
