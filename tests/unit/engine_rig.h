/* The whole engine on a simulated clock, with no thread or socket. The rig finishes its jobs in a random
 * order, and writes down all that must not depend on that. */
#ifndef KA_TEST_ENGINE_RIG_H
#define KA_TEST_ENGINE_RIG_H

#include "engine/engine.h"

#define SECOND INT64_C(1000000000)
#define T0 (1700000000 * SECOND)

enum { MOST_JOBS = 64 };

/* How the machine and the clients behave. */
typedef struct {
    uint64_t seed;
    const char *interval;
    size_t workers;
    double eagerness; /* the chance, after each message, that the workers catch up before the next */
    double pauses;    /* that the source then rests until the engine has settled */
    double requests;  /* that a client asks for something */
} pace;

typedef struct {
    pace pace;
    ka_random random;
    int64_t now_ns;
    ka_options *options;
    ka_alerts *alerts;
    ka_engine *engine;
    ka_source *source;
    ka_worker worker;
    ka_job *jobs[MOST_JOBS], *idle_job;
    bool ran[MOST_JOBS];
    size_t job_count, requests;

    ka_buffer history, steps, alert_log; /* a line for each row or mark, step, and alert */
    size_t rows, updates, waits;         /* the last counts messages that found the inbox full */
    ka_stored_steps closed;
} engine_rig;

/* `window` is in the flag's words. */
engine_rig *rig_new(pace how, const char *window);
void rig_destroy(engine_rig *rig);

/* Messages. Events go in pieces of random sizes. */
void rig_send(engine_rig *rig, const ka_event *events, size_t count);
void rig_send_record(engine_rig *rig, uint32_t channel, const ka_pulse_record *record);
void rig_mark(engine_rig *rig, const char *text, int64_t time_ns);
void rig_configure(engine_rig *rig, const char *json);

/* Go on until the engine has taken in all that was sent; and until it has settled. */
void rig_catch_up(engine_rig *rig);
void rig_settle(engine_rig *rig);

const ka_channel *rig_channel(const engine_rig *rig, uint32_t number);

/* Write the latest results, the array's summary and the fates of the events. */
void rig_write_results(engine_rig *rig, ka_buffer *out);

/* How many lines of a log hold a text. */
size_t count_lines(const ka_buffer *log, const char *text);

#endif
