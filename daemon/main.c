/* kalphad: its settings, its signals, and its dealings with the service manager. */
#include "daemon.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#ifdef KALPHA_SYSTEMD
#include <systemd/sd-daemon.h>
#else
#define sd_notify(unset, state) (void)0
#define sd_watchdog_enabled(unset, period_us) 0
#endif

enum { RELOAD_RETRY_MS = 20 };

typedef struct {
    int argc;
    char **argv;
    ka_daemon *daemon;
    uv_signal_t signals[3];
    uv_timer_t watchdog, reloader;
} program;

static void reloaded(const ka_error *error)
{
    if (error)
        ka_log(KA_LOG_ERROR, "not reloaded, so the running settings stay: %s", error->message);
    else
        ka_log(KA_LOG_INFO, "settings reloaded");
    sd_notify(0, "READY=1");
}

static void reload(uv_timer_t *reloader)
{
    program *self = reloader->data;
    if (!ka_daemon_begin_reload(self->daemon))
        return; /* the timer tries again */
    uv_timer_stop(reloader);
    sd_notify(0, "RELOADING=1");
    ka_error error;
    ka_options *options = ka_options_read_again(self->argc, self->argv, &error);
    if (!options)
        reloaded(&error);
    ka_daemon_reload(self->daemon, options, reloaded);
}

static void on_signal(uv_signal_t *handle, int number)
{
    program *self = handle->data;
    if (number == SIGHUP)
        uv_timer_start(&self->reloader, reload, 0, RELOAD_RETRY_MS);
    else
        uv_stop(handle->loop);
}

static void feed_watchdog(uv_timer_t *watchdog)
{
    (void)watchdog;
    sd_notify(0, "WATCHDOG=1");
}

/* Signals are blocked in every thread until the daemon is ready for them, and again while it saves its state.
 */
static void block_signals(int how)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    pthread_sigmask(how, &set, NULL);
}

static void serve(program *self, uv_loop_t *loop)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    for (size_t i = 0; i < 3; i++) {
        uv_signal_init(loop, &self->signals[i]);
        self->signals[i].data = self;
        uv_signal_start(&self->signals[i], on_signal, numbers[i]);
    }
    uv_timer_init(loop, &self->watchdog);
    uv_timer_init(loop, &self->reloader);
    self->reloader.data = self;
    uint64_t period_us = 0;
    if (sd_watchdog_enabled(0, &period_us) > 0)
        uv_timer_start(&self->watchdog, feed_watchdog, 0, period_us / 4000 + 1);

    block_signals(SIG_UNBLOCK);
    sd_notify(0, "READY=1");
    uv_run(loop, UV_RUN_DEFAULT);
    sd_notify(0, "STOPPING=1");
    block_signals(SIG_BLOCK);

    for (size_t i = 0; i < 3; i++) {
        uv_close((uv_handle_t *)&self->signals[i], NULL);
        signal(numbers[i], SIG_IGN);
    }
    uv_close((uv_handle_t *)&self->watchdog, NULL);
    uv_close((uv_handle_t *)&self->reloader, NULL);
}

/* The limits on connections, added up, are above the usual soft limit on open files. */
static void allow_open_files(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < 8192) {
        files.rlim_cur = files.rlim_max < 8192 ? files.rlim_max : 8192;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

static void log_warning(const char *message)
{
    ka_log(KA_LOG_WARNING, "%s", message);
}

int main(int argc, char **argv)
{
    ka_text_file_warn_with(log_warning);
    ka_error error;
    ka_options *options = ka_options_read(argc, argv, &error);
    if (!options) {
        ka_log(KA_LOG_ERROR, "%s", error.message);
        return 2;
    }
    if (options->help || options->version || options->check_config) {
        if (options->help)
            ka_options_help(stdout);
        else
            puts(options->version ? "kalphad " KALPHA_VERSION : "The settings are valid.");
        ka_options_destroy(options);
        return 0;
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    allow_open_files();
    block_signals(SIG_BLOCK);

    uv_loop_t *loop = uv_default_loop();
    program self = {.argc = argc, .argv = argv, .daemon = ka_daemon_new(loop, options, &error)};
    bool ended_well = false;
    if (self.daemon) {
        serve(&self, loop);
        ended_well = ka_daemon_destroy(self.daemon);
        ka_log(KA_LOG_INFO, "stopped");
    } else {
        ka_log(KA_LOG_ERROR, "%s", error.message);
    }
    uv_loop_close(loop);
    return ended_well ? 0 : 1;
}
