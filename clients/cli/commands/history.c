#include "clients/cli/connection/query.h"

enum { MAX_LISTED = 1 << 17, SHOWN_ROWS = 2000, MOST_ROWS = 100000 };

static const ka_column result_columns[] = {
    {"time", "time", KA_AS_TIME, false}, {"channel", "channel", 0, false},
    {"line", "line", KA_AS_TEXT, false}, {"status", "status", KA_AS_TEXT, false},
    {"fwhm_ev", "FWHM/eV", 3, false},    {"fwhm_err_ev", "error", 3, false},
    {"peak_ev", "peak/eV", 2, false},    {"counts", "counts", 0, false},
    {"rate_hz", "rate/Hz", 1, false},    {NULL, NULL, 0, false}};

static const ka_column array_columns[] = {{"time", "time", KA_AS_TIME, false},
                                          {"channels", "channels", 0, false},
                                          {"median_fwhm_ev", "median/eV", 3, false},
                                          {"q25_fwhm_ev", "25%", 3, false},
                                          {"q75_fwhm_ev", "75%", 3, false},
                                          {"yield", "yield", KA_AS_PERCENT, false},
                                          {"rate_hz", "rate/Hz", 1, false},
                                          {"daemon", "daemon", KA_AS_TEXT, true},
                                          {NULL, NULL, 0, false}};

static const ka_column mark_columns[] = {
    {"time", "time", KA_AS_TIME, false},    {"kind", "kind", KA_AS_TEXT, false},
    {"channel", "channel", 0, true},        {"text", "text", KA_AS_TEXT, false},
    {"daemon", "daemon", KA_AS_TEXT, true}, {NULL, NULL, 0, false}};

typedef struct {
    ka_query query;
    bool array, marks;
} history_query;

static int print(const ka_query *query, cJSON *replies)
{
    const history_query *history = (const history_query *)query;
    cJSON *rows = ka_replies_merge(replies,
                                   history->marks   ? "marks"
                                   : history->array ? "array"
                                                    : "results",
                                   "time");
    if (rows->child || query->format != KA_TABLE)
        ka_print_rows(query->format, rows,
                      history->marks   ? mark_columns
                      : history->array ? array_columns
                                       : result_columns);
    else
        ka_note("the history holds nothing of that");
    /* `thinned` covers all three lists. The marks were thinned only if they reach the limit. */
    bool all_marks = history->marks && cJSON_GetArraySize(rows) < ka_json_get_number(query->request, "limit");
    cJSON_Delete(rows);
    bool thinned = false;
    for (const cJSON *reply = replies->child; reply; reply = reply->next)
        thinned |= cJSON_IsTrue(ka_json_get(reply, "thinned"));
    if (thinned && !all_marks)
        ka_note("thinned to the limit; raise --limit, or ask for fewer channels or a shorter time");
    return KA_EXIT_OK;
}

/* The history may hold channels that no daemon has now, so every daemon is asked for all of them. */
static cJSON *ask(const ka_query *query, ka_link *link, ka_error *error)
{
    const history_query *history = (const history_query *)query;
    const ka_channel_list *channels = &query->channels;
    cJSON *list =
        channels->count || history->array ? cJSON_AddArrayToObject(query->request, "channels") : NULL;
    size_t listed = 0;
    for (size_t i = 0; i < channels->count; i++) {
        for (uint64_t channel = channels->ranges[i].first; channel <= channels->ranges[i].last; channel++) {
            if (++listed > MAX_LISTED) {
                ka_fail_as(error, "usage", "--channels: more than %d; leave it out for all", MAX_LISTED);
                return NULL;
            }
            cJSON_AddItemToArray(list, cJSON_CreateNumber((double)channel));
        }
    }
    return ka_link_ask(link, query->request, NULL, error);
}

static int run(int argc, char **argv)
{
    history_query history = {.query = ka_query_new("history")};
    ka_query *query = &history.query;
    query->slow = true;
    uint64_t limit = 0;
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query->channels),
        KA_TIME_FLAGS(query->request),
        KA_FLAG("line", "NAME", ka_put_text, query->request, "a line that has been followed (the first)"),
        KA_COUNT("limit", "N", &limit, 1, MOST_ROWS, "thin to this many rows (2000; 100000 for an export)"),
        KA_SWITCH("array", &history.array, "the array's median and yield, not the channels"),
        KA_SWITCH("marks", &history.marks, "the marks, not the channels"),
        KA_FORMAT_FLAGS(&query->format),
        KA_LINK_FLAGS(&query->link),
        KA_END_FLAGS};
    ka_query_parse(query, argc, argv, flags);
    if (history.array && history.marks)
        return ka_query_refuse(query, "choose one of --array and --marks");
    bool export = query->format != KA_TABLE && !history.marks;
    cJSON_AddNumberToObject(query->request, "limit", limit ? (double)limit : export ? MOST_ROWS : SHOWN_ROWS);
    return ka_query_run(query, ask, print);
}

const ka_command ka_command_history = {"history", "[CHANNELS...]", "show or export past results and marks",
                                       run};
