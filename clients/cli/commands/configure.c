#include "clients/cli/connection/query.h"

typedef struct {
    ka_query query;
    ka_channel_list disable, enable;
} configure_query;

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
    const ka_flag flags[] = {
        KA_SETTING_FLAGS(&query->settings),
        KA_FLAG("disable", "LIST", ka_read_channels, &configure.disable, "leave these channels out"),
        KA_FLAG("enable", "LIST", ka_read_channels, &configure.enable, "take these channels in again"),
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
