#include "clients/cli/connection/query.h"

static int print(const ka_query *query, cJSON *replies)
{
    double emptied = 0;
    for (const cJSON *reply = replies->child; reply; reply = reply->next)
        emptied += ka_json_get_number(reply, "channels");
    if (query->format == KA_JSON)
        printf("{\"ok\":true,\"channels\":%.0f}\n", emptied);
    else
        printf("emptied %.0f window%s\n", emptied, emptied == 1 ? "" : "s");
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("reset");
    const ka_flag flags[] = {KA_CHANNEL_FLAGS(&query.channels),
                             KA_FLAG("forget", NULL, ka_put_switch, query.request,
                                     "also remove them, and their calibrations, until their next event"),
                             KA_JSON_FLAG(&query.format), KA_LINK_FLAGS(&query.link), KA_END_FLAGS};
    ka_query_parse(&query, argc, argv, flags);
    return ka_query_run(&query, NULL, print);
}

const ka_command ka_command_reset = {"reset", "[CHANNELS...]",
                                     "empty the windows of some channels, or of all", run};
