/* The engine's inside, which the build shows to this folder alone. All of it belongs to the loop's thread,
 * but workers may read it while the engine is held. */
#ifndef KA_ENGINE_STATE_H
#define KA_ENGINE_STATE_H

#include "channel/learning.h"
#include "engine/host.h"
#include "engine/shape_cache.h"
#include "source/inbox.h"
#include "source/sources.h"

/* What the engine is doing. A round goes through the last three in turn. */
typedef enum { KA_TAKING, KA_LEARNING, KA_CLOSING, KA_RECORDING } ka_stage;

/* Why a round is made. Each does all that those before it do. */
typedef enum {
    KA_ROUND_SECOND, /* channels learn in turn, and steps close */
    KA_ROUND_TICK,   /* history and alerts advance */
    KA_ROUND_CHANGE, /* the results are published */
    KA_ROUND_STOP    /* every pulse is seen */
} ka_round;

typedef struct {
    void (*call)(void *context);
    void *context;
} ka_callback;

struct ka_engine {
    ka_engine_host host;
    bool stopping;

    ka_settings settings; /* those of the options, with what commands have changed */
    cJSON *overrides;     /* those changes, by key */
    uint64_t settings_revision;
    ka_shape_cache shapes; /* the debiaser's cache refers to them, so they stay */
    ka_debiaser *debiaser;
    ka_fit_setup setups[KA_MAX_LINES];

    /* What follows from the order of the messages alone. */
    ka_array array;
    ka_inbox inbox;
    ka_source_host source_host;
    ka_sources sources;
    ka_stage stage;
    ka_round round;
    bool must_close;       /* steps that have ended wait no longer for late events */
    uint32_t next_learner; /* the number of the channel whose turn it is */
    ka_array_model recorded_models[KA_MAX_LINES];
    ka_step_model step_model;
    int64_t history_ns;         /* the time of the array's last row */
    int64_t array_gain_step_ns; /* the whole array's last step; or 0 */
    int64_t first_event_ns;     /* since the start; or 0 */

    /* What only decides when things are shown. Times are of the steady clock. */
    unsigned holds;       /* while there are any, nothing changes the array */
    bool settled;         /* all that has been taken in is previewed and fitted */
    bool needs_sweep;     /* something has changed since the last */
    bool has_unpublished; /* a sweep has changed what subscribers have */
    ka_array_evidence evidence;
    size_t next_preview;
    ka_buffer previewed; /* ka_channel pointers */
    ka_callback changed; /* for the change whose round is under way */
    struct ka_reader_turn *first_reader, *last_reader;
    uint64_t batches_seen;
    int64_t last_batch_ns, publish_ns;
    int64_t lent_ns, ingest_until_ns; /* when a reader got the array, and when the next may */
    struct ka_sweep *sweep;
    uint64_t placed_membership; /* the array's, when places were last given; 0 to give them again */
    ka_buffer array_json;       /* the latest `array/` update */
    ka_history_array figures;   /* and its main numbers */
    ka_engine_counts counts;
};

static inline int64_t ka_engine_wall_ns(const ka_engine *engine)
{
    return engine->host.wall_ns(engine->host.context);
}

static inline int64_t ka_engine_steady_ns(const ka_engine *engine)
{
    return engine->host.steady_ns(engine->host.context);
}

/* The sources' clock, or before the first event the machine's. */
static inline int64_t ka_engine_now_ns(const ka_engine *engine)
{
    int64_t clock_ns = ka_sources_clock_ns(&engine->sources);
    return clock_ns ? clock_ns : ka_engine_wall_ns(engine);
}

/* Make a round before anything else is taken. */
static inline void ka_engine_want_round(ka_engine *engine, ka_round round)
{
    engine->inbox.round_due = true;
    engine->round = round > engine->round ? round : engine->round;
}

/* Put an automatic mark on the timeline. `channel` is -1 for the whole array. */
static inline void ka_engine_mark(const ka_engine *engine, int64_t time_ns, ka_mark_kind kind,
                                  int64_t channel, const char *text)
{
    engine->host.mark(engine->host.context, &(ka_mark){time_ns, kind, text, channel});
}

#endif
