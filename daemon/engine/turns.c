#include "engine/turns.h"

#include "base/now.h"
#include "engine/learning.h"
#include "engine/rounds.h"
#include "engine/step_closing.h"
#include "engine/sweep.h"

#include <math.h>
#include <stdlib.h>

#define TURN_NS (KA_SECOND_NS / 1000)
/* Previews begin once no event has come for this long; or sooner, for a reader. A large array's take seconds,
 * so a reader waits only so long for them. */
#define PAUSE_NS (KA_SECOND_NS / 4)
#define SHORT_PAUSE_NS (KA_SECOND_NS / 50)
#define PATIENCE_NS (2 * KA_SECOND_NS)

typedef struct ka_reader_turn {
    struct ka_reader_turn *next;
    ka_callback read;
    uint64_t batches, calls; /* the inbox's counts when it came */
    int64_t came_ns;
} reader;

typedef struct {
    ka_engine *engine;
    void (*apply)(void *context);
    ka_callback done;
} change;

void ka_engine_hold(ka_engine *engine)
{
    engine->holds++;
}

void ka_engine_release(ka_engine *engine)
{
    engine->holds--;
}

static bool make_change(void *context)
{
    change self = *(change *)context;
    if (!self.engine->stopping && ka_steps_close_ended(self.engine))
        return false;
    free(context);
    if (self.apply)
        self.apply(self.done.context);
    ka_engine_want_round(self.engine, KA_ROUND_CHANGE);
    self.engine->changed = self.done;
    return true;
}

void ka_engine_change(ka_engine *engine, void (*apply)(void *context), void (*done)(void *context),
                      void *context)
{
    if (ka_engine_is_stopping(engine)) {
        if (apply)
            apply(context);
        if (done)
            done(context);
        return;
    }
    change *self = ka_allocate(1, sizeof *self);
    *self = (change){engine, apply, {done, context}};
    ka_inbox_add_call(&engine->inbox, make_change, self);
}

void ka_engine_read(ka_engine *engine, void (*read)(void *context), void *context)
{
    if (engine->stopping) {
        read(context);
        return;
    }
    reader *self = ka_allocate(1, sizeof *self);
    *self = (reader){
        NULL, {read, context}, engine->inbox.batches, engine->inbox.calls_added, ka_engine_steady_ns(engine)};
    *(engine->first_reader ? &engine->last_reader->next : &engine->first_reader) = self;
    engine->last_reader = self;
}

static void serve_reader(ka_engine *engine)
{
    reader first = *engine->first_reader;
    free(engine->first_reader);
    engine->first_reader = first.next;
    first.read.call(first.read.context);
}

static void want_last_round(void *engine)
{
    ka_engine_want_round(engine, KA_ROUND_STOP);
}

/* Whatever came after the stop is still answered. */
static void stopped(void *context)
{
    ka_engine *engine = context;
    engine->stopping = true;
    while (engine->first_reader)
        serve_reader(engine);
}

void ka_engine_stop(ka_engine *engine)
{
    ka_engine_change(engine, want_last_round, stopped, engine);
}

bool ka_engine_is_stopping(const ka_engine *engine)
{
    return engine->stopping && !engine->inbox.first && !engine->holds && !engine->changed.call;
}

bool ka_engine_is_settled(const ka_engine *engine)
{
    return engine->settled && engine->batches_seen == engine->inbox.batches && !engine->inbox.first &&
           !engine->counts.under_way;
}

/* Silence is about the wall clock, so it changes only what is shown. */
static void notice_silence(ka_engine *engine, ka_source *source, int64_t now_ns)
{
    source->feed.live = (source->feed.live || source->heard) && !ka_source_is_silent(source);
    if (source->feed.live == source->announced_live)
        return;
    source->announced_live = source->feed.live;
    if (source->feed.live) {
        ka_log_gated(&source->gate, KA_LOG_INFO, "%s: events are arriving", source->name);
        ka_alerts_clear(engine->host.alerts, KA_ALERT_SOURCE_LOST, source->name, ka_engine_wall_ns(engine));
        return;
    }
    char message[512];
    snprintf(message, sizeof message, "%s has sent no events for %g s; its results are stale", source->name,
             engine->settings.stale_after_s);
    ka_alerts_raise(engine->host.alerts, KA_ALERT_SOURCE_LOST, source->name, message,
                    ka_engine_wall_ns(engine));
    engine->needs_sweep = true;
    engine->publish_ns = now_ns;
}

