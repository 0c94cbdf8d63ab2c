#include "clients/cli/connection/query.h"

static int print(const ka_query *query, cJSON *replies)
{
    for (const cJSON *reply = replies->child; reply; reply = reply->next) {
        const cJSON *mark = ka_json_get(reply, "mark");
        char time[32];
        if (query->format == KA_JSON)
            ka_print_json(mark);
        else
            ka_print_line("%s  marked \"%s\"", ka_time_text(ka_json_get_number(mark, "time"), time),
                          ka_member_text(mark, "text"));
    }
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("mark");
    const ka_flag flags[] = {KA_FLAG("time", "TIME", ka_put_time, query.request,
                                     "Unix seconds, 2023-06-26T19:07, 19:07 or -15m (the event clock)"),
                             KA_JSON_FLAG(&query.format), KA_LINK_FLAGS(&query.link), KA_END_FLAGS};
    int first = ka_parse_flags(argc, argv, flags);
    if (first == argc)
        return ka_query_refuse(&query, "give the mark's text");
    ka_query_put_words(&query, "text", argc - first, argv + first);
    return ka_query_run(&query, NULL, print);
}

const ka_command ka_command_mark = {"mark", "TEXT...", "put a note on the timeline", run};
