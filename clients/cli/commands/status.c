#include "clients/cli/connection/query.h"

#include <math.h>

static void add_source(ka_table *table, const cJSON *source)
{
    ka_table_add(table, "source");
    ka_table_add(table, "%s (%s): %s, %s, %.0f events", ka_member_text(source, "endpoint"),
                 ka_member_text(source, "kind"), ka_member_text(source, "state"),
                 cJSON_IsTrue(ka_json_get(source, "connected")) ? "connected" : "NOT CONNECTED",
                 ka_json_get_number(source, "events_received"));
    static const char *const remarks[][2] = {
        {"state_label", "  state label"}, {"note", "  note"}, {"last_error", "  last error"}};
    for (size_t i = 0; i < sizeof remarks / sizeof *remarks; i++) {
        const char *text = ka_json_get_string(source, remarks[i][0]);
        if (text && *text) {
            ka_table_add(table, "%s", remarks[i][1]);
            ka_table_add(table, "%s", text);
        }
    }
    if (cJSON_IsFalse(ka_json_get(source, "reading"))) {
        ka_table_add(table, "  behind");
        ka_table_add(table, "reading has stopped until the analysis catches up");
    }
    char time[32];
    if (ka_json_get(source, "time")) {
        ka_table_add(table, "  clock");
        ka_table_add(table, "%s", ka_time_text(ka_json_get_number(source, "time"), time));
    }
    if (ka_json_get(source, "trigger_loss")) {
        ka_table_add(table, "  triggers lost");
        ka_table_add(table, "%.2f%%", 100 * ka_json_get_number(source, "trigger_loss"));
    }
    if (ka_json_get(source, "records")) {
        ka_table_add(table, "  records");
        ka_table_add(table, "%.0f channels are learning a filter",
                     ka_json_get_number(source, "channels_learning"));
    }
}

static void add_events(ka_table *table, const cJSON *status)
{
    double received = ka_json_get_number(status, "events_received");
    ka_table_add(table, "events");
    ka_table_add(table, "%.0f", received);
    const cJSON *fates = ka_json_get(status, "events");
    for (const cJSON *fate = cJSON_IsObject(fates) ? fates->child : NULL; fate; fate = fate->next) {
        if (fate->valuedouble > 0) {
            ka_table_add(table, "  %s", fate->string);
            ka_table_add(table, "%.0f (%.1f%%)", fate->valuedouble, 100 * fate->valuedouble / received);
        }
    }
    ka_table_add(table, "messages");
    ka_table_add(table, "%.0f bad, %.0f lost; %.0f clock steps", ka_json_get_number(status, "bad_messages"),
                 ka_json_get_number(status, "lost_messages"), ka_json_get_number(status, "clock_steps"));
}

static void print_status(const cJSON *status)
{
    ka_table *table = ka_table_new("ll");
    const cJSON *endpoints = ka_json_get(status, "endpoints"), *store = ka_json_get(status, "store");
    const char *daemon = ka_json_get_string(status, "daemon"), *http = ka_json_get_string(endpoints, "http"),
               *trouble = ka_json_get_string(store, "message");
    double up_s = ka_json_get_number(status, "uptime_s");
    ka_table_add(table, "kalphad %s", ka_member_text(status, "version"));
    ka_table_add(table, "%s, up %.0f d %02.0f:%02.0f:%02.0f, %.0f MB of memory",
                 daemon ? daemon : ka_member_text(endpoints, "commands"), floor(up_s / 86400),
                 fmod(floor(up_s / 3600), 24), fmod(floor(up_s / 60), 60), fmod(floor(up_s), 60),
                 ka_json_get_number(status, "memory_bytes") / 1e6);
    ka_table_add(table, "channels");
    ka_table_add(table, "%.0f", ka_json_get_number(status, "channels"));
    ka_table_add(table, "alerts");
    ka_table_add(table, "%.0f", ka_json_get_number(status, "alerts"));
    for (const cJSON *source = ka_json_first(status, "sources"); source; source = source->next)
        add_source(table, source);
    add_events(table, status);
    ka_table_add(table, "sweeps");
    ka_table_add(table, "%.0f, %.0f skipped; the last took %.1f ms", ka_json_get_number(status, "sweeps"),
                 ka_json_get_number(status, "sweeps_skipped"),
                 1e3 * fmax(ka_json_get_number(status, "sweep_s"), 0));
    ka_table_add(table, "store");
    ka_table_add(table, "%s, %.1f MB%s%s", ka_member_text(store, "state"),
                 fmax(ka_json_get_number(store, "bytes"), 0) / 1e6, trouble && *trouble ? ": " : "",
                 trouble ? trouble : "");
    ka_table_add(table, "dashboard");
    ka_table_add(table, "%s", http ? http : "off");
    ka_table_print(table, stdout);
    ka_table_destroy(table);
}

static int print(const ka_query *query, cJSON *replies)
{
    for (const cJSON *status = replies->child; status; status = status->next) {
        if (query->format == KA_JSON) {
            ka_print_json(status);
            continue;
        }
        print_status(status);
        if (status->next)
            putchar('\n');
    }
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("status");
    const ka_flag flags[] = {KA_JSON_FLAG(&query.format), KA_LINK_FLAGS(&query.link), KA_END_FLAGS};
    ka_parse_flags(argc, argv, flags);
    return ka_query_run(&query, NULL, print);
}

const ka_command ka_command_status = {"status", NULL, "show the daemon's sources, and where the events went",
                                      run};
