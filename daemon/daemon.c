#include "daemon.h"

#include "base/now.h"
#include "commands/overview.h"
#include "commands/status.h"
#include "source/kinds.h"
#include "transport/http/http.h"
#include "transport/sockets.h"

#include <malloc.h>
#include <stdlib.h>

enum { TICKS_PER_HEARTBEAT = 1000 / KA_ENGINE_TICK_MS, TICKS_PER_TRIM = 10000 / KA_ENGINE_TICK_MS };

/* All of it belongs to the loop's thread. */
struct ka_daemon {
    uv_loop_t *loop;
    ka_options *options;
    ka_pump *pump;
    ka_workers *workers;
    ka_services services;
    ka_dispatcher *dispatcher;
    ka_sockets *sockets;
    ka_http *http; /* NULL if it is off */

    uv_timer_t ticker, alarm;
    uv_check_t driver; /* gives the engine its turn after each of the loop */
    uv_idle_t awake;   /* active while that must not wait */
    uint64_t ticks, next_overview_tick;
    ka_job trimming; /* under way while it has a `run` */
    size_t resident_bytes;
    unsigned set_aside;   /* the store's count, as last seen */
    int64_t set_aside_ns; /* and when that last rose, by the steady clock */
    ka_log_gate alert_gate;

    struct {
        ka_options *options;
        ka_settings_change *change;
        void (*done)(const ka_error *error);
    } reload; /* while its shapes are built */
};

static void on_update(void *context, const char *topic, const char *json, size_t size)
{
    ka_sockets_publish(((ka_daemon *)context)->sockets, topic, json, size);
}

static void on_mark(void *context, const ka_mark *mark)
{
    ka_store *store = ((ka_daemon *)context)->services.store;
    ka_error error;
    if (store)
        ka_store_add_mark(store, mark, NULL, NULL, &error);
    if (mark->kind == KA_MARK_STATE)
        ka_checkpoint_sources(((ka_daemon *)context)->services.checkpoint);
}

static void on_step(void *context, ka_stored_step *step)
{
    ka_daemon *daemon = context;
    daemon->services.overview_due = true;
    if (!daemon->services.store)
        ka_stored_step_free(step);
    else if (!ka_store_put_step(daemon->services.store, step))
        ka_log_gated(&daemon->alert_gate, KA_LOG_WARNING, "a step is lost: too much is waiting for the disk");
}

static void on_history(void *context, const char *line, const ka_history_row *rows, size_t count,
                       const ka_history_array *array)
{
    ka_store_add_history(((ka_daemon *)context)->services.store, line, rows, count, array);
}

static void on_summarised(void *context)
{
    ((ka_daemon *)context)->services.overview_due = true;
}

static int64_t read_wall_clock(void *context)
{
    (void)context;
    return ka_wall_ns();
}

static int64_t read_steady_clock(void *context)
{
    (void)context;
    return ka_steady_ns();
}

static bool is_store_busy(void *context)
{
    ka_store *store = ((ka_daemon *)context)->services.store;
    return store && ka_store_is_busy(store);
}

static void stay_awake(uv_idle_t *idle)
{
    (void)idle;
}

static void on_alarm(uv_timer_t *alarm)
{
    uv_idle_start(&((ka_daemon *)alarm->data)->awake, stay_awake);
}

static void drive(uv_check_t *driver)
{
    ka_daemon *daemon = driver->data;
    int64_t wait_ns = ka_engine_work(daemon->services.engine) - ka_steady_ns();
    if (wait_ns <= 0) {
        uv_idle_start(&daemon->awake, stay_awake);
        return;
    }
    uv_idle_stop(&daemon->awake);
    uv_timer_start(&daemon->alarm, on_alarm, (uint64_t)(wait_ns / KA_NS_PER_MS) + 1, 0);
}

