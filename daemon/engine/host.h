/* What the engine is given, and how it speaks. It has no clock, thread or socket of its own. */
#ifndef KA_ENGINE_HOST_H
#define KA_ENGINE_HOST_H

#include "alerts/alerts.h"
#include "base/pump.h"
#include "base/runner.h"
#include "config/options.h"
#include "store/types.h"

typedef struct ka_engine ka_engine;

/* All of it outlives the engine. The callbacks run on the loop. */
typedef struct {
    ka_runner runner;
    ka_alerts *alerts;
    const ka_options *options; /* from the flags and the file */
    uv_loop_t *loop;           /* these two are only handed to the sources */
    ka_pump *pump;

    void *context;
    /* Unix time, and a time that never steps. They decide when things are shown, and never what. */
    int64_t (*wall_ns)(void *context);
    int64_t (*steady_ns)(void *context);
    /* Whether marks, history and steps must wait. */
    bool (*is_busy)(void *context);
    /* An update for subscribers. */
    void (*publish)(void *context, const char *topic, const char *json, size_t size);
    /* An automatic mark on the timeline. */
    void (*mark)(void *context, const ka_mark *mark);
    /* Rows of one line's history; `array` comes with the first line's. NULL if no history is kept. */
    void (*history)(void *context, const char *line, const ka_history_row *rows, size_t count,
                    const ka_history_array *array);
    /* A step that has begun, changed or closed. The host takes it. */
    void (*step)(void *context, ka_stored_step *step);
    /* There is a new summary of the array. */
    void (*summarised)(void *context);
} ka_engine_host;

typedef struct {
    uint64_t sweeps, skipped, fits, calibrations;
    double last_s; /* how long the last sweep took */
    bool under_way;
} ka_engine_counts;

#endif
