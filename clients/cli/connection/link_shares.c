/* Splitting a request among daemons by their channels, and merging the replies. */
#include "clients/cli/connection/link.h"

#include <math.h>
#include <stdlib.h>

static bool holds(const cJSON *shares, uint32_t channel)
{
    for (const cJSON *share = shares->child; share; share = share->next) {
        for (const cJSON *item = share->child; item; item = item->next) {
            if (item->valuedouble == channel)
                return true;
        }
    }
    return false;
}

static bool check_shares(const cJSON *shares, const ka_channel_list *channels, ka_error *error)
{
    for (const ka_channel_range *range = channels->ranges; range < channels->ranges + channels->count;
         range++) {
        if (range->first == range->last && !holds(shares, range->first))
            return ka_fail(error, "there is no channel %u (unknown_channel)", range->first);
    }
    for (const cJSON *share = shares->child; share; share = share->next) {
        if (share->child)
            return true;
    }
    return ka_fail(error, "there is no channel in that range (unknown_channel)");
}

/* Send copies of a request, each with its daemon's share if there are `shares`. */
static cJSON *ask_shares(ka_link *link, const cJSON *request, const cJSON *shares, ka_error *error)
{
    cJSON *requests = cJSON_CreateArray();
    for (size_t i = 0; i < ka_link_count(link); i++) {
        const cJSON *share = cJSON_GetArrayItem(shares, (int)i);
        cJSON *own = share && !share->child ? cJSON_CreateNull() : cJSON_Duplicate(request, true);
        if (share && share->child)
            cJSON_AddItemToObject(own, "channels", cJSON_Duplicate(share, true));
        cJSON_AddItemToArray(requests, own);
    }
    cJSON *replies = ka_link_ask_each(link, requests, error);
    cJSON_Delete(requests);
    return replies;
}

cJSON *ka_link_shares(ka_link *link, const ka_channel_list *channels, ka_error *error)
{
    cJSON *overviews = ka_link_ask_all(link, "overview", error);
    if (!overviews)
        return NULL;
    cJSON *shares = cJSON_CreateArray();
    for (const cJSON *overview = overviews->child; overview; overview = overview->next) {
        cJSON *share = cJSON_CreateArray();
        const cJSON *known = ka_json_get(ka_json_get(overview, "channels"), "channel");
        for (const cJSON *item = known ? known->child : NULL; item; item = item->next) {
            uint32_t channel;
            if (ka_json_to_u32(item, &channel) && ka_channel_list_has(channels, channel))
                cJSON_AddItemToArray(share, cJSON_CreateNumber(channel));
        }
        cJSON_AddItemToArray(shares, share);
    }
    cJSON_Delete(overviews);
    if (check_shares(shares, channels, error))
        return shares;
    cJSON_Delete(shares);
    return NULL;
}

cJSON *ka_link_ask(ka_link *link, const cJSON *request, const ka_channel_list *channels, ka_error *error)
{
    if (!channels || !channels->count)
        return ask_shares(link, request, NULL, error);
    cJSON *shares = ka_link_shares(link, channels, error);
    cJSON *replies = shares ? ask_shares(link, request, shares, error) : NULL;
    cJSON_Delete(shares);
    return replies;
}

typedef struct {
    double key;
    size_t place;
    cJSON *item;
} entry;

static int by_key(const void *a, const void *b)
{
    const entry *first = a, *second = b;
    if (first->key != second->key)
        return first->key < second->key ? -1 : 1;
    return first->place < second->place ? -1 : 1;
}

cJSON *ka_replies_merge(cJSON *replies, const char *key, const char *order)
{
    entry *entries = ka_allocate(1, sizeof *entries);
    size_t count = 0;
    for (cJSON *reply = replies->child; reply; reply = reply->next) {
        cJSON *list = cJSON_GetObjectItemCaseSensitive(reply, key);
        const char *daemon = ka_json_get_string(reply, "daemon");
        if (!list || !cJSON_IsArray(list))
            continue;
        entries = ka_resize(entries, count + (size_t)cJSON_GetArraySize(list) + 1, sizeof *entries);
        for (cJSON *item; (item = cJSON_DetachItemViaPointer(list, list->child)); count++) {
            double value = ka_json_get_number(item, order);
            entries[count] = (entry){isnan(value) ? INFINITY : value, count, item};
            if (daemon && cJSON_IsObject(item) && !ka_json_get(item, "channel"))
                cJSON_AddStringToObject(item, "daemon", daemon);
        }
    }
    qsort(entries, count, sizeof *entries, by_key);
    cJSON *merged = cJSON_CreateArray();
    for (size_t i = 0; i < count; i++)
        cJSON_AddItemToArray(merged, entries[i].item);
    free(entries);
    return merged;
}