/* Let the engine work while no socket is read. */
static void work_until(ka_daemon *daemon, bool (*is_done)(const ka_engine *engine))
{
    ka_pump_set_reading(daemon->pump, false);
    uv_check_start(&daemon->driver, drive);
    uv_idle_start(&daemon->awake, stay_awake);
    while (!is_done(daemon->services.engine))
        uv_run(daemon->loop, UV_RUN_ONCE);
    ka_pump_set_reading(daemon->pump, !ka_engine_is_stopping(daemon->services.engine));
}

static void on_alert(void *context, const char *json, size_t size, bool raised, const char *message)
{
    ka_daemon *daemon = context;
    ka_log_gated(&daemon->alert_gate, raised ? KA_LOG_WARNING : KA_LOG_INFO, "%s%s",
                 raised ? "" : "cleared: ", message);
    ka_sockets_publish(daemon->sockets, "alert/", json, size);
    if (daemon->http && ka_http_has_listeners(daemon->http))
        ka_http_publish(daemon->http, "alert", json, size);
    daemon->services.overview_due = true;
}

static void send_http_reply(void *request, ka_buffer *reply)
{
    ka_http_reply(request, reply->data, reply->size);
}

static void on_http_command(void *user, const char *json, size_t size, bool may_change,
                            ka_http_request *request)
{
    ka_dispatcher_take(((ka_daemon *)user)->dispatcher, json, size, may_change,
                       (ka_reply_path){send_http_reply, request});
}

