#include "clients/cli/output/scan.h"
#include "clients/cli/connection/query.h"

typedef struct {
    ka_query query;
    bool best_only;
} scan_query;

static int print(const ka_query *query, cJSON *replies)
{
    ka_print_scans(query->format, ((const scan_query *)query)->best_only, replies);
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    scan_query scan = {.query = ka_query_new("scan")};
    ka_query *query = &scan.query;
    query->slow = true;
    double precision_ev = 0;
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query->channels),
        KA_TIME_FLAGS(query->request),
        KA_FLAG("by-label", NULL, ka_put_switch, query->request, "show the steps that share a label as one"),
        KA_NUMBER("precision", "EV", &precision_ev, 1e-4, 1e4,
                  "tell how long the open step needs for this error (0.1)"),
        KA_BEST_FLAG(&scan.best_only),
        KA_FORMAT_FLAGS(&query->format),
        KA_LINK_FLAGS(&query->link),
        KA_END_FLAGS};
    ka_query_parse(query, argc, argv, flags);
    if (precision_ev > 0)
        cJSON_AddNumberToObject(query->request, "precision_ev", precision_ev);
    if (scan.best_only)
        cJSON_AddFalseToObject(query->request, "results");
    return ka_query_run(query, NULL, print);
}

const ka_command ka_command_scan = {"scan", "[CHANNELS...]",
                                    "show every channel at every step, and the best steps", run};
