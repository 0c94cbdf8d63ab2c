#include "engine/steps.h"

#include "base/now.h"
#include "channel/learning_queue.h"
#include "channel/open_step.h"
#include "channel/strays.h"
#include "engine/state.h"
#include "engine/tallying.h"

#include <stdlib.h>

/* Some channels' events come later than others'. A step that has ended waits for them until the sources
 * pause; or a little, if all channels are past its end; or at most so long. */
#define PAUSE_NS (KA_SECOND_NS / 2)
#define LITTLE_NS KA_SECOND_NS
#define MOST_WAIT_NS (10 * KA_SECOND_NS)

typedef struct waiter {
    struct waiter *next;
    uint32_t step; /* the one that was open */
    void (*done)(void *context);
    void *context;
} waiter;

struct ka_steps {
    ka_engine *engine;
    size_t closing;      /* steps that are being tallied */
    bool advancing;      /* close_ripe is on the stack */
    size_t ripe, ending; /* entries before the first may be closed; those before the second have ended */
    int64_t ended_ns;    /* when they had, by the steady clock */
    waiter *first, *last;
};

ka_steps *ka_steps_new(ka_engine *engine)
{
    ka_steps *steps = ka_allocate(1, sizeof *steps);
    steps->engine = engine;
    return steps;
}

static void release(ka_steps *steps)
{
    waiter first = *steps->first;
    free(steps->first);
    steps->first = first.next;
    first.done(first.context);
}

void ka_steps_destroy(ka_steps *steps)
{
    free(steps);
}

static void store_entry(const ka_engine *engine, const ka_step_entry *entry)
{
    ka_stored_step step = {.entry = *entry};
    step.entry.label = entry->label ? ka_copy_text(entry->label) : NULL;
    engine->host.step(engine->host.context, &step);
}

int64_t ka_engine_clock_ns(ka_engine *engine)
{
    bool started = false;
    for (size_t i = 0; i < engine->sources.count; i++) {
        ka_array_review_clock(&engine->array, &engine->sources.items[i]->feed, ka_wall_ns());
        started |= engine->sources.items[i]->feed.clock.now_ns != 0;
    }
    return started ? ka_sources_clock_ns(&engine->sources) : 0;
}

static void follow_clock(ka_steps *steps)
{
    ka_engine *engine = steps->engine;
    ka_timeline *timeline = &engine->array.timeline;
    int64_t now_ns = ka_engine_clock_ns(engine);
    if (now_ns && timeline->entries[timeline->current].start_ns - now_ns >
                      ka_clock_leeway_ns(engine->array.binning.window_ns)) {
        ka_timeline_rewind(timeline);
        for (size_t i = timeline->current; i < timeline->count; i++)
            store_entry(engine, &timeline->entries[i]);
    }
    /* A mark that is set now lies up to a millisecond after the latest event. */
    while (timeline->entries[timeline->current].end_ns - KA_NS_PER_MS <= now_ns &&
           timeline->current + 1 < timeline->count)
        timeline->current++;
}

static void close_ripe(ka_steps *steps);

static void closed(void *context, ka_stored_step *step)
{
    ka_steps *steps = context;
    ka_engine *engine = steps->engine;
    ka_step_entry *entry = step ? ka_timeline_find(&engine->array.timeline, step->entry.id) : NULL;
    if (entry) {
        entry->closed = step->entry.closed = true;
        entry->empty = step->entry.empty;
    }
    if (step)
        engine->host.step(engine->host.context, step);
    steps->closing--;
    close_ripe(steps);
}

static void close_entry(ka_steps *steps, ka_step_entry *entry, ka_tally_kind kind)
{
    ka_engine *engine = steps->engine;
    if (!entry->counted) {
        entry->closed = true;
        store_entry(engine, entry);
        return;
    }
    steps->closing++;
    ka_engine_tally(engine,
                    &(ka_tally_plan){kind, entry, ka_array_enabled(&engine->array), true, closed, steps});
}

static bool is_served(const ka_steps *steps, const waiter *waiting)
{
    const ka_timeline *timeline = &steps->engine->array.timeline;
    const ka_step_entry *entry = ka_timeline_find(timeline, waiting->step);
    return steps->engine->stopping || !entry || ka_timeline_index(timeline, entry) <= timeline->unclosed;
}

/* One at a time, since each hands its model to the next. */
static void close_ripe(ka_steps *steps)
{
    ka_timeline *timeline = &steps->engine->array.timeline;
    if (steps->advancing)
        return;
    steps->advancing = true;
    while (!steps->closing) {
        if (steps->first && is_served(steps, steps->first))
            release(steps);
        else if (!steps->engine->stopping && timeline->unclosed < timeline->current &&
                 (steps->first || timeline->unclosed < steps->ripe))
            close_entry(steps, &timeline->entries[timeline->unclosed++], KA_TALLY_ENDED);
        else
            break;
    }
    steps->advancing = false;
}

