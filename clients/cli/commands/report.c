#include "clients/cli/connection/query.h"

#include <errno.h>
#include <string.h>

typedef struct {
    ka_query query;
    const char *path;
} report_query;

static cJSON *ask(const ka_query *query, ka_link *link, ka_error *error)
{
    if (ka_link_count(link) < 2)
        return ka_link_ask(link, query->request, NULL, error);
    ka_fail_as(error, "usage", "a report comes from one daemon; make one for each");
    return NULL;
}

static int save(const ka_query *query, cJSON *replies)
{
    const char *path = ((const report_query *)query)->path, *html = ka_member_text(replies->child, "html");
    if (strcmp(path, "-") == 0) {
        fputs(html, stdout);
        return KA_EXIT_OK;
    }
    FILE *file = fopen(path, "we");
    bool written = file && fputs(html, file) != EOF;
    if ((file && fclose(file) != 0) || !written)
        return ka_failure("cannot write %s: %s", path, strerror(errno));
    ka_note("wrote %s", path);
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    report_query report = {.query = ka_query_new("report")};
    ka_query *query = &report.query;
    query->slow = true;
    const ka_flag flags[] = {KA_SPAN_FLAGS(query->request), KA_LINK_FLAGS(&query->link), KA_END_FLAGS};
    int first = ka_parse_flags(argc, argv, flags);
    if (first + 1 != argc)
        return ka_query_refuse(query,
                               "give the file to write, such as run12.html, or - for the standard output");
    report.path = argv[first];
    return ka_query_run(query, ask, save);
}

const ka_command ka_command_report = {"report", "OUT.html", "write the run, or a span of it, up as one page",
                                      run};