static void watch_store(ka_daemon *daemon)
{
    ka_store_status status;
    ka_store_get_status(daemon->services.store, &status);
    if (status.failing)
        ka_alerts_raise(daemon->services.alerts, KA_ALERT_STORE_FAILING, NULL, status.message, ka_wall_ns());
    else
        ka_alerts_clear(daemon->services.alerts, KA_ALERT_STORE_FAILING, NULL, ka_wall_ns());
    if (status.set_aside != daemon->set_aside) {
        daemon->set_aside = status.set_aside;
        daemon->set_aside_ns = ka_steady_ns();
        ka_alerts_raise(daemon->services.alerts, KA_ALERT_STORE_SET_ASIDE, NULL, status.set_aside_message,
                        ka_wall_ns());
        ka_checkpoint_start_over(daemon->services.checkpoint);
    } else if (ka_steady_ns() - daemon->set_aside_ns >= KA_PASSING_ALERT_NS) {
        ka_alerts_clear(daemon->services.alerts, KA_ALERT_STORE_SET_ASIDE, NULL, ka_wall_ns());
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
                      void (*write)(const ka_services *, ka_buffer *))
{
    bool listeners = daemon->http && ka_http_has_listeners(daemon->http);
    if (!topic && !listeners)
        return;
    ka_buffer json = {0};
    ka_json_open(&json, NULL, '{');
    write(&daemon->services, &json);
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
    ka_services *services = &daemon->services;
    daemon->ticks++;
    ka_engine_tick(services->engine);
    uv_idle_start(&daemon->awake, stay_awake);
    if (services->store)
        watch_store(daemon);
    if (daemon->ticks % TICKS_PER_TRIM == 0)
        give_back_memory(daemon);
    bool heartbeat = daemon->ticks % TICKS_PER_HEARTBEAT == 0;
    bool overview = services->overview_due && daemon->ticks >= daemon->next_overview_tick;
    /* Send a status first: the dashboard interprets each overview by the latest status. */
    if (heartbeat || overview)
        broadcast(daemon, heartbeat ? "status/" : NULL, "status", ka_write_status);
    if (overview) {
        broadcast(daemon, NULL, "overview", ka_write_overview);
        services->overview_due = false;
        daemon->next_overview_tick = daemon->ticks + TICKS_PER_HEARTBEAT;
    }
}

static void apply_reload(void *context)
{
    ka_daemon *daemon = context;
    const char *fixed = ka_options_fixed_change(daemon->options, daemon->reload.options);
    if (fixed)
        ka_log(KA_LOG_WARNING, "%s has changed, but takes effect only after a restart", fixed);
    bool revoked = !ka_key_list_covers(&daemon->reload.options->allowed, &daemon->options->allowed);
    ka_options_take_reloadable(daemon->options, daemon->reload.options);
    if (revoked)
        ka_sockets_readmit_subscribers(daemon->sockets);
    if (daemon->services.store)
        ka_store_set_limit(daemon->services.store, daemon->options->history_limit_mb * KA_MB);
    ka_settings_change_apply(daemon->services.engine, daemon->reload.change);
    ka_checkpoint_retime(daemon->services.checkpoint);
}

static void end_reload(ka_daemon *daemon, const ka_error *error)
{
    ka_options_destroy(daemon->reload.options);
    daemon->reload.done(error);
    ka_dispatcher_release(daemon->dispatcher);
}

static void reloaded(void *daemon)
{
    end_reload(daemon, NULL);
}

static void on_reload_shapes(void *context)
{
    ka_daemon *daemon = context;
    ka_engine *engine = daemon->services.engine;
    ka_error error;
    bool usable = ka_engine_is_stopping(engine)
                      ? ka_fail(&error, "the daemon is stopping")
                      : ka_settings_change_prepare(engine, daemon->reload.change, &error);
    if (usable) {
        ka_engine_change(engine, apply_reload, reloaded, daemon);
        return;
    }
    ka_settings_change_destroy(daemon->reload.change);
    end_reload(daemon, &error);
}

bool ka_daemon_begin_reload(ka_daemon *daemon)
{
    return ka_dispatcher_hold(daemon->dispatcher);
}

void ka_daemon_reload(ka_daemon *daemon, ka_options *options, void (*done)(const ka_error *error))
{
    ka_engine *engine = daemon->services.engine;
    ka_error error;
    if (!options) {
        ka_dispatcher_release(daemon->dispatcher);
        return;
    }
    daemon->reload.options = options;
    daemon->reload.done = done;
    daemon->reload.change = ka_settings_change_by_reload(engine, options, &error);
    if (daemon->reload.change)
        ka_engine_build_shapes(engine, &daemon->reload.change->settings, NULL, on_reload_shapes, daemon);
    else
        end_reload(daemon, &error);
}

static bool open_store(ka_daemon *daemon, ka_error *error)
{
    const ka_options *options = daemon->options;
    if (options->state_dir)
        daemon->services.store =
            ka_store_open(daemon->loop, options->state_dir, options->history_limit_mb * KA_MB, error);
    return !options->state_dir || daemon->services.store || ka_fail_within(error, "--state-dir");
}

static bool open_sources(ka_daemon *daemon, ka_error *error)
{
    for (size_t kind = 0; ka_source_kinds[kind]; kind++) {
        const ka_texts *addresses = &daemon->options->sources[kind];
        for (size_t i = 0; i < addresses->count; i++) {
            if (!ka_engine_open_source(daemon->services.engine, ka_source_kinds[kind], addresses->items[i],
                                       error))
                return false;
        }
    }
    return true;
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
    daemon->services.http = daemon->http ? ka_http_address(daemon->http) : NULL;
    return !options->http || daemon->http || ka_fail_within(error, "--http");
}

static void say_where(const ka_services *services)
{
    const ka_sources *sources = ka_engine_sources(services->engine);
    for (size_t i = 0; i < sources->count; i++)
        ka_log(KA_LOG_INFO, "subscribed to %s%s", sources->items[i]->kind->title, sources->items[i]->name);
    ka_log(KA_LOG_INFO, "updates on %s, commands on %s", services->updates, services->commands);
    if (services->http)
        ka_log(KA_LOG_INFO, "dashboard at http://%s/", services->http);
}

ka_daemon *ka_daemon_new(uv_loop_t *loop, ka_options *options, ka_error *error)
{
    ka_daemon *daemon = ka_allocate(1, sizeof *daemon);
    ka_services *services = &daemon->services;
    daemon->loop = loop;
    daemon->options = options;
    daemon->pump = ka_pump_new(loop);
    services->workers = daemon->workers = ka_workers_new(loop, options->threads);
    services->started_ns = ka_wall_ns();
    services->started_steady_ns = ka_steady_ns();
    services->alerts = ka_alerts_new(on_alert, daemon);
    services->engine = ka_engine_new(&(ka_engine_host){.loop = loop,
                                                       .pump = daemon->pump,
                                                       .runner = ka_workers_runner(daemon->workers),
                                                       .alerts = services->alerts,
                                                       .options = options,
                                                       .context = daemon,
                                                       .wall_ns = read_wall_clock,
                                                       .steady_ns = read_steady_clock,
                                                       .is_busy = is_store_busy,
                                                       .publish = on_update,
                                                       .mark = on_mark,
                                                       .step = on_step,
                                                       .history = options->state_dir ? on_history : NULL,
                                                       .summarised = on_summarised});
    services->checkpoint = ka_checkpoint_new(loop, services->engine, options);
    services->dispatcher = daemon->dispatcher = ka_dispatcher_new(services);
    daemon->sockets = ka_sockets_new(daemon->pump, options, daemon->dispatcher, &services->unsent_bytes);
    services->updates = ka_sockets_updates(daemon->sockets);
    services->commands = ka_sockets_commands(daemon->sockets);
    daemon->ticker.data = daemon->alarm.data = daemon->driver.data = daemon;
    uv_timer_init(loop, &daemon->ticker);
    uv_timer_init(loop, &daemon->alarm);
    uv_check_init(loop, &daemon->driver);
    uv_idle_init(loop, &daemon->awake);
    if (!ka_sockets_bind(daemon->sockets, error) || !open_http(daemon, error) || !open_store(daemon, error) ||
        !open_sources(daemon, error) ||
        !ka_checkpoint_restore(services->checkpoint, services->store, error)) {
        ka_daemon_destroy(daemon);
        return NULL;
    }
    say_where(services);
    /* The first request finds the restored results. */
    ka_engine_change(services->engine, NULL, NULL, NULL);
    work_until(daemon, ka_engine_is_settled);
    uv_update_time(loop);
    uv_timer_start(&daemon->ticker, on_tick, 0, KA_ENGINE_TICK_MS);
    return daemon;
}

/* Returns false, having said why, if the last checkpoint fails. */
static bool close_store(ka_daemon *daemon)
{
    ka_services *services = &daemon->services;
    if (!services->store)
        return true;
    ka_store_wait(services->store);
    watch_store(daemon);
    ka_checkpoint_finish(services->checkpoint);
    ka_store_close(services->store);
    ka_error error;
    if (ka_checkpoint_succeeded(services->checkpoint, &error))
        return true;
    ka_log(KA_LOG_ERROR, "the last checkpoint failed, so all since the one before is lost: %s",
           error.message);
    return false;
}

bool ka_daemon_destroy(ka_daemon *daemon)
{
    ka_services *services = &daemon->services;
    bool has_run = uv_is_active((uv_handle_t *)&daemon->ticker);
    uv_close((uv_handle_t *)&daemon->ticker, NULL);
    if (has_run) {
        ka_engine_stop(services->engine);
        work_until(daemon, ka_engine_is_stopping);
    }
    while (ka_checkpoint_is_writing(services->checkpoint))
        uv_run(daemon->loop, UV_RUN_ONCE);
    uv_close((uv_handle_t *)&daemon->driver, NULL);
    uv_close((uv_handle_t *)&daemon->alarm, NULL);
    uv_close((uv_handle_t *)&daemon->awake, NULL);
    ka_workers_destroy(daemon->workers);
    bool saved = close_store(daemon);
    ka_dispatcher_destroy(daemon->dispatcher);
    ka_http_destroy(daemon->http);
    ka_checkpoint_destroy(services->checkpoint);
    ka_pump_destroy(daemon->pump);
    ka_engine_destroy(services->engine);
    uv_run(daemon->loop, UV_RUN_DEFAULT);

    ka_sockets_destroy(daemon->sockets);
    ka_alerts_destroy(services->alerts);
    ka_options_destroy(daemon->options);
    free(daemon);
    return saved;
}
