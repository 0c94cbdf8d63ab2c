#include "proto/dastard/status.h"

#include "proto/base/buffer.h"
#include "proto/base/json.h"
#include "proto/base/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static ka_dastard_news bad(ka_error *error, const char *problem)
{
    ka_fail(error, "%s", problem);
    return KA_NEWS_BAD;
}

static ka_dastard_news read_names(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    int count = ka_dastard_list_size(json);
    if (count <= 0)
        return count ? bad(error, "must be a list of at most 65536 names") : KA_NEWS_NONE;
    int64_t *numbers = ka_allocate((size_t)count, sizeof *numbers), *next = numbers;
    for (const cJSON *item = json->child; item; item = item->next) {
        if (!cJSON_IsString(item)) {
            free(numbers);
            return bad(error, "a name is not a string");
        }
        uint64_t number;
        bool detector = strncmp(item->valuestring, "chan", 4) == 0 &&
                        ka_text_to_unsigned(item->valuestring + 4, UINT32_MAX, &number);
        *next++ = detector ? (int64_t)number : -1;
    }
    free(status->numbers);
    status->numbers = numbers;
    status->index_count = (size_t)count;
    return KA_NEWS_NAMES;
}

static ka_dastard_news read_status(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    const cJSON *list = ka_json_get(json, "ChanGroups"), *running = ka_json_get(json, "Running");
    int count = ka_dastard_list_size(list);
    if (!cJSON_IsObject(json) || count < 0)
        return bad(error, "must be an object whose ChanGroups is a list");
    ka_dastard_group *groups = ka_allocate((size_t)count, sizeof *groups), *next = groups;
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next, next++) {
        if (!ka_json_to_u32(ka_json_get(item, "Firstchan"), &next->first) ||
            !ka_json_to_u32(ka_json_get(item, "Nchan"), &next->count) ||
            next->count > KA_MAX_DASTARD_CHANNELS) {
            free(groups);
            return bad(error, "a group needs Firstchan, and an Nchan of at most 65536");
        }
    }
    free(status->groups);
    status->groups = groups;
    status->group_count = (size_t)count;
    status->has_running = cJSON_IsBool(running);
    status->running = cJSON_IsTrue(running);
    return KA_NEWS_STATUS;
}

static ka_dastard_news read_map(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    const cJSON *list = ka_json_get(json, "Pixels"); /* without a map, the body is a string */
    int count = ka_dastard_list_size(list);
    if (count < 0)
        return bad(error, "Pixels must be a list of at most 65536");
    ka_dastard_pixel *pixels = ka_allocate((size_t)count, sizeof *pixels), *next = pixels;
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next, next++) {
        const char *name = ka_json_get_string(item, "Name");
        next->x = ka_json_get_number(item, "X");
        next->y = ka_json_get_number(item, "Y");
        snprintf(next->name, sizeof next->name, "%s", name ? name : "");
    }
    free(status->pixels);
    status->pixels = pixels;
    status->pixel_count = (size_t)count;
    return KA_NEWS_MAP;
}

static ka_dastard_news read_label(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    if (!cJSON_IsString(json))
        return bad(error, "must be a string");
    snprintf(status->state_label, sizeof status->state_label, "%s", json->valuestring);
    return status->state_label[0] ? KA_NEWS_LABEL : KA_NEWS_NONE;
}

static ka_dastard_news read_writing(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    if (!cJSON_IsObject(json))
        return bad(error, "must be an object");
    const char *label = ka_json_get_string(json, "ExperimentStateLabel");
    double label_ns = ka_json_get_number(json, "ExperimentStateLabelUnixNano");
    status->writing =
        (ka_dastard_writing){.active = cJSON_IsTrue(ka_json_get(json, "Active")),
                             .paused = cJSON_IsTrue(ka_json_get(json, "Paused")),
                             .label_ns = label_ns > 0 && label_ns < 9e18 ? (int64_t)label_ns : 0};
    snprintf(status->writing.label, sizeof status->writing.label, "%s", label ? label : "");
    return KA_NEWS_WRITING;
}

static ka_dastard_news read_rate(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    uint64_t reports = status->triggers.reports;
    if (!ka_triggers_read_rate(&status->triggers, json, error))
        return KA_NEWS_BAD;
    return status->triggers.reports == reports ? KA_NEWS_NONE : KA_NEWS_TRIGGER_RATE;
}

static ka_dastard_news read_modes(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    return ka_triggers_read_modes(&status->triggers, json, error) ? KA_NEWS_NONE : KA_NEWS_BAD;
}

static ka_dastard_news read_groups(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    uint64_t changes = status->triggers.link_changes;
    if (!ka_triggers_read_links(&status->triggers, json, error))
        return KA_NEWS_BAD;
    return status->triggers.link_changes == changes ? KA_NEWS_NONE : KA_NEWS_COUPLING;
}

static ka_dastard_news read_coupling(ka_dastard_status *status, const cJSON *json, ka_error *error)
{
    uint32_t number;
    if (!ka_json_to_u32(json, &number) || number > 3)
        return bad(error, "must be 1, 2 or 3");
    ka_coupling before = status->triggers.coupling;
    status->triggers.coupling = number ? (ka_coupling)(number - 1) : KA_COUPLING_NONE;
    return status->triggers.coupling == before ? KA_NEWS_NONE : KA_NEWS_COUPLING;
}

static bool is(const char *tag, size_t size, const char *name)
{
    return size == strlen(name) && memcmp(tag, name, size) == 0;
}

ka_dastard_news ka_dastard_status_read(ka_dastard_status *status, const char *tag, size_t tag_size,
                                       const char *body, size_t body_size, ka_error *error)
{
    static const struct {
        const char *tag;
        ka_dastard_news (*read)(ka_dastard_status *, const cJSON *, ka_error *);
    } readers[] = {
        {"CHANNELNAMES", read_names}, {"STATUS", read_status},       {"TESMAP", read_map},
        {"STATELABEL", read_label},   {"WRITING", read_writing},     {"TRIGGERRATE", read_rate},
        {"TRIGGER", read_modes},      {"GROUPTRIGGER", read_groups}, {"TRIGCOUPLING", read_coupling}};
    for (size_t i = 0; i < sizeof readers / sizeof *readers; i++) {
        if (!is(tag, tag_size, readers[i].tag))
            continue;
        cJSON *json = NULL;
        if (body_size > KA_MAX_STATUS_SIZE)
            ka_fail(error, "%zu bytes; the limit is %d", body_size, KA_MAX_STATUS_SIZE);
        else
            json = ka_json_parse(body, body_size, error);
        ka_dastard_news news = json ? readers[i].read(status, json, error) : KA_NEWS_BAD;
        cJSON_Delete(json);
        if (news == KA_NEWS_BAD)
            ka_fail_within(error, "%s", readers[i].tag);
        return news;
    }
    return is(tag, tag_size, "NEWDASTARD") ? KA_NEWS_RESTART
           : is(tag, tag_size, "ALIVE")    ? KA_NEWS_ALIVE
                                           : KA_NEWS_NONE;
}

void ka_dastard_status_free(ka_dastard_status *status)
{
    free(status->numbers);
    free(status->groups);
    free(status->pixels);
    ka_triggers_free(&status->triggers);
    *status = (ka_dastard_status){0};
}
