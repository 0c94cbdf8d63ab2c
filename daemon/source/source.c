#include "source/source.h"

#include "base/now.h"

#include <inttypes.h>
#include <string.h>

/* Ticks further apart than this mean that the daemon was stopped, swapped out or suspended. */
#define HELD_UP_NS KA_SECOND_NS

static const struct {
    const char *name;
    const char *complaint; /* if it is worth a line in the log */
    bool has_channel;
} fates[KA_FATE_COUNT] = {
    [KA_FATE_BINNED] = {"binned", NULL, false},
    [KA_FATE_OUT_OF_RANGE] = {"out_of_range", NULL, false},
    [KA_FATE_UNCALIBRATED] = {"uncalibrated", NULL, false},
    [KA_FATE_CUT] = {"cut", NULL, false},
    [KA_FATE_DISABLED] = {"disabled", NULL, false},
    [KA_FATE_INVALID] = {"invalid", "NaN, or no usable channel, value or time", true},
    [KA_FATE_TOO_OLD] = {"too_old", "older than the window", false},
    [KA_FATE_WILD_TIME] = {"wild_time", "a wild timestamp", false},
    [KA_FATE_OVER_LIMIT] = {"over_limit", "past --max-channels or --memory-limit", true},
    [KA_FATE_OTHER_SHARE] = {"other_share", NULL, false},
    [KA_FATE_NOT_DETECTOR] = {"not_detector", NULL, false},
    [KA_FATE_NOT_PHOTON] = {"not_photon", NULL, false},
    [KA_FATE_CONFLICT] = {"conflict", "another source has the same channel number", true},
};

const char *ka_fate_name(ka_fate fate)
{
    return fates[fate].name;
}

void ka_source_pass_over(ka_source *source, ka_fate fate)
{
    source->events++;
    source->heard = true;
    source->feed.fates[fate]++;
}

void ka_source_complain(ka_source *source, const ka_error *error)
{
    snprintf(source->last_error, sizeof source->last_error, "%s", error->message);
    ka_log_gated(&source->gate, KA_LOG_WARNING, "%s: %s", source->name, error->message);
}

void ka_source_refuse(ka_source *source, const ka_error *error)
{
    source->bad_messages++;
    ka_source_complain(source, error);
}

bool ka_source_is_silent(const ka_source *source)
{
    return !source->heard && !source->waiting_bytes &&
           (double)(source->awake_ns - source->heard_awake_ns) > source->host->settings->stale_after_s * 1e9;
}

static void time_silence(ka_source *source, int64_t now_ns)
{
    int64_t gap_ns = now_ns - source->ticked_ns;
    source->awake_ns += gap_ns < HELD_UP_NS ? gap_ns : 0;
    if (source->heard)
        source->heard_awake_ns = source->awake_ns;
    source->heard = false;
    source->ticked_ns = now_ns;
}

void ka_source_tick(ka_source *source, int64_t now_ns)
{
    ka_error error;
    const ka_error *unresolved = &source->subscription.unresolved;
    if (unresolved->message[0] && !source->subscription.connected &&
        strcmp(unresolved->message, source->last_error) != 0)
        ka_source_complain(source, unresolved);
    if (ka_subscription_tick(&source->subscription)) {
        ka_fail(&error,
                "the peer is no ZeroMQ publisher, or sent a message far past the limit; connecting again");
        ka_source_refuse(source, &error);
    }
    for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++) {
        uint64_t count = source->feed.fates[fate] - source->logged[fate];
        if (!count || !fates[fate].complaint)
            continue;
        source->logged[fate] += count;
        char example[48] = "";
        if (fates[fate].has_channel)
            snprintf(example, sizeof example, ", the last on channel %" PRIu32,
                     source->feed.refused_channel[fate]);
        ka_fail(&error, "%" PRIu64 " event%s refused%s: %s", count, count == 1 ? "" : "s", example,
                fates[fate].complaint);
        ka_source_complain(source, &error);
    }
    time_silence(source, now_ns);
    if (source->kind->tick)
        source->kind->tick(source);
}

void ka_source_write(const ka_source *source, bool unread, ka_buffer *out)
{
    ka_json_open(out, NULL, '{');
    ka_json_string(out, "endpoint", source->name);
    ka_json_string(out, "kind", source->kind->name);
    ka_json_string(out, "state", source->feed.live ? "live" : source->events ? "silent" : "waiting");
    ka_json_bool(out, "connected",
                 source->subscription.connected ||
                     (source->kind->is_present && source->kind->is_present(source)));
    ka_json_time(out, "time", source->feed.clock.now_ns);
    ka_json_integer(out, "events_received", (int64_t)source->events);
    ka_json_integer(out, "bad_messages", (int64_t)source->bad_messages);
    ka_json_integer(out, "lost_messages", (int64_t)source->lost_messages);
    ka_json_integer(out, "clock_steps", (int64_t)source->feed.steps);
    ka_json_integer(out, "queued_bytes", (int64_t)source->waiting_bytes);
    ka_json_bool(out, "reading", !unread);
    ka_json_string(out, "last_error", source->last_error[0] ? source->last_error : NULL);
    if (source->kind->write)
        source->kind->write(source, out);
    ka_json_close(out, '}');
}
