#include "proto/wire/request.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_ID_SIZE = 1024 };

/* cJSON holds numbers as doubles, so a long whole number is echoed from the request's own digits. */
static char *long_number(double value, const char *bytes, size_t size)
{
    for (size_t at = 0, length; at < size; at += length + 1) {
        for (length = bytes[at] == '-';
             at + length < size && bytes[at + length] >= '0' && bytes[at + length] <= '9';)
            length++;
        if (length < 15 || length > 40 || bytes[at + (bytes[at] == '-')] == '0')
            continue;
        char *digits = strndup(bytes + at, length);
        if (digits && strtod(digits, NULL) == value)
            return digits;
        free(digits);
    }
    return NULL;
}

static bool read_id(ka_request *request, const char *bytes, size_t size, ka_error *error)
{
    const cJSON *id = cJSON_GetObjectItemCaseSensitive(request->json, "id");
    if (!id)
        return true;
    if (cJSON_IsNumber(id) && fabs(id->valuedouble) >= 1e15)
        request->id = long_number(id->valuedouble, bytes, size);
    if (!request->id)
        request->id = cJSON_PrintUnformatted(id);
    if (request->id && strlen(request->id) <= MAX_ID_SIZE)
        return true;
    free(request->id);
    request->id = NULL;
    return ka_fail_as(error, "too_large", "id: the limit is %d bytes", MAX_ID_SIZE);
}

bool ka_request_form_has_key(const ka_request_form *form, const char *key)
{
    size_t length = strlen(key);
    if (length == 0 || strpbrk(key, " -"))
        return false;
    for (const char *at = form->keys; at && (at = strstr(at, key)); at++) {
        if ((at == form->keys || at[-1] == ' ') && (at[length] == ' ' || !at[length]))
            return true;
    }
    return strcmp(key, "cmd") == 0 || strcmp(key, "id") == 0 ||
           (form->options == KA_TAKES_FIT_OPTIONS && ka_setting_find(ka_fit_option_table, key)) ||
           (form->options == KA_TAKES_SETTINGS && ka_settings_find(key));
}

static bool check_keys(const ka_request *request, const ka_request_form *form, ka_error *error)
{
    for (const cJSON *item = request->json->child; item; item = item->next) {
        if (!ka_request_form_has_key(form, item->string))
            return ka_fail_as(error, "unknown_key", "%s has no key \"%.60s\"", form->name, item->string);
        if (cJSON_GetObjectItemCaseSensitive(request->json, item->string) != item)
            return ka_fail(error, "%s: given twice", item->string);
    }
    return true;
}

static bool read_channels(const cJSON *json, const char *key, ka_request_channels *list, ka_error *error)
{
    const cJSON *items = ka_json_get(json, key);
    if (!items)
        return true;
    size_t count = (size_t)cJSON_GetArraySize(items);
    if (count > KA_MAX_REQUEST_CHANNELS)
        return ka_fail_as(error, "too_large", "%s: the limit is %d", key, KA_MAX_REQUEST_CHANNELS);
    *list = (ka_request_channels){.given = true, .numbers = ka_allocate(count, sizeof *list->numbers)};
    bool ok = cJSON_IsArray(items);
    for (const cJSON *item = items->child; ok && item; item = item->next)
        ok = ka_json_to_u32(item, &list->numbers[list->count++]);
    return ok || ka_fail(error, "%s: must be a list of whole numbers from 0 to 4294967295", key);
}

static bool read_channel(ka_request *request, ka_error *error)
{
    const cJSON *item = ka_json_get(request->json, "channel");
    if (!item)
        return true;
    if (request->channels.given)
        return ka_fail(error, "give channel or channels, not both");
    request->one_channel = true;
    request->channels = (ka_request_channels){true, ka_allocate(1, sizeof(uint32_t)), 1};
    return ka_json_to_u32(item, request->channels.numbers) ||
           ka_fail(error, "channel: must be a whole number from 0 to 4294967295");
}

static bool read_time(const cJSON *json, const char *key, int64_t *time_ns, ka_error *error)
{
    const cJSON *item = ka_json_get(json, key);
    if (item && !ka_json_to_time(item, time_ns))
        return ka_fail(error, "%s: must be a time in Unix seconds", key);
    if (item && !*time_ns)
        *time_ns = 1; /* 0 means that it was not given */
    return true;
}

static bool read_duration(const cJSON *json, const char *key, int64_t *duration_ns, ka_error *error)
{
    const cJSON *item = ka_json_get(json, key);
    return !item || (ka_json_to_time(item, duration_ns) && *duration_ns > 0) ||
           ka_fail(error, "%s: must be a number of seconds above 0", key);
}

static bool read_switch(const cJSON *json, const char *key, bool *on, ka_error *error)
{
    const cJSON *item = ka_json_get(json, key);
    *on = cJSON_IsTrue(item);
    return !item || cJSON_IsBool(item) || ka_fail(error, "%s: must be true or false", key);
}

