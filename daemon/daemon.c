/* The daemon's parts wired together, its housekeeping, and its end. */
#include "daemon.h"

#include "analysis/learning.h"
#include "analysis/record.h"
#include "analysis/sweep.h"
#include "base/now.h"
#include "checkpoint/checkpoint.h"
#include "serve/handlers.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

enum {
    TICK_MS = 200,
    TICKS_PER_HEARTBEAT = 5,
    TICKS_PER_TRIM = 50,
    TICKS_PER_ALERT_CHECK = 150,
    TICKS_PER_TIDYING = 300
};

int64_t ka_daemon_clock_ns(const ka_daemon *daemon)
{
    const ka_feed *best = NULL;
    for (size_t i = 0; i < daemon->source_count; i++) {
        const ka_feed *feed = &daemon->sources[i]->feed;
        if (!best || feed->live > best->live ||
            (feed->live == best->live && feed->clock.now_ns > best->clock.now_ns))
            best = feed;
    }
    return best && best->clock.now_ns ? best->clock.now_ns : ka_wall_ns();
}

uint64_t ka_daemon_events(const ka_daemon *daemon)
{
    uint64_t events = 0;
    for (size_t i = 0; i < daemon->source_count; i++)
        events += daemon->sources[i]->events;
    return events;
}

void ka_daemon_mark(ka_daemon *daemon, int64_t time_ns, ka_mark_kind kind, int64_t channel, const char *text)
{
    ka_error error;
    if (daemon->store)
        ka_store_add_mark(daemon->store, &(ka_mark){time_ns, kind, text, channel}, NULL, NULL, &error);
}

static void on_alert(void *context, const char *json, size_t size, bool raised, const char *message)
{
    ka_daemon *daemon = context;
    ka_log_gated(&daemon->alert_gate, raised ? KA_LOG_WARNING : KA_LOG_INFO, "%s%s",
                 raised ? "" : "cleared: ", message);
    ka_sockets_publish(daemon->sockets, "alert/", json, size);
    if (daemon->http && ka_http_has_listeners(daemon->http))
        ka_http_publish(daemon->http, "alert", json, size);
    daemon->overview_due = true;
}

static void on_label(void *context, ka_source *source, const char *label)
{
    /* A silent source's clock has stopped, but the label is set now. */
    ka_daemon_mark(context, source->feed.live ? source->feed.clock.now_ns : ka_wall_ns(), KA_MARK_STATE, -1,
                   label);
}

static void on_rearranged(void *context)
{
    ka_daemon *daemon = context;
    daemon->placed_membership = 0;
    ka_sweeper_note_change(daemon->sweeper);
}

static void on_http_command(void *user, const char *json, size_t size, bool may_change,
                            ka_http_request *request)
{
    ka_calls_take(((ka_daemon *)user)->calls, json, size, may_change, NULL, request);
}

static void watch_source(ka_daemon *daemon, ka_source *source)
{
    const ka_feed *feed = &source->feed;
    char message[512];
    if (feed->live && !source->announced_live) {
        source->announced_live = true;
        ka_log_gated(&source->gate, KA_LOG_INFO, "%s: events are arriving", source->name);
        ka_alerts_clear(daemon->alerts, KA_ALERT_SOURCE_LOST, source->name, ka_wall_ns());
    }
    ka_source_tick(source);
    if (feed->steps != source->announced_steps) {
        source->announced_steps = feed->steps;
        snprintf(message, sizeof message,
                 "the clock of %s stepped by %+.1f s and stayed, so a new window has opened", source->name,
                 (double)feed->step_ns * 1e-9);
        ka_alerts_raise(daemon->alerts, KA_ALERT_CLOCK_STEP, source->name, message, ka_wall_ns());
        ka_daemon_mark(daemon, feed->resumed_ns, KA_MARK_CLOCK, -1, message);
    }
    if (!feed->live && source->announced_live) {
        source->announced_live = false;
        snprintf(message, sizeof message, "%s has sent no events for %g s; its results are stale",
                 source->name, daemon->settings.stale_after_s);
        ka_alerts_raise(daemon->alerts, KA_ALERT_SOURCE_LOST, source->name, message, ka_wall_ns());
        ka_sweeper_hurry(daemon->sweeper);
    }
}

static void watch_store(ka_daemon *daemon)
{
    ka_store_status status;
    ka_store_get_status(daemon->store, &status);
    if (status.failing)
        ka_alerts_raise(daemon->alerts, KA_ALERT_STORE_FAILING, NULL, status.message, ka_wall_ns());
    else
        ka_alerts_clear(daemon->alerts, KA_ALERT_STORE_FAILING, NULL, ka_wall_ns());
    if (status.set_aside != daemon->set_aside) {
        daemon->set_aside = status.set_aside;
        ka_alerts_raise(daemon->alerts, KA_ALERT_STORE_SET_ASIDE, NULL, status.set_aside_message,
                        ka_wall_ns());
        ka_checkpoint_start_over(daemon->checkpoint);
    }
}

