#include "commands/status.h"
#include "base/now.h"
#include "source/inbox.h"

#include <math.h>

static void write_events(const ka_sources *sources, ka_buffer *out)
{
    uint64_t events = 0, bad = 0, lost = 0, steps = 0, held = 0, fates[KA_FATE_COUNT] = {0};
    int64_t moved[KA_FATE_COUNT] = {0};
    for (size_t i = 0; i < sources->count; i++) {
        const ka_source *source = sources->items[i];
        events += source->events;
        bad += source->bad_messages;
        lost += source->lost_messages;
        steps += source->feed.steps;
        held += ka_clock_held(&source->feed.clock);
        for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++) {
            fates[fate] += source->feed.fates[fate];
            moved[fate] += source->feed.moved[fate];
        }
    }
    ka_json_integer(out, "events_received", (int64_t)events);
    ka_json_integer(out, "bad_messages", (int64_t)bad);
    ka_json_integer(out, "lost_messages", (int64_t)lost);
    ka_json_integer(out, "clock_steps", (int64_t)steps);
    ka_json_open(out, "events_on_arrival", '{');
    for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++)
        ka_json_integer(out, ka_fate_name(fate), (int64_t)fates[fate]);
    ka_json_close(out, '}');
    ka_json_open(out, "events", '{');
    for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++) {
        int64_t count = (int64_t)fates[fate] + moved[fate];
        ka_json_integer(out, ka_fate_name(fate), count > 0 ? count : 0);
    }
    ka_json_integer(out, "held", (int64_t)held);
    ka_json_close(out, '}');
}

static void write_store(const ka_services *services, ka_buffer *out)
{
    ka_store_status store = {0};
    if (services->store)
        ka_store_get_status(services->store, &store);
    ka_json_open(out, "store", '{');
    ka_json_string(out, "state", !services->store ? "off" : store.failing ? "failing" : "ok");
    ka_json_integer(out, "bytes", (int64_t)store.bytes);
    ka_json_integer(out, "rows_dropped", (int64_t)store.rows_dropped);
    ka_json_string(out, "message", store.message[0] ? store.message : NULL);
    ka_json_close(out, '}');
}

void ka_write_status(const ka_services *services, ka_buffer *out)
{
    const ka_sources *sources = ka_engine_sources(services->engine);
    ka_engine_counts counts = ka_engine_get_counts(services->engine);
    size_t memory = 0;
    uv_resident_set_memory(&memory);
    ka_json_string(out, "version", KALPHA_VERSION);
    ka_json_integer(out, "protocol", KA_PROTOCOL);
    ka_json_time(out, "time", ka_wall_ns());
    ka_json_time(out, "started", services->started_ns);
    ka_json_number(out, "uptime_s",
                   round((double)(ka_steady_ns() - services->started_steady_ns) * 1e-6) / 1000);
    ka_json_integer(out, "channels", (int64_t)ka_engine_array(services->engine)->count);
    write_events(sources, out);
    ka_json_integer(out, "sweeps", (int64_t)counts.sweeps);
    ka_json_integer(out, "sweeps_skipped", (int64_t)counts.skipped);
    ka_json_rounded(out, "sweep_s", counts.last_s, 4);
    ka_json_bool(out, "sweeping", counts.under_way);
    ka_json_bool(out, "settled", ka_engine_is_settled(services->engine));
    ka_json_integer(out, "fits", (int64_t)counts.fits);
    ka_json_integer(out, "calibrations", (int64_t)counts.calibrations);
    ka_json_integer(out, "memory_bytes", (int64_t)memory);
    ka_json_integer(out, "alerts", (int64_t)ka_alerts_active_count(services->alerts));
    ka_json_open(out, "sources", '[');
    for (size_t i = 0; i < sources->count; i++)
        ka_source_write(sources->items[i], ka_source_must_wait(sources->items[i]), out);
    ka_json_close(out, ']');
    write_store(services, out);
    ka_json_open(out, "endpoints", '{');
    ka_json_string(out, "updates", services->updates);
    ka_json_string(out, "commands", services->commands);
    ka_json_string(out, "http", services->http);
    ka_json_close(out, '}');
    ka_engine_write_settings(services->engine, out);
}

static bool handle(ka_call *call, ka_error *error)
{
    (void)error;
    return ka_call_answer(call, ka_write_status);
}

const ka_command_type ka_status_command = {
    .form = {"status", NULL, KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
    .never_busy = true,
};
