#include "clients/cli/connection/query.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool put(const ka_flag *flag, const char *suffix, cJSON *value)
{
    char key[64];
    snprintf(key, sizeof key, "%s%s", flag->name, suffix);
    for (char *dash; (dash = strchr(key, '-'));)
        *dash = '_';
    cJSON_DeleteItemFromObjectCaseSensitive(flag->target, key);
    cJSON_AddItemToObject(flag->target, key, value);
    return true;
}

bool ka_put_switch(const ka_flag *flag, const char *text, ka_error *error)
{
    bool on;
    return ka_read_switch(&(ka_flag){.target = &on}, text, error) && put(flag, "", cJSON_CreateBool(on));
}

bool ka_put_text(const ka_flag *flag, const char *text, ka_error *error)
{
    return *text ? put(flag, "", cJSON_CreateString(text)) : ka_fail(error, "is empty");
}

bool ka_put_duration(const ka_flag *flag, const char *text, ka_error *error)
{
    double seconds;
    if (!ka_text_to_duration(text, &seconds))
        return ka_fail(error, "\"%.60s\" is not a length of time, such as 90, 15m or 2h", text);
    return put(flag, "_s", cJSON_CreateNumber(seconds));
}

/* "19:07", "19:07:23" or "19:07:23.5". Returns what follows, or NULL. */
static const char *read_clock(const char *text, struct tm *when, double *fraction_s)
{
    text = strptime(text, "%H:%M", when);
    if (text && *text == ':')
        text = strptime(text, ":%S", when);
    if (!text || *text != '.')
        return text;
    *fraction_s = strtod(text, NULL);
    return text + 1 + strspn(text + 1, "0123456789");
}

static bool read_date(const char *text, double *time_s)
{
    struct tm when = {0}, zone = {0};
    double fraction_s = 0;
    const char *rest = strptime(text, "%Y-%m-%d", &when);
    if (rest && (*rest == 'T' || *rest == ' '))
        rest = read_clock(rest + 1, &when, &fraction_s);
    bool zoned = rest && *rest;
    if (!rest || (zoned && (!(rest = strptime(rest, "%z", &zone)) || *rest)))
        return false;
    int day = when.tm_mday;
    when.tm_isdst = -1;
    *time_s = (double)(zoned ? timegm(&when) - zone.tm_gmtoff : mktime(&when)) + fraction_s;
    return when.tm_mday == day; /* 30 February has rolled over */
}

static bool read_time_of_day(const char *text, double now_s, double *time_s)
{
    for (int days_ago = 0; days_ago < 2; days_ago++) {
        struct tm when;
        double fraction_s = 0;
        localtime_r(&(time_t){(time_t)now_s}, &when);
        when.tm_sec = 0;
        const char *rest = read_clock(text, &when, &fraction_s);
        if (!rest || *rest)
            return false;
        when.tm_mday -= days_ago;
        when.tm_isdst = -1;
        *time_s = (double)mktime(&when) + fraction_s;
        if (*time_s <= now_s)
            break;
    }
    return true;
}

bool ka_text_to_time(const char *text, double now_s, double *time_s)
{
    double ago_s = 0;
    if (strcmp(text, "now") == 0 || (*text == '-' && ka_text_to_duration(text + 1, &ago_s)))
        *time_s = now_s - ago_s;
    else if (!ka_text_to_double(text, time_s) && !read_date(text, time_s) &&
             !read_time_of_day(text, now_s, time_s))
        return false;
    return *time_s >= 0;
}

bool ka_put_time(const ka_flag *flag, const char *text, ka_error *error)
{
    double time_s;
    if (!ka_text_to_time(text, 1e-9 * (double)ka_now_ns(), &time_s))
        return ka_fail(error, "\"%.60s\" is not a time, such as 1687806443, 2023-06-26T19:07, 19:07 or -15m",
                       text);
    return put(flag, strcmp(flag->name, "time") == 0 ? "" : "_time", cJSON_CreateNumber(time_s));
}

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

const char *ka_member_text(const cJSON *object, const char *key)
{
    const char *text = ka_json_get_string(object, key);
    return text ? text : "?";
}