/* Returns whether an interval has passed with something to publish. */
static bool is_time_to_publish(ka_engine *engine, int64_t now_ns)
{
    if (now_ns < engine->publish_ns)
        return false;
    int64_t interval_ns = llround(engine->settings.interval_s * 1e9);
    int64_t missed = (now_ns - engine->publish_ns) / interval_ns;
    bool news = engine->needs_sweep || engine->has_unpublished;
    engine->publish_ns += (missed + 1) * interval_ns;
    engine->counts.skipped += news ? (uint64_t)missed : 0;
    return news;
}

/* A reader waits for the changes that came before it; and for the engine to settle, unless events go on
 * coming. */
static bool may_read(const ka_engine *engine, const reader *waiting, int64_t now_ns)
{
    if (engine->inbox.calls_done < waiting->calls)
        return false;
    if (engine->settled)
        return !engine->inbox.first;
    return waiting->batches != engine->inbox.batches || now_ns - waiting->came_ns >= PATIENCE_NS;
}

/* Give the array to a sweep or a reader, whichever fell due first. Under load, events then get as long as
 * that took. */
static bool lend(ka_engine *engine, int64_t now_ns)
{
    if (engine->lent_ns)
        engine->ingest_until_ns = now_ns + (now_ns - engine->lent_ns);
    engine->lent_ns = 0;
    if (engine->inbox.first && now_ns <= engine->ingest_until_ns)
        return false;
    bool read = engine->first_reader && may_read(engine, engine->first_reader, now_ns);
    bool publish =
        !(read && engine->first_reader->came_ns < engine->publish_ns) && is_time_to_publish(engine, now_ns);
    if (!read && !publish)
        return false;
    ka_array_flush(&engine->array);
    if (publish)
        ka_sweep_start(engine->sweep, false, true);
    else
        serve_reader(engine);
    engine->lent_ns = now_ns;
    return true;
}

static void release(void *engine)
{
    ka_engine_release(engine);
}

static int64_t pause_end_ns(const ka_engine *engine)
{
    return engine->last_batch_ns + (engine->first_reader ? SHORT_PAUSE_NS : PAUSE_NS);
}

/* Returns false if there is nothing to do for now. */
static bool take_turn(ka_engine *engine, int64_t now_ns)
{
    ka_inbox *inbox = &engine->inbox;
    if (engine->batches_seen != inbox->batches) {
        engine->batches_seen = inbox->batches;
        engine->last_batch_ns = now_ns;
        engine->settled = false;
        engine->next_preview = 0;
        engine->needs_sweep = true;
    }
    if (!engine->stopping && (engine->stage != KA_TAKING || inbox->round_due)) {
        if (engine->host.is_busy(engine->host.context))
            return false;
        ka_array_flush(&engine->array);
        ka_round_advance(engine);
        engine->needs_sweep |= engine->stage == KA_LEARNING;
        return true;
    }
    ka_callback changed = engine->changed;
    engine->changed.call = NULL;
    if (changed.call)
        changed.call(changed.context);
    for (size_t i = 0; i < engine->sources.count; i++)
        notice_silence(engine, engine->sources.items[i], now_ns);
    if (!engine->stopping && lend(engine, now_ns))
        return true;
    if (inbox->first) {
        engine->settled = false;
        engine->needs_sweep = true;
        if (!ka_learning_end_preview(engine) && ka_inbox_take(inbox, &engine->array, release, engine))
            ka_engine_hold(engine);
        return true;
    }
    if (engine->stopping || engine->settled || now_ns < pause_end_ns(engine))
        return false;
    ka_array_flush(&engine->array);
    if (ka_learning_preview(engine))
        return true;
    engine->settled = true;
    if (engine->needs_sweep)
        ka_sweep_start(engine->sweep, false, false);
    return true;
}

int64_t ka_engine_work(ka_engine *engine)
{
    ka_inbox *inbox = &engine->inbox;
    int64_t now_ns = ka_engine_steady_ns(engine), end_ns = now_ns + TURN_NS;
    if (!engine->publish_ns)
        engine->publish_ns = now_ns + llround(engine->settings.interval_s * 1e9);
    bool more = true;
    for (; more && !engine->holds && now_ns < end_ns; now_ns = ka_engine_steady_ns(engine))
        more = take_turn(engine, now_ns);
    ka_array_flush(&engine->array);
    inbox->is_held = engine->holds || engine->stage != KA_TAKING || inbox->round_due;
    inbox->is_open = !inbox->is_held && !engine->previewed.size;
    if (engine->holds || more)
        return engine->holds ? INT64_MAX : 0;
    if (inbox->is_held)
        return now_ns + TURN_NS; /* the host is busy */
    bool resting = !engine->settled && pause_end_ns(engine) < engine->publish_ns;
    return resting ? pause_end_ns(engine) : engine->publish_ns;
}
