/* The engine's inside, which the build shows to this folder alone. All of it belongs to the loop's thread. */
#ifndef KA_ENGINE_STATE_H
#define KA_ENGINE_STATE_H

#include "base/cores.h"
#include "engine/host.h"
#include "engine/shape_cache.h"
#include "source/sources.h"

/* The array's model as the last step to close left it. */
typedef struct {
    ka_array_model model;
    double photons;
    uint64_t settings_revision;
} ka_step_model;

/* Gain steps that wait for a late mark, or for the rest of the array. */
typedef struct {
    bool holding;
    int64_t since_ns, since_clock_ns; /* by the steady clock, and by the events' */
    int64_t moved_ns, last_clock_ns;  /* when the latter was last seen to move, and to where */
    int64_t upset_ns;                 /* the whole array's last step; or 0 */
} ka_gain_hold;

struct ka_engine {
    ka_engine_host host;
    bool stopping;

    ka_settings settings; /* those of the options, with what commands have changed */
    cJSON *overrides;     /* those changes, by key */
    uint64_t settings_revision;
    ka_shape_cache shapes; /* the debiaser's cache refers to them, so they stay */
    ka_debiaser *debiaser;
    ka_fit_setup setups[KA_MAX_LINES];

    ka_array array;
    ka_source_host source_host;
    ka_sources sources;
    uint64_t placed_membership; /* the array's, when places were last given; 0 to give them again */
    uint64_t placings;
    ka_buffer array_json; /* the latest `array/` update */

    struct ka_sweeper *sweeper;
    struct ka_learning *learning;
    struct ka_steps *steps;
    ka_step_model step_model;
    ka_gain_hold gain_hold;
    ka_engine_counts counts;
    ka_cores cores;
    uint64_t skipped_seen; /* of the sweeps, at the last tick */
    uint64_t ticks, ticks_with_events;
};

/* Put an automatic mark on the timeline. `channel` is -1 for the whole array. */
static inline void ka_engine_mark(const ka_engine *engine, int64_t time_ns, ka_mark_kind kind,
                                  int64_t channel, const char *text)
{
    engine->host.mark(engine->host.context, &(ka_mark){time_ns, kind, text, channel});
}

#endif
