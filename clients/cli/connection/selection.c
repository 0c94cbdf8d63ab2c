#include "clients/cli/connection/selection.h"

#include "proto/base/suggest.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char *const place_keys[] = {"channel", "name", "column", "row", "x", "y"};
enum { PLACE_KEYS = sizeof place_keys / sizeof *place_keys };

void ka_selection_free(ka_selection *selection)
{
    cJSON_Delete(selection->names);
    ka_channel_list_free(&selection->columns);
    selection->names = NULL;
}

bool ka_names_one(const ka_channel_list *list)
{
    return list->count == 1 && list->ranges->first == list->ranges->last;
}

static bool may_be_name(const char *text)
{
    for (; *text; text++)
        if (isalpha((unsigned char)*text) || *text & 0x80)
            return true;
    return false;
}

bool ka_selection_add(ka_selection *selection, ka_channel_list *channels, const char *text, ka_error *error)
{
    if (ka_channel_list_add(channels, text, error))
        return true;
    if (!may_be_name(text))
        return false;
    char *copy = ka_copy_text(text), *rest = NULL;
    bool good = true;
    for (char *word = strtok_r(copy, ",", &rest); good && word; word = strtok_r(NULL, ",", &rest)) {
        word += strspn(word, " ");
        for (size_t length = strlen(word); length && word[length - 1] == ' ';)
            word[--length] = '\0';
        if (ka_channel_list_add(channels, word, error) || !(good = may_be_name(word)))
            continue;
        if (!selection->names)
            selection->names = cJSON_CreateArray();
        cJSON_AddItemToArray(selection->names, cJSON_CreateString(word));
    }
    free(copy);
    return good;
}

/* An overview has a list for each key; this gives it `places`, with an object for each channel. */
static void list_places(cJSON *overview)
{
    cJSON *places = cJSON_AddArrayToObject(overview, "places");
    const cJSON *items[PLACE_KEYS];
    for (size_t i = 0; i < PLACE_KEYS; i++)
        items[i] = cJSON_GetArrayItem(ka_json_get(ka_json_get(overview, "channels"), place_keys[i]), 0);
    while (items[0]) {
        cJSON *place = cJSON_CreateObject();
        cJSON_AddItemToArray(places, place);
        for (size_t i = 0; i < PLACE_KEYS && items[i]; i++) {
            cJSON_AddItemToObjectCS(place, place_keys[i], cJSON_Duplicate(items[i], false));
            items[i] = items[i]->next;
        }
    }
}

cJSON *ka_link_places(ka_link *link, ka_error *error)
{
    cJSON *overviews = ka_link_ask_all(link, "overview", error);
    if (!overviews)
        return NULL;
    for (cJSON *overview = overviews->child; overview; overview = overview->next)
        list_places(overview);
    cJSON *places = ka_replies_merge(overviews, "places", "channel");
    cJSON_Delete(overviews);
    return places;
}

void ka_add_places(cJSON *results, const cJSON *places)
{
    const cJSON *place = places ? places->child : NULL;
    for (cJSON *result = results->child; result; result = result->next) {
        double channel = ka_json_get_number(result, "channel");
        while (place && ka_json_get_number(place, "channel") < channel)
            place = place->next;
        if (!place || ka_json_get_number(place, "channel") != channel)
            continue;
        for (const cJSON *item = place->child->next; item; item = item->next)
            cJSON_AddItemToObject(result, item->string, cJSON_Duplicate(item, false));
    }
}

/* `channels` has room for it. */
static void take(ka_channel_list *channels, const cJSON *place)
{
    uint32_t channel;
    if (ka_json_to_u32(ka_json_get(place, "channel"), &channel))
        channels->ranges[channels->count++] = (ka_channel_range){channel, channel};
}

static void make_room(ka_channel_list *channels, const cJSON *places)
{
    channels->ranges = ka_resize(channels->ranges, channels->count + (size_t)cJSON_GetArraySize(places) + 1,
                                 sizeof *channels->ranges);
}

/* Case counts only if some name matches with it. */
static bool take_named(const char *wanted, const cJSON *places, ka_channel_list *channels, ka_error *error)
{
    int (*const comparisons[])(const char *, const char *) = {strcmp, strcasecmp};
    size_t before = channels->count;
    make_room(channels, places);
    for (size_t i = 0; i < 2 && channels->count == before; i++) {
        for (const cJSON *place = places->child; place; place = place->next) {
            const char *name = ka_json_get_string(place, "name");
            if (name && comparisons[i](name, wanted) == 0)
                take(channels, place);
        }
    }
    if (channels->count > before)
        return true;
    ka_suggestion nearest = {.typed = wanted};
    for (const cJSON *place = places->child; place; place = place->next)
        if (ka_json_get_string(place, "name"))
            ka_suggest(&nearest, ka_json_get_string(place, "name"));
    if (nearest.best)
        return ka_fail_as(error, "usage", "no channel is named \"%.60s\"; did you mean %s?", wanted,
                          nearest.best);
    return ka_fail_as(error, "usage", "\"%.60s\" is no channel's name, nor a list such as 1,5,10-20", wanted);
}

static bool take_columns(ka_channel_range wanted, const cJSON *places, ka_channel_list *channels,
                         ka_error *error)
{
    size_t before = channels->count;
    double first = NAN, last = NAN;
    make_room(channels, places);
    for (const cJSON *place = places->child; place; place = place->next) {
        double column = ka_json_get_number(place, "column");
        first = fmin(first, column);
        last = fmax(last, column);
        if (column >= wanted.first && column <= wanted.last)
            take(channels, place);
    }
    if (channels->count > before)
        return true;
    if (isnan(first))
        return ka_fail(error, "no channel has a column yet; DASTARD gives them, or kalphad --group-size");
    return ka_fail(error, "no channel is in column %u; the columns run from %.0f to %.0f", wanted.first,
                   first, last);
}

bool ka_selection_resolve(ka_selection *selection, ka_link *link, ka_channel_list *channels, ka_error *error)
{
    const cJSON *name = selection->names ? selection->names->child : NULL;
    cJSON *places = ka_link_places(link, error);
    bool good = places != NULL;
    if (!good && name) {
        ka_error cause = *error;
        ka_fail_as(error, "usage", "\"%.60s\" is no list of channels, and cannot be looked up as a name: %s",
                   name->valuestring, cause.message);
    }
    for (; good && name; name = name->next)
        good = take_named(name->valuestring, places, channels, error);
    for (size_t i = 0; good && i < selection->columns.count; i++)
        good = take_columns(selection->columns.ranges[i], places, channels, error);
    cJSON_Delete(places);
    ka_selection_free(selection);
    return good;
}
