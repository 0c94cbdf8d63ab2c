#include "clients/cli/connection/query.h"

#include <stdint.h>

enum { TABLE_ROWS = 20 };

static const ka_column columns[] = {{"time", "time", KA_AS_TIME, false},
                                    {"height_raw", "height", 2, true},
                                    {"height_corrected", "corrected", 2, true},
                                    {"baseline", "baseline", 2, true},
                                    {"residual", "residual", 2, true},
                                    {"phase", "phase", 3, true},
                                    {"energy_ev", "energy/eV", 2, true},
                                    {"cut", "cut", KA_AS_TEXT, true},
                                    {NULL, NULL, 0, false}};

/* From the reply's lists to an object for each pulse. */
static cJSON *take_rows(cJSON *reply)
{
    cJSON *rows = cJSON_CreateArray();
    while (ka_json_first(reply, "time")) {
        cJSON *row = cJSON_CreateObject();
        for (const ka_column *column = columns; column->key; column++) {
            cJSON *list = cJSON_GetObjectItemCaseSensitive(reply, column->key);
            cJSON_AddItemToObjectCS(row, column->key, cJSON_DetachItemFromArray(list, 0));
        }
        cJSON_AddItemToArray(rows, row);
    }
    return rows;
}

static bool has_span(const cJSON *request)
{
    return ka_json_get(request, "window_s") || ka_json_get(request, "start_time") ||
           ka_json_get(request, "end_time");
}

static int print(const ka_query *query, cJSON *replies)
{
    cJSON *reply = replies->child;
    if (query->format == KA_JSON) {
        ka_print_json(reply);
        return KA_EXIT_OK;
    }
    cJSON *rows = take_rows(reply);
    int count = cJSON_GetArraySize(rows);
    double kept = ka_json_get_number(reply, "kept");
    if (count)
        ka_print_rows(query->format, rows, columns);
    else
        ka_note("no pulses are kept%s", has_span(query->request) ? " for that span" : "");
    fflush(stdout);
    if (query->format == KA_TABLE && count < kept)
        ka_note("these are the last %d of %.0f; --limit shows more, and --csv all", count, kept);
    cJSON_Delete(rows);
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("pulses");
    query.slow = true;
    uint64_t limit = 0;
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query.channels),
        KA_COUNT("limit", "N", &limit, 1, UINT32_MAX, "only the newest N (20 in a table, else all)"),
        KA_SPAN_FLAGS(query.request),
        KA_FORMAT_FLAGS(&query.format),
        KA_LINK_FLAGS(&query.link),
        KA_END_FLAGS};
    ka_query_parse(&query, argc, argv, flags);
    if (!ka_names_one(&query.channels))
        return ka_query_refuse(&query, "give one channel");
    if (limit || query.format == KA_TABLE)
        cJSON_AddNumberToObject(query.request, "limit", limit ? (double)limit : TABLE_ROWS);
    return ka_query_run(&query, ka_query_ask_holder, print);
}

const ka_command ka_command_pulses = {"pulses", "CHANNEL", "list a channel's latest pulses, one by one", run};