static bool may_close(const ka_steps *steps)
{
    const ka_engine *engine = steps->engine;
    const ka_array *array = &engine->array;
    int64_t now_ns = ka_steady_ns(), end_ns = array->timeline.entries[steps->ending].start_ns;
    bool paused = true, all_past = now_ns - steps->ended_ns > LITTLE_NS;
    for (size_t i = 0; i < engine->sources.count; i++)
        paused &= now_ns - engine->sources.items[i]->feed.heard_ns > PAUSE_NS;
    for (size_t i = 0; all_past && i < array->count; i++)
        all_past = array->channels[i]->disabled || array->channels[i]->last_ns >= end_ns;
    return paused || all_past || now_ns - steps->ended_ns > MOST_WAIT_NS;
}

void ka_steps_tick(ka_steps *steps)
{
    const ka_timeline *timeline = &steps->engine->array.timeline;
    follow_clock(steps);
    if (steps->ripe >= steps->ending || steps->ending > timeline->current) {
        steps->ripe = steps->ripe < timeline->current ? steps->ripe : timeline->current;
        steps->ending = timeline->current;
        steps->ended_ns = ka_steady_ns();
    }
    if (steps->ripe < steps->ending && may_close(steps))
        steps->ripe = steps->ending;
    close_ripe(steps);
}

void ka_engine_settle_steps(ka_engine *engine, void (*done)(void *context), void *context)
{
    ka_steps *steps = engine->steps;
    const ka_timeline *timeline = &engine->array.timeline;
    follow_clock(steps);
    waiter *waiting = ka_allocate(1, sizeof *waiting);
    *waiting = (waiter){NULL, timeline->entries[timeline->current].id, done, context};
    *(steps->first ? &steps->last->next : &steps->first) = waiting;
    steps->last = waiting;
    close_ripe(steps);
}

bool ka_engine_is_closing_steps(const ka_engine *engine)
{
    return engine->steps->closing || engine->array.timeline.unclosed < engine->array.timeline.current;
}

/* Returns the new entry. */
static ka_step_entry *insert(ka_engine *engine, const ka_mark *mark, int64_t start_ns)
{
    ka_array *array = &engine->array;
    ka_step_entry *entry = ka_timeline_insert(&array->timeline, start_ns, mark->time_ns, mark->text,
                                              mark->kind == KA_MARK_STATE);
    store_entry(engine, entry - 1);
    store_entry(engine, entry);
    ka_array_follow_timeline(array);
    for (size_t i = 0; i < array->count; i++)
        if (array->channels[i]->pulses && array->channels[i]->last_ns >= start_ns)
            ka_array_reconsider(array, array->channels[i]);
    follow_clock(engine->steps);
    return entry;
}

/* A note for a time in a step that has ended. */
typedef struct {
    ka_engine *engine;
    ka_mark mark;
    void (*done)(void *context);
    void *context;
} afterthought;

static void split_step(void *context)
{
    afterthought self = *(afterthought *)context;
    ka_array *array = &self.engine->array;
    free(context);
    bool kept = false;
    for (size_t i = 0; i < array->count && !self.engine->stopping; i++)
        kept |= ka_channel_reaches_back(array->channels[i], self.mark.time_ns);
    /* With none of the events left, the step that it falls in stays as it was. */
    if (kept) {
        ka_step_entry *entry = insert(self.engine, &self.mark, self.mark.time_ns);
        close_entry(self.engine->steps, entry - 1, KA_TALLY_SPAN);
        close_entry(self.engine->steps, entry, KA_TALLY_SPAN);
    }
    if (self.done)
        ka_engine_settle_steps(self.engine, self.done, self.context);
}

void ka_engine_begin_step(ka_engine *engine, const ka_mark *mark, int64_t start_ns,
                          void (*done)(void *context), void *context)
{
    const ka_timeline *timeline = &engine->array.timeline;
    follow_clock(engine->steps);
    int64_t current_ns = timeline->entries[timeline->current].start_ns;
    if (start_ns < current_ns && start_ns == mark->time_ns && done &&
        timeline->current > timeline->first_live) {
        afterthought *self = ka_allocate(1, sizeof *self);
        *self = (afterthought){engine, *mark, done, context};
        ka_engine_settle_steps(engine, split_step, self);
        return;
    }
    insert(engine, mark, start_ns > current_ns ? start_ns : current_ns);
    if (done)
        done(context);
}
