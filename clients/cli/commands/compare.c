#include "clients/cli/connection/query.h"

#include <math.h>
#include <string.h>

static const ka_column columns[] = {{"channel", "channel", 0, false},
                                    {"before.fwhm_ev", "before/eV", 3, false},
                                    {"before.counts", "counts", 0, false},
                                    {"after.fwhm_ev", "after/eV", 3, false},
                                    {"after.counts", "counts", 0, false},
                                    {"change_ev", "change/eV", 3, false},
                                    {"change_err_ev", "error", 3, false},
                                    {"significance", "sigma", 1, false},
                                    {"p_value", "p", KA_AS_BRIEF, false},
                                    {"verdict", "verdict", KA_AS_TEXT, true},
                                    {"reason", "reason", KA_AS_TEXT, true},
                                    {"daemon", "daemon", KA_AS_TEXT, true},
                                    {NULL, NULL, 0, false}};

/* The verdict and its reason are the daemon's. */
static void print_verdict(const cJSON *reply)
{
    const cJSON *sum = ka_json_get(reply, "sum");
    const char *daemon = ka_json_get_string(reply, "daemon"), *mark = ka_json_get_string(reply, "mark"),
               *verdict = ka_json_get_string(sum, "verdict"), *reason = ka_json_get_string(sum, "reason");
    char time[32], place[160];
    ka_time_text(ka_json_get_number(reply, "time"), time);
    if (mark)
        snprintf(place, sizeof place, "\"%.100s\" (%s)", mark, time);
    else
        snprintf(place, sizeof place, "%s", time);
    if (daemon)
        ka_print_line("%s:", daemon);
    if (!verdict) {
        ka_print_line("No verdict at %s: %s", place, reason ? reason : "this daemon is too old to give one");
        return;
    }
    ka_print_line("The sum went from %.3f to %.3f eV at %s, by %+.3f +/- %.3f eV: %s (%.1f sigma).",
                  ka_json_get_number(ka_json_get(sum, "before"), "fwhm_ev"),
                  ka_json_get_number(ka_json_get(sum, "after"), "fwhm_ev"), place,
                  ka_json_get_number(sum, "change_ev"), ka_json_get_number(sum, "change_err_ev"),
                  strcmp(verdict, "no_clear_change") == 0 ? "no clear change" : verdict,
                  fabs(ka_json_get_number(sum, "significance")));
    if (reason)
        ka_print_line("Note: %s", reason);
}

static int print(const ka_query *query, cJSON *replies)
{
    for (cJSON *reply = replies->child; reply; reply = reply->next)
        cJSON_AddItemToArray(cJSON_GetObjectItemCaseSensitive(reply, "results"),
                             cJSON_Duplicate(ka_json_get(reply, "sum"), true));
    cJSON *rows = ka_replies_merge(replies, "results", "channel");
    ka_print_rows(query->format, rows, columns);
    cJSON_Delete(rows);
    for (const cJSON *reply = replies->child; reply && query->format == KA_TABLE; reply = reply->next)
        print_verdict(reply);
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("compare");
    query.slow = true;
    const ka_flag flags[] = {
        KA_FLAG("mark", "TEXT", ka_put_text, query.request, "the mark, if it is not the argument"),
        KA_FLAG("time", "TIME", ka_put_time, query.request,
                "instead of a mark: Unix seconds, 2023-06-26T19:07, 19:07 or -15m"),
        KA_FLAG("span", "SECONDS", ka_put_duration, query.request,
                "fit at most this long on each side (the whole step)"),
        KA_FLAG("by-label", NULL, ka_put_switch, query.request,
                "take in all the steps with either side's label"),
        KA_CHANNEL_FLAGS(&query.channels),
        KA_FIT_FLAGS(&query.settings),
        KA_FORMAT_FLAGS(&query.format),
        KA_LINK_FLAGS(&query.link),
        KA_END_FLAGS};
    int first = ka_parse_flags(argc, argv, flags);
    if ((first < argc) + !!ka_json_get(query.request, "mark") + !!ka_json_get(query.request, "time") > 1)
        return ka_query_refuse(&query, "give either a mark's text or --time");
    if (first < argc)
        ka_query_put_words(&query, "mark", argc - first, argv + first);
    return ka_query_run(&query, NULL, print);
}

const ka_command ka_command_compare = {"compare", "[MARK...]",
                                       "tell whether the resolution changed at a mark, or the last", run};