static bool is_left_over(const void *context, const ka_channel *channel)
{
    (void)context;
    return ka_channel_is_left_over(channel) &&
           !(channel->pulses && channel->pulses->calibration.state == KA_CALIBRATION_USER);
}

/* The last run's channels must not stand in this one's for ever. They get a minute to show up. */
static void tidy(ka_daemon *daemon)
{
    if (!ka_daemon_events(daemon) || ++daemon->ticks_with_events % TICKS_PER_TIDYING)
        return;
    size_t removed = ka_array_remove(&daemon->array, is_left_over, NULL);
    if (removed) {
        ka_log(KA_LOG_INFO, "dropped %zu restored channels that have had no events since the start", removed);
        ka_sweeper_hurry(daemon->sweeper);
    }
}

static void trim(ka_job *job, ka_worker *worker)
{
    (void)job, (void)worker;
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

static void trimmed(ka_job *job, bool ran)
{
    (void)ran;
    job->run = NULL;
}

/* The C library keeps what a burst, a large reply or a checkpoint has freed, unless it is asked to give it
 * back. */
static void give_back_memory(ka_daemon *daemon)
{
    size_t bytes = 0;
    uv_resident_set_memory(&bytes);
    bool steady = bytes == daemon->resident_bytes;
    daemon->resident_bytes = bytes;
    if (daemon->trimming.run || steady)
        return;
    daemon->trimming = (ka_job){.run = trim, .done = trimmed};
    ka_workers_submit(daemon->workers, &daemon->trimming, KA_WHEN_IDLE);
}

static void broadcast(ka_daemon *daemon, const char *topic, const char *event,
                      void (*write)(ka_daemon *, ka_buffer *))
{
    bool listeners = daemon->http && ka_http_has_listeners(daemon->http);
    if (!topic && !listeners)
        return;
    ka_buffer json = {0};
    ka_json_open(&json, NULL, '{');
    write(daemon, &json);
    ka_json_close(&json, '}');
    if (topic)
        ka_sockets_publish(daemon->sockets, topic, json.data, json.size);
    if (listeners)
        ka_http_publish(daemon->http, event, json.data, json.size);
    ka_buffer_free(&json);
}

static void on_tick(uv_timer_t *ticker)
{
    ka_daemon *daemon = ticker->data;
    daemon->ticks++;
    for (size_t i = 0; i < daemon->source_count; i++)
        watch_source(daemon, daemon->sources[i]);
    if (daemon->store)
        watch_store(daemon);
    tidy(daemon);
    if (daemon->ticks % TICKS_PER_TRIM == 0)
        give_back_memory(daemon);
    ka_learning_tick(daemon->learning);
    if (daemon->ticks % TICKS_PER_ALERT_CHECK == 0 && ka_alerts_wait_on_time(daemon->alerts))
        ka_record_alerts(daemon);
    bool heartbeat = daemon->ticks % TICKS_PER_HEARTBEAT == 0;
    bool overview = daemon->overview_due && daemon->ticks >= daemon->next_overview_tick &&
                    !ka_sweeper_is_hurrying(daemon->sweeper);
    /* A dashboard judges an overview by the last status, so that must be as new. */
    if (heartbeat || overview)
        broadcast(daemon, heartbeat ? "status/" : NULL, "status", ka_write_status);
    if (overview) {
        broadcast(daemon, NULL, "overview", ka_write_overview);
        daemon->overview_due = false;
        daemon->next_overview_tick = daemon->ticks + TICKS_PER_HEARTBEAT;
    }
}

static bool in_share(const void *share, uint32_t number)
{
    return ka_channel_list_has(share, number);
}

static bool open_sources(ka_daemon *daemon, ka_error *error)
{
    const ka_options *options = daemon->options;
    daemon->host = (ka_source_host){daemon->loop, daemon->pump,  &daemon->array, &daemon->settings,
                                    on_label,     on_rearranged, daemon};
    for (size_t i = 0; i < options->sources.count + options->dastards.count; i++) {
        bool native = i < options->sources.count;
        ka_source *source =
            native
                ? ka_native_new(&daemon->host, options->sources.items[i], error)
                : ka_dastard_new(&daemon->host, options->dastards.items[i - options->sources.count], error);
        if (!source)
            return ka_fail_within(error, native ? "--source" : "--dastard");
        daemon->sources[daemon->source_count++] = source;
    }
    return true;
}

static bool open_store(ka_daemon *daemon, ka_error *error)
{
    const ka_options *options = daemon->options;
    if (options->state_dir)
        daemon->store =
            ka_store_open(daemon->loop, options->state_dir, options->history_limit_mb * KA_MB, error);
    return !options->state_dir || daemon->store || ka_fail_within(error, "--state-dir");
}

static bool open_http(ka_daemon *daemon, ka_error *error)
{
    const ka_options *options = daemon->options;
    const ka_http_options http = {.address = options->http,
                                  .token = options->token,
                                  .public_read = options->http_public,
                                  .hosts = (const char *const *)options->http_hosts.items,
                                  .host_count = options->http_hosts.count,
                                  .command = on_http_command,
                                  .user = daemon};
    if (options->http)
        daemon->http = ka_http_new(daemon->loop, &http, error);
    return !options->http || daemon->http || ka_fail_within(error, "--http");
}

static void say_where(const ka_daemon *daemon)
{
    for (size_t i = 0; i < daemon->source_count; i++)
        ka_log(KA_LOG_INFO, "subscribed to %s%s", daemon->sources[i]->feed.exclusive ? "DASTARD at " : "",
               daemon->sources[i]->name);
    ka_log(KA_LOG_INFO, "updates on %s, commands on %s", ka_sockets_updates(daemon->sockets),
           ka_sockets_commands(daemon->sockets));
    if (daemon->http)
        ka_log(KA_LOG_INFO, "dashboard at http://%s/", ka_http_address(daemon->http));
}

ka_daemon *ka_daemon_new(uv_loop_t *loop, ka_options *options, ka_error *error)
{
    ka_daemon *daemon = ka_allocate(1, sizeof *daemon);
    daemon->loop = loop;
    daemon->options = options;
    daemon->settings = options->settings;
    daemon->started_ns = ka_wall_ns();
    daemon->started_steady_ns = ka_steady_ns();
    ka_binning binning = ka_binning_of(&options->settings);
    ka_array_init(&daemon->array, &binning,
                  &(ka_array_limits){options->max_channels, options->memory_limit_mb * KA_MB,
                                     options->share.count ? in_share : NULL, &options->share});
    daemon->pump = ka_pump_new(loop);
    daemon->workers = ka_workers_new(loop, options->threads);
    daemon->debiaser = ka_debiaser_new();
    daemon->alerts = ka_alerts_new(on_alert, daemon);
    daemon->calls = ka_calls_new(daemon);
    daemon->sweeper = ka_sweeper_new(daemon);
    daemon->learning = ka_learning_new(daemon);
    daemon->checkpoint = ka_checkpoint_new(daemon);
    daemon->ticker.data = daemon;
    uv_timer_init(loop, &daemon->ticker);
    if (!ka_sockets_open(daemon, error) || !open_http(daemon, error) || !open_store(daemon, error) ||
        !open_sources(daemon, error) || !ka_checkpoint_restore(daemon->checkpoint, error)) {
        ka_daemon_destroy(daemon);
        return NULL;
    }
    say_where(daemon);
    uv_update_time(loop);
    ka_sweeper_hurry(daemon->sweeper);
    uv_timer_start(&daemon->ticker, on_tick, 0, TICK_MS);
    return daemon;
}

void ka_daemon_destroy(ka_daemon *daemon)
{
    daemon->stopping = true;
    uv_close((uv_handle_t *)&daemon->ticker, NULL);
    while (ka_checkpoint_is_writing(daemon->checkpoint))
        uv_run(daemon->loop, UV_RUN_ONCE);
    ka_workers_destroy(daemon->workers);
    ka_checkpoint_finish(daemon->checkpoint);
    if (daemon->store)
        ka_store_close(daemon->store);
    ka_calls_destroy(daemon->calls);
    ka_http_destroy(daemon->http);
    ka_checkpoint_destroy(daemon->checkpoint);
    ka_learning_destroy(daemon->learning);
    ka_sweeper_destroy(daemon->sweeper);
    ka_pump_destroy(daemon->pump);
    for (size_t i = 0; i < daemon->source_count; i++)
        ka_source_destroy(daemon->sources[i]);
    uv_run(daemon->loop, UV_RUN_DEFAULT);

    ka_sockets_destroy(daemon->sockets);
    ka_alerts_destroy(daemon->alerts);
    ka_array_free(&daemon->array);
    ka_debiaser_destroy(daemon->debiaser);
    ka_shapes_free(&daemon->shapes);
    ka_buffer_free(&daemon->array_json);
    cJSON_Delete(daemon->overrides);
    ka_options_destroy(daemon->options);
    free(daemon);
}
