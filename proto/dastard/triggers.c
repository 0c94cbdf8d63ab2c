#include "proto/dastard/triggers.h"

#include "proto/base/buffer.h"
#include "proto/base/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { AUTO_ALONE = 1, RECEIVES = 2 };

int ka_dastard_list_size(const cJSON *list)
{
    if (!list || cJSON_IsNull(list))
        return 0;
    int size = cJSON_IsArray(list) ? cJSON_GetArraySize(list) : -1;
    return size <= KA_MAX_DASTARD_CHANNELS ? size : -1;
}

static bool is_index_list(const cJSON *list)
{
    if (ka_dastard_list_size(list) < 0)
        return false;
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next) {
        uint32_t index;
        if (!ka_json_to_u32(item, &index) || index >= KA_MAX_DASTARD_CHANNELS)
            return false;
    }
    return true;
}

static void clear_flag(ka_triggers *triggers, uint8_t flag)
{
    if (!triggers->flags)
        triggers->flags = ka_allocate(KA_MAX_DASTARD_CHANNELS, 1);
    for (size_t index = 0; index < KA_MAX_DASTARD_CHANNELS; index++)
        triggers->flags[index] &= (uint8_t)~flag;
}

static int by_value(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

bool ka_triggers_are_linked(const ka_triggers *triggers, uint32_t source, uint32_t receiver)
{
    uint32_t link = source << 16 | receiver;
    return triggers->link_count &&
           bsearch(&link, triggers->links, triggers->link_count, sizeof link, by_value);
}

/* Whether the coupling passes this index's triggers to its partner. */
static bool is_coupled(const ka_triggers *triggers, uint32_t index)
{
    return triggers->coupling == (index % 2 ? KA_COUPLING_FEEDBACK_TO_ERROR : KA_COUPLING_ERROR_TO_FEEDBACK);
}

bool ka_triggers_is_noise_run(const ka_triggers *triggers, uint16_t index)
{
    return triggers->flags && triggers->flags[index] == AUTO_ALONE && !is_coupled(triggers, index ^ 1U);
}

static bool is_heard(const ka_triggers *triggers, uint32_t index)
{
    return !triggers->heard || triggers->heard[index];
}

bool ka_triggers_read_rate(ka_triggers *triggers, const cJSON *json, ka_error *error)
{
    const cJSON *list = ka_json_get(json, "CountsSeen");
    if (!list || ka_dastard_list_size(list) < 0)
        return ka_fail(error, "CountsSeen must be a list of at most 65536");
    double records = 0, span_ns = ka_json_get_number(json, "Duration");
    uint32_t index = 0;
    size_t link = 0;
    for (const cJSON *item = list->child; item; item = item->next, index++) {
        if (!cJSON_IsNumber(item) || !(item->valuedouble >= 0 && item->valuedouble < 1e15))
            return ka_fail(error, "CountsSeen must hold counts");
        /* GROUPTRIGGER may list the coupled pairs too. */
        double copies =
            is_heard(triggers, index) + (is_heard(triggers, index ^ 1) && is_coupled(triggers, index) &&
                                         !ka_triggers_are_linked(triggers, index, index ^ 1));
        for (; link < triggers->link_count && triggers->links[link] >> 16 == index; link++)
            copies += is_heard(triggers, triggers->links[link] & UINT16_MAX);
        records += copies * item->valuedouble;
    }
    const char *end = ka_json_get_string(json, "HiTime");
    if (end && strncmp(end, triggers->end, sizeof triggers->end - 1) == 0)
        return true;
    snprintf(triggers->end, sizeof triggers->end, "%s", end ? end : "");
    triggers->reports++;
    triggers->records = records;
    triggers->span_ns = span_ns > 0 && span_ns < 1e18 ? (int64_t)span_ns : 0;
    return true;
}

static bool is_on(const cJSON *state, const char *key)
{
    return cJSON_IsTrue(ka_json_get(state, key));
}

bool ka_triggers_read_modes(ka_triggers *triggers, const cJSON *json, ka_error *error)
{
    bool sound = ka_dastard_list_size(json) >= 0;
    for (const cJSON *state = json->child; sound && state; state = state->next)
        sound = is_index_list(ka_json_get(state, "ChannelIndices"));
    if (!sound)
        return ka_fail(error, "must be a list of objects with ChannelIndices");
    clear_flag(triggers, AUTO_ALONE);
    for (const cJSON *state = json->child; state; state = state->next) {
        const cJSON *list = ka_json_get(state, "ChannelIndices");
        if (!list || !is_on(state, "AutoTrigger") || is_on(state, "EdgeTrigger") ||
            is_on(state, "LevelTrigger") || is_on(state, "EdgeMulti"))
            continue;
        uint32_t index;
        for (const cJSON *item = list->child; item && ka_json_to_u32(item, &index); item = item->next)
            triggers->flags[index] |= AUTO_ALONE;
    }
    return true;
}

static bool collect_links(const cJSON *connections, ka_buffer *links)
{
    for (const cJSON *list = connections ? connections->child : NULL; list; list = list->next) {
        uint64_t source;
        uint32_t receiver;
        if (!ka_text_to_unsigned(list->string, KA_MAX_DASTARD_CHANNELS - 1, &source) || !is_index_list(list))
            return false;
        for (const cJSON *item = list->child; item && ka_json_to_u32(item, &receiver); item = item->next) {
            if (receiver != source)
                ka_buffer_add(links, &(uint32_t){(uint32_t)source << 16 | receiver}, sizeof(uint32_t));
        }
    }
    return true;
}

bool ka_triggers_read_links(ka_triggers *triggers, const cJSON *json, ka_error *error)
{
    const cJSON *connections = ka_json_get(json, "Connections");
    ka_buffer found = {0};
    if (!cJSON_IsObject(json) || (connections && !cJSON_IsObject(connections)) ||
        !collect_links(connections, &found)) {
        ka_buffer_free(&found);
        return ka_fail(error, "Connections must give a list of indices for each index");
    }
    uint32_t *links = (uint32_t *)found.data;
    size_t listed = links ? found.size / sizeof *links : 0, count = 0;
    if (listed)
        qsort(links, listed, sizeof *links, by_value);
    clear_flag(triggers, RECEIVES);
    for (size_t i = 0; i < listed; i++) {
        if (!count || links[i] != links[count - 1])
            links[count++] = links[i];
        triggers->flags[links[i] & UINT16_MAX] |= RECEIVES;
    }
    triggers->link_changes += count != triggers->link_count ||
                              (count && memcmp(links, triggers->links, count * sizeof *links) != 0);
    free(triggers->links);
    triggers->links = links;
    triggers->link_count = count;
    return true;
}

void ka_triggers_free(ka_triggers *triggers)
{
    free(triggers->links);
    free(triggers->flags);
    *triggers = (ka_triggers){0};
}
