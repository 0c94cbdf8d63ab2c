#include "clients/cli/connection/query.h"

#include <stdlib.h>

ka_query ka_query_new(const char *cmd)
{
    return (ka_query){.request = ka_request_new(cmd),
                      .settings = ka_setting_flags_default(),
                      .order.kind = KA_IN_CHANNEL_ORDER};
}

void ka_query_free(ka_query *query)
{
    cJSON_Delete(query->request);
    ka_selection_free(&query->selection);
    ka_channel_list_free(&query->channels);
}

int ka_query_refuse(ka_query *query, const char *message)
{
    ka_query_free(query);
    return ka_wrong_usage("%s", message);
}

static ka_query *query_of(const ka_flag *flag)
{
    return (ka_query *)(void *)((char *)flag->target - offsetof(ka_query, channels));
}

bool ka_read_named_channels(const ka_flag *flag, const char *text, ka_error *error)
{
    return ka_selection_add(&query_of(flag)->selection, flag->target, text, error);
}

bool ka_read_columns(const ka_flag *flag, const char *text, ka_error *error)
{
    return ka_channel_list_add(&query_of(flag)->selection.columns, text, error) ||
           ka_fail(error, "\"%.60s\" is not a list of columns, such as 0,2-4", text);
}

void ka_query_read(ka_query *query, int argc, char **argv, const ka_flag *flags)
{
    ka_error error;
    for (int i = ka_parse_flags(argc, argv, flags); i < argc; i++) {
        if (!ka_selection_add(&query->selection, &query->channels, argv[i], &error))
            exit(ka_query_refuse(query, error.message));
    }
}

void ka_query_resolve(ka_query *query)
{
    if (!query->selection.names && !query->selection.columns.count)
        return;
    ka_error error;
    ka_link *link = ka_link_new(&query->link, &error);
    bool resolved = link && ka_selection_resolve(&query->selection, link, &query->channels, &error);
    ka_link_destroy(link);
    if (resolved)
        return;
    ka_query_free(query);
    exit(ka_link_report(&error));
}

void ka_query_parse(ka_query *query, int argc, char **argv, const ka_flag *flags)
{
    ka_query_read(query, argc, argv, flags);
    ka_query_resolve(query);
}

void ka_query_put_words(ka_query *query, const char *key, int count, char **words)
{
    ka_buffer text = {0};
    for (int i = 0; i < count; i++)
        ka_buffer_printf(&text, "%s%s", i ? " " : "", words[i]);
    cJSON_AddStringToObject(query->request, key, text.data);
    ka_buffer_free(&text);
}

int ka_query_run(ka_query *query, ka_query_asker *ask, ka_query_printer *print)
{
    ka_query_resolve(query);
    ka_setting_flags_add(&query->settings, query->request);
    ka_error error;
    cJSON *replies = NULL;
    ka_link *link = ka_link_new(&query->link, &error);
    /* A change goes to several daemons only once all are known to be there. */
    if (link && ((!query->slow && ka_link_count(link) < 2) || ka_link_be_patient(link, &error)))
        replies =
            ask ? ask(query, link, &error) : ka_link_ask(link, query->request, &query->channels, &error);
    int status = replies ? print(query, replies) : ka_link_report(&error);
    cJSON_Delete(replies);
    ka_link_destroy(link);
    ka_query_free(query);
    return status;
}

cJSON *ka_query_ask_results(const ka_query *query, ka_link *link, ka_error *error)
{
    cJSON *replies = ka_link_ask(link, query->request, &query->channels, error);
    bool by_place = query->order.kind == KA_IN_NAME_ORDER || query->order.kind == KA_IN_COLUMN_ORDER;
    if (!replies || !replies->child || (query->format != KA_CSV && !by_place))
        return replies;
    cJSON *places = ka_link_places(link, error);
    if (places && cJSON_AddItemToObject(replies->child, "places", places))
        return replies;
    cJSON_Delete(replies);
    return NULL;
}

cJSON *ka_query_ask_holder(const ka_query *query, ka_link *link, ka_error *error)
{
    cJSON *shares = ka_link_shares(link, &query->channels, error), *requests = cJSON_CreateArray();
    size_t holders = 0;
    for (const cJSON *share = shares ? shares->child : NULL; share; share = share->next) {
        cJSON *request = share->child ? cJSON_Duplicate(query->request, true) : cJSON_CreateNull();
        bool several = share->child && share->child->next;
        if (share->child)
            cJSON_AddItemToObject(request, several ? "channels" : "channel",
                                  cJSON_Duplicate(several ? share : share->child, true));
        cJSON_AddItemToArray(requests, request);
        holders += share->child != NULL;
    }
    if (holders > 1)
        ka_fail(error, "%zu daemons hold these channels, and the answer comes from one", holders);
    cJSON *replies = holders == 1 ? ka_link_ask_each(link, requests, error) : NULL;
    cJSON_Delete(requests);
    cJSON_Delete(shares);
    return replies;
}

int ka_query_print_results(const ka_query *query, cJSON *replies)
{
    cJSON *results = ka_replies_merge(replies, "results", "channel");
    ka_add_places(results, ka_json_get(replies->child, "places"));
    ka_sort_results(results, query->order);
    if (results->child || query->format != KA_TABLE)
        ka_print_results(query->format, results);
    else
        ka_note("no channel has sent an event yet; kalpha status shows the sources");
    cJSON_Delete(results);
    return KA_EXIT_OK;
}
