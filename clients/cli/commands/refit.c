#include "clients/cli/connection/query.h"

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("refit");
    query.slow = true;
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query.channels),
        KA_SPAN_FLAGS(query.request),
        KA_FLAG("sum", NULL, ka_put_switch, query.request, "fit the channels' summed histogram"),
        KA_FLAG("compare", NULL, ka_put_switch, query.request, "fit by every method"),
        KA_FIT_FLAGS(&query.settings),
        KA_ORDER_FLAGS(&query.order),
        KA_FORMAT_FLAGS(&query.format),
        KA_LINK_FLAGS(&query.link),
        KA_END_FLAGS};
    ka_query_parse(&query, argc, argv, flags);
    return ka_query_run(&query, ka_query_ask_results, ka_query_print_results);
}

const ka_command ka_command_refit = {"refit", "[CHANNELS...]", "fit now, with other options for this once",
                                     run};
