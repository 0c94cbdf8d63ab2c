#include "clients/cli/connection/query.h"

static const ka_column columns[] = {
    {"raised_time", "raised", KA_AS_TIME, false}, {"state", "state", KA_AS_TEXT, false},
    {"kind", "kind", KA_AS_TEXT, false},          {"message", "message", KA_AS_TEXT, false},
    {"daemon", "daemon", KA_AS_TEXT, true},       {NULL, NULL, 0, false}};

typedef struct {
    ka_query query;
    bool recent;
} alerts_query;

static int print(const ka_query *query, cJSON *replies)
{
    for (cJSON *reply = replies->child; reply && ((const alerts_query *)query)->recent; reply = reply->next) {
        for (const cJSON *alert = ka_json_first(reply, "recent"); alert; alert = alert->next)
            cJSON_AddItemToArray(cJSON_GetObjectItemCaseSensitive(reply, "active"),
                                 cJSON_Duplicate(alert, true));
    }
    cJSON *alerts = ka_replies_merge(replies, "active", "raised_time");
    if (alerts->child || query->format != KA_TABLE)
        ka_print_rows(query->format, alerts, columns);
    else
        puts("no alerts");
    cJSON_Delete(alerts);
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    alerts_query alerts = {.query = ka_query_new("alerts")};
    const ka_flag flags[] = {KA_SWITCH("recent", &alerts.recent, "also those that have cleared"),
                             KA_FORMAT_FLAGS(&alerts.query.format), KA_LINK_FLAGS(&alerts.query.link),
                             KA_END_FLAGS};
    ka_parse_flags(argc, argv, flags);
    return ka_query_run(&alerts.query, NULL, print);
}

const ka_command ka_command_alerts = {"alerts", NULL, "list the active alerts", run};
