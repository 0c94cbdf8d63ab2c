#include "clients/cli/connection/query.h"

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("get");
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query.channels),
        KA_FLAG("line", "NAME", ka_put_text, query.request, "one of the lines that the daemon follows"),
        KA_ORDER_FLAGS(&query.order),
        KA_FORMAT_FLAGS(&query.format),
        KA_LINK_FLAGS(&query.link),
        KA_END_FLAGS};
    ka_query_parse(&query, argc, argv, flags);
    return ka_query_run(&query, ka_query_ask_results, ka_query_print_results);
}

const ka_command ka_command_get = {"get", "[CHANNELS...]", "show each channel's latest result", run};