static bool read_text(const cJSON *json, const char *key, const char **text, ka_error *error)
{
    *text = ka_json_get_string(json, key);
    return !ka_json_get(json, key) || (*text && **text) || ka_fail(error, "%s: must be some text", key);
}

static bool read_limit(ka_request *request, ka_error *error)
{
    const cJSON *item = ka_json_get(request->json, "limit");
    return !item || (ka_json_to_u32(item, &request->limit) && request->limit > 0) ||
           ka_fail(error, "limit: must be a whole number above 0");
}

static bool read_points(ka_request *request, ka_error *error)
{
    const cJSON *items = ka_json_get(request->json, "points");
    if (!items)
        return true;
    bool ok = cJSON_IsArray(items) && items->child && cJSON_GetArraySize(items) <= KA_MAX_POINTS;
    for (const cJSON *item = items->child; ok && item; item = item->next) {
        ka_calibration_point *point = &request->points[request->point_count++];
        ok = cJSON_IsArray(item) && cJSON_GetArraySize(item) == 2 &&
             ka_json_to_number(item->child, &point->height) &&
             ka_json_to_number(item->child->next, &point->energy_ev);
    }
    return ok || ka_fail(error, "points: must be a list of 1 to %d pairs [height, energy_ev]", KA_MAX_POINTS);
}

static bool read_values(ka_request *request, ka_error *error)
{
    const cJSON *json = request->json;
    request->calibrations = ka_json_get(json, "calibrations");
    if (request->calibrations && !cJSON_IsArray(request->calibrations))
        return ka_fail(error, "calibrations: must be a list");
    return read_channels(json, "channels", &request->channels, error) && read_channel(request, error) &&
           read_channels(json, "disable", &request->disable, error) &&
           read_channels(json, "enable", &request->enable, error) &&
           read_duration(json, "window_s", &request->window_ns, error) &&
           read_duration(json, "span_s", &request->span_ns, error) &&
           read_time(json, "start_time", &request->start_ns, error) &&
           read_time(json, "end_time", &request->end_ns, error) &&
           read_time(json, "time", &request->time_ns, error) &&
           read_switch(json, "sum", &request->sum, error) &&
           read_switch(json, "compare", &request->compare, error) &&
           read_switch(json, "by_label", &request->by_label, error) &&
           read_switch(json, "forget", &request->forget, error) &&
           read_switch(json, "relearn", &request->relearn, error) &&
           read_text(json, "text", &request->text, error) && read_text(json, "mark", &request->mark, error) &&
           read_limit(request, error) && read_points(request, error);
}

static bool check_span(const ka_request *request, ka_error *error)
{
    if (request->window_ns && (request->start_ns || request->end_ns))
        return ka_fail(error, "give window_s, or start_time and end_time, not both");
    return !request->end_ns || request->end_ns >= request->start_ns ||
           ka_fail(error, "end_time: must not be before start_time");
}

static bool parse(ka_request *request, const char *bytes, size_t size, ka_error *error)
{
    *request = (ka_request){0};
    if (size > KA_MAX_REQUEST_SIZE)
        return ka_fail_as(error, "too_large", "a request of %zu bytes; the limit is %d", size,
                          KA_MAX_REQUEST_SIZE);
    if (!(request->json = ka_json_parse(bytes, size, error)))
        return false;
    if (!cJSON_IsObject(request->json))
        return ka_fail_as(error, "bad_json", "a request must be a JSON object");
    return read_id(request, bytes, size, error);
}

const char *ka_request_open(ka_request *request, const char *bytes, size_t size, ka_error *error)
{
    if (!parse(request, bytes, size, error))
        return NULL;
    const char *name = ka_json_get_string(request->json, "cmd");
    if (!name)
        ka_fail_as(error, "unknown_command", "a request needs \"cmd\", such as \"status\"");
    return name;
}

bool ka_request_read(ka_request *request, const ka_request_form *form, ka_error *error)
{
    return check_keys(request, form, error) && read_values(request, error) && check_span(request, error);
}

void ka_request_free(ka_request *request)
{
    cJSON_Delete(request->json);
    free(request->id);
    free(request->channels.numbers);
    free(request->disable.numbers);
    free(request->enable.numbers);
    *request = (ka_request){0};
}

void ka_reply_open(ka_buffer *out, const ka_request *request, bool ok)
{
    ka_json_open(out, NULL, '{');
    ka_json_bool(out, "ok", ok);
    if (request->id)
        ka_json_raw(out, "id", request->id, strlen(request->id));
}

void ka_reply_refuse(ka_buffer *out, const ka_request *request, const ka_error *error)
{
    ka_reply_open(out, request, false);
    ka_json_open(out, "error", '{');
    ka_json_string(out, "code", error->code);
    ka_json_string(out, "message", error->message);
    ka_buffer_text(out, "}}");
}
