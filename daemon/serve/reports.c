/* Commands that are answered from what is already known. */
#include "analysis/learning.h"
#include "analysis/sweep.h"
#include "base/now.h"
#include "serve/handlers.h"
#include "tuning.h"

#include <math.h>
#include <string.h>

static void write_events(const ka_daemon *daemon, ka_buffer *out)
{
    uint64_t events = 0, bad = 0, lost = 0, steps = 0, held = 0, fates[KA_FATE_COUNT] = {0};
    for (size_t i = 0; i < daemon->source_count; i++) {
        const ka_source *source = daemon->sources[i];
        events += source->events;
        bad += source->bad_messages;
        lost += source->lost_messages;
        steps += source->feed.steps;
        held += ka_clock_held(&source->feed.clock);
        for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++)
            fates[fate] += source->feed.fates[fate];
    }
    ka_json_integer(out, "events_received", (int64_t)events);
    ka_json_integer(out, "bad_messages", (int64_t)bad);
    ka_json_integer(out, "lost_messages", (int64_t)lost);
    ka_json_integer(out, "clock_steps", (int64_t)steps);
    ka_json_open(out, "events", '{');
    for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++)
        ka_json_integer(out, ka_fate_name(fate), (int64_t)fates[fate]);
    ka_json_integer(out, "held", (int64_t)held);
    ka_json_close(out, '}');
}

static void write_store(const ka_daemon *daemon, ka_buffer *out)
{
    ka_store_status store = {0};
    if (daemon->store)
        ka_store_get_status(daemon->store, &store);
    ka_json_open(out, "store", '{');
    ka_json_string(out, "state", !daemon->store ? "off" : store.failing ? "failing" : "ok");
    ka_json_integer(out, "bytes", (int64_t)store.bytes);
    ka_json_integer(out, "rows_dropped", (int64_t)store.rows_dropped);
    ka_json_string(out, "message", store.message[0] ? store.message : NULL);
    ka_json_close(out, '}');
}

void ka_write_status(ka_daemon *daemon, ka_buffer *out)
{
    ka_sweep_counts sweeps = ka_sweeper_counts(daemon->sweeper);
    size_t memory = 0;
    uv_resident_set_memory(&memory);
    ka_json_string(out, "version", KALPHA_VERSION);
    ka_json_integer(out, "protocol", KA_PROTOCOL);
    ka_json_time(out, "time", ka_wall_ns());
    ka_json_time(out, "started", daemon->started_ns);
    ka_json_number(out, "uptime_s",
                   round((double)(ka_steady_ns() - daemon->started_steady_ns) * 1e-6) / 1000);
    ka_json_integer(out, "channels", (int64_t)daemon->array.count);
    write_events(daemon, out);
    ka_json_integer(out, "sweeps", (int64_t)sweeps.sweeps);
    ka_json_integer(out, "sweeps_skipped", (int64_t)sweeps.skipped);
    ka_json_rounded(out, "sweep_s", sweeps.last_s, 4);
    ka_json_bool(out, "sweeping", sweeps.under_way);
    ka_json_integer(out, "fits", (int64_t)sweeps.fits);
    ka_json_integer(out, "calibrations", (int64_t)ka_learning_count(daemon->learning));
    ka_json_integer(out, "memory_bytes", (int64_t)memory);
    ka_json_integer(out, "alerts", (int64_t)ka_alerts_active_count(daemon->alerts));
    ka_json_open(out, "sources", '[');
    for (size_t i = 0; i < daemon->source_count; i++)
        ka_source_write(daemon->sources[i], out);
    ka_json_close(out, ']');
    write_store(daemon, out);
    ka_json_open(out, "endpoints", '{');
    ka_json_string(out, "updates", ka_sockets_updates(daemon->sockets));
    ka_json_string(out, "commands", ka_sockets_commands(daemon->sockets));
    ka_json_string(out, "http", daemon->http ? ka_http_address(daemon->http) : NULL);
    ka_json_close(out, '}');
    ka_daemon_write_settings(daemon, out);
}

static void write_array(const ka_daemon *daemon, ka_buffer *out)
{
    if (daemon->array_json.size)
        ka_json_raw(out, "array", daemon->array_json.data, daemon->array_json.size);
    else
        ka_json_string(out, "array", NULL);
}

enum {
    CHANNEL,
    NAME,
    STATUS,
    HINT,
    FWHM,
    FWHM_ERR,
    COUNTS,
    RATE,
    DRIFT,
    STALE,
    DISABLED,
    COLUMN,
    ROW,
    X,
    Y,
    LISTS
};

