#include "clients/cli/connection/query.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    ka_query query;
    ka_channel_list disable, enable;
} configure_query;

/* Names parted by commas, or "none". The flag may be repeated. */
static bool put_lines(const ka_flag *flag, const char *text, ka_error *error)
{
    const char *key = strcmp(flag->name, "expect") == 0 ? "expect" : "extra_lines";
    cJSON *list = cJSON_GetObjectItemCaseSensitive(flag->target, key);
    list = list ? list : cJSON_AddArrayToObject(flag->target, key);
    char *names = ka_copy_text(strcmp(text, "none") == 0 ? "" : text), *rest = NULL;
    for (char *name = strtok_r(names, ",", &rest); name; name = strtok_r(NULL, ",", &rest))
        cJSON_AddItemToArray(list, cJSON_CreateString(name + strspn(name, " ")));
    free(names);
    return *text || ka_fail(error, "is empty; say none for no lines");
}

/* These settings have no unit in their names. */
static bool put_seconds(const ka_flag *flag, const char *text, ka_error *error)
{
    double seconds;
    if (!ka_text_to_duration(text, &seconds))
        return ka_put_duration(flag, text, error);
    char number[32];
    snprintf(number, sizeof number, "%.15g", seconds);
    return ka_put_number(&(ka_flag){.name = flag->name, .target = flag->target, .high = 1e12}, number, error);
}

static bool add_shares(ka_link *link, cJSON *requests, const char *key, const ka_channel_list *channels,
                       ka_error *error)
{
    if (!channels->count)
        return true;
    cJSON *shares = ka_link_shares(link, channels, error);
    for (cJSON *request = requests->child; shares && request; request = request->next)
        cJSON_AddItemToObject(request, key, cJSON_DetachItemFromArray(shares, 0));
    bool found = shares != NULL;
    cJSON_Delete(shares);
    return found;
}

static cJSON *ask(const ka_query *query, ka_link *link, ka_error *error)
{
    const configure_query *configure = (const configure_query *)query;
    cJSON *requests = cJSON_CreateArray(), *replies = NULL;
    for (size_t i = 0; i < ka_link_count(link); i++)
        cJSON_AddItemToArray(requests, cJSON_Duplicate(query->request, true));
    if (add_shares(link, requests, "disable", &configure->disable, error) &&
        add_shares(link, requests, "enable", &configure->enable, error))
        replies = ka_link_ask_each(link, requests, error);
    cJSON_Delete(requests);
    return replies;
}

static int print(const ka_query *query, cJSON *replies)
{
    for (const cJSON *reply = replies->child; reply; reply = reply->next) {
        if (query->format == KA_JSON) {
            ka_print_json(reply);
            continue;
        }
        if (ka_json_get(reply, "daemon"))
            ka_print_line("%s:", ka_member_text(reply, "daemon"));
        const cJSON *settings = ka_json_get(reply, "settings");
        ka_table *table = ka_table_new("ll");
        for (const cJSON *item = cJSON_IsObject(settings) ? settings->child : NULL; item; item = item->next) {
            char *json = cJSON_PrintUnformatted(item);
            ka_table_add(table, "%s", item->string);
            ka_table_add(table, "%s", cJSON_IsString(item) ? item->valuestring : json);
            cJSON_free(json);
        }
        ka_table_print(table, stdout);
        ka_table_destroy(table);
    }
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    configure_query configure = {.query = ka_query_new("configure")};
    ka_query *query = &configure.query;
    cJSON *request = query->request;
    const ka_flag flags[] = {
        KA_FLAG("window", "SECONDS", put_seconds, request, "the span of the rolling window"),
        KA_FLAG("interval", "SECONDS", put_seconds, request, "the period of fits"),
        KA_FLAG("stale-after", "SECONDS", put_seconds, request, "a source that is silent so long is stale"),
        KA_FLAG("extra-lines", "LINES", put_lines, request, "further lines to follow, or none"),
        KA_FLAG("expect", "LINES", put_lines, request, "the lines that the sources emit, or none"),
        KA_FLAG("height", "NAME", ka_put_text, request, "DASTARD's height: auto, filt_value or pulse_rms"),
        {"alert-fwhm", "EV", "alert on a resolution worse than this; 0 for none", ka_put_number, request, 0,
         1e9},
        {"group-size", "N", "channels in each column of the multiplexer", ka_put_number, request, 0, 1e9},
        {"group-first", "N", "the first column's first channel", ka_put_number, request, 0, UINT32_MAX},
        KA_FLAG("disable", "LIST", ka_read_channels, &configure.disable, "leave these channels out"),
        KA_FLAG("enable", "LIST", ka_read_channels, &configure.enable, "take these channels in again"),
        KA_FIT_FLAGS(&query->fit),
        KA_JSON_FLAG(&query->format),
        KA_LINK_FLAGS(&query->link),
        KA_END_FLAGS};
    ka_parse_flags(argc, argv, flags);
    int status = ka_query_run(query, ask, print);
    ka_channel_list_free(&configure.disable);
    ka_channel_list_free(&configure.enable);
    return status;
}

const ka_command ka_command_configure = {"configure", NULL, "show the daemon's settings, or change them",
                                         run};
