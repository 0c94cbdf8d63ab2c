/* The running daemon. All of it belongs to the loop's thread. */
#ifndef KA_DAEMON_H
#define KA_DAEMON_H

#include "alerts/alerts.h"
#include "analysis/target.h"
#include "base/workers.h"
#include "config/options.h"
#include "source/source.h"
#include "store/store.h"
#include "transport/http/http.h"

typedef struct {
    uv_loop_t *loop;
    ka_options *options;  /* from the flags and the file */
    ka_settings settings; /* those, with what commands have changed */
    cJSON *overrides;     /* the changes, by key */
    uint64_t settings_revision;
    ka_shapes shapes; /* the debiaser's cache refers to them, so they stay */
    ka_debiaser *debiaser;
    ka_target targets[KA_MAX_LINES];

    ka_array array;
    ka_source_host host;
    ka_source *sources[2 * KA_MAX_SOURCES];
    size_t source_count;
    uint64_t placed_membership; /* the array's, when places were last given; 0 to give them again */

    ka_pump *pump;
    ka_workers *workers;
    ka_alerts *alerts;
    ka_store *store; /* NULL if it is off */
    ka_http *http;   /* likewise */
    struct ka_sockets *sockets;
    struct ka_calls *calls;
    struct ka_sweeper *sweeper;
    struct ka_learning *learning;
    struct ka_checkpoint *checkpoint;

    uv_timer_t ticker;
    uint64_t ticks, next_overview_tick, ticks_with_events;
    int64_t started_ns, started_steady_ns;
    ka_buffer array_json; /* the latest `array/` update */
    bool overview_due;    /* dashboards lack a change */
    ka_job trimming;      /* under way while it has a `run` */
    size_t resident_bytes;
    bool stopping;
    unsigned set_aside; /* the store's count, as last seen */
    ka_log_gate alert_gate;
} ka_daemon;

/* Takes `options`. Returns NULL, with one line that names the cause, if it cannot start. */
ka_daemon *ka_daemon_new(uv_loop_t *loop, ka_options *options, ka_error *error);

/* Save the state and close everything. It runs the loop until that is empty, so call it from outside the
 * loop, with the caller's own handles closing. */
void ka_daemon_destroy(ka_daemon *daemon);

/* The latest event time of any source, live ones first; the machine's time before the first event. */
int64_t ka_daemon_clock_ns(const ka_daemon *daemon);

/* How many events have arrived since the start. */
uint64_t ka_daemon_events(const ka_daemon *daemon);

/* Put an automatic mark on the timeline, if there is a store. `channel` is -1 for the whole array. */
void ka_daemon_mark(ka_daemon *daemon, int64_t time_ns, ka_mark_kind kind, int64_t channel, const char *text);

#endif