static void add_to_overview(ka_buffer lists[LISTS], const ka_channel *channel, double peak_ev)
{
    const ka_latest *latest = channel->latest;
    const ka_place *place = &channel->place;
    ka_result unfitted;
    const ka_result *result = latest->json && !channel->disabled ? &latest->result : &unfitted;
    if (result == &unfitted)
        ka_result_clear(&unfitted, KA_TOO_FEW_COUNTS, 0);
    ka_snapshot view = {.drift_ev = NAN};
    ka_snapshot_calibration(&view, channel, peak_ev);
    ka_json_integer(&lists[CHANNEL], NULL, channel->number);
    ka_json_string(&lists[NAME], NULL, place->name[0] ? place->name : NULL);
    ka_json_string(&lists[STATUS], NULL, ka_status_name(result->status));
    ka_json_string(&lists[HINT], NULL, ka_snapshot_hint(&view, result));
    ka_json_rounded(&lists[FWHM], NULL, result->value[KA_FWHM], 6);
    ka_json_rounded(&lists[FWHM_ERR], NULL, result->error[KA_FWHM], 4);
    ka_json_number(&lists[COUNTS], NULL, result->counts);
    ka_json_rounded(&lists[RATE], NULL, result == &unfitted ? NAN : latest->rate_hz, 4);
    ka_json_rounded(&lists[DRIFT], NULL, view.drift_ev, 4);
    ka_json_bool(&lists[STALE], NULL, ka_channel_is_stale(channel));
    ka_json_bool(&lists[DISABLED], NULL, channel->disabled);
    ka_json_number(&lists[COLUMN], NULL, place->column < 0 ? NAN : (double)place->column);
    ka_json_number(&lists[ROW], NULL, place->row < 0 ? NAN : (double)place->row);
    ka_json_number(&lists[X], NULL, place->x);
    ka_json_number(&lists[Y], NULL, place->y);
}

void ka_write_overview(ka_daemon *daemon, ka_buffer *out)
{
    static const char *const names[LISTS] = {"channel",     "name",   "status",  "hint",     "fwhm_ev",
                                             "fwhm_err_ev", "counts", "rate_hz", "drift_ev", "stale",
                                             "disabled",    "column", "row",     "x",        "y"};
    ka_buffer lists[LISTS] = {0};
    ka_channel **channels = ka_array_sorted(&daemon->array);
    for (size_t i = 0; i < daemon->array.count; i++)
        add_to_overview(lists, channels[i], daemon->settings.fit.line.peak_ev);
    write_array(daemon, out);
    ka_alerts_write_active(daemon->alerts, out, "alerts");
    ka_json_open(out, "channels", '{');
    for (size_t list = 0; list < LISTS; list++) {
        ka_json_open(out, names[list], '[');
        ka_buffer_add(out, lists[list].data, lists[list].size);
        ka_json_close(out, ']');
        ka_buffer_free(&lists[list]);
    }
    ka_json_close(out, '}');
}

static void write_alerts(ka_daemon *daemon, ka_buffer *out)
{
    ka_alerts_write_active(daemon->alerts, out, "active");
    ka_alerts_write_recent(daemon->alerts, out, "recent");
}

static bool answer(ka_call *call, void (*write)(ka_daemon *, ka_buffer *))
{
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    write(call->daemon, &reply);
    ka_call_reply(call, &reply);
    return true;
}

bool ka_handle_status(ka_call *call, ka_error *error)
{
    (void)error;
    return answer(call, ka_write_status);
}

bool ka_handle_overview(ka_call *call, ka_error *error)
{
    return ka_call_reserve(call, call->daemon->array.count / 8, error) && answer(call, ka_write_overview);
}

bool ka_handle_alerts(ka_call *call, ka_error *error)
{
    return ka_call_reserve(call, ka_alerts_active_count(call->daemon->alerts) / 4, error) &&
           answer(call, write_alerts);
}

static bool find_followed(const ka_call *call, size_t *index, ka_error *error)
{
    const cJSON *asked = ka_json_get(call->request.json, "line");
    ka_line line;
    bool known = asked && ka_line_from_json(&line, asked, error);
    const char *name = known ? line.name : cJSON_GetStringValue(asked);
    for (*index = 0; asked && *index < call->daemon->array.binning.line_count; ++*index) {
        if (name && strcmp(name, ka_shape_line(call->daemon->targets[*index].shape)->name) == 0)
            return true;
    }
    if (known)
        ka_fail(error, "%s is not followed; refit takes any line", name);
    return !asked || ka_fail_within(error, "line");
}

bool ka_handle_get(ka_call *call, ka_error *error)
{
    ka_numbers numbers = {0};
    size_t line;
    bool ok = find_followed(call, &line, error) && ka_call_channels(call, &numbers, error) &&
              ka_call_reserve(call, numbers.count, error);
    if (ok) {
        ka_buffer reply = {0};
        ka_reply_open(&reply, &call->request, true);
        ka_json_open(&reply, "results", '[');
        for (size_t i = 0; i < numbers.count; i++) {
            const ka_channel *channel = ka_array_find(&call->daemon->array, numbers.numbers[i]);
            const ka_latest *latest = &channel->latest[line];
            if (latest->json && !channel->disabled)
                ka_json_raw(&reply, NULL, latest->json, latest->json_size);
        }
        ka_json_close(&reply, ']');
        write_array(call->daemon, &reply);
        ka_call_reply(call, &reply);
    }
    ka_numbers_free(&numbers);
    return ok;
}
