#include "proto/base/json.h"

#include "proto/base/buffer.h"
#include "proto/base/text.h"

#include <math.h>
#include <string.h>

/* Refuse what cJSON would accept: deep nesting, malformed UTF-8, and NULs, which would cut a string short. */
static bool check(const char *text, size_t size, ka_error *error)
{
    int depth = 0;
    bool quoted = false, escaped = false;
    for (size_t at = 0, length; at < size; at += length) {
        char c = text[at];
        length = (unsigned char)c < 0x80 ? 1 : ka_utf8_length(text + at, size - at);
        if (length == 0)
            return ka_fail_as(error, "bad_json", "not JSON: byte %zu is not UTF-8", at);
        if (c == '\0' || (escaped && size - at >= 5 && memcmp(text + at, "u0000", 5) == 0))
            return ka_fail_as(error, "bad_json", "not JSON: a NUL at byte %zu", at);
        if (quoted) {
            quoted = escaped || c != '"';
            escaped = !escaped && c == '\\';
        } else if (c == '"') {
            quoted = true;
        } else if (c == ']' || c == '}') {
            depth--;
        } else if ((c == '[' || c == '{') && ++depth > KA_MAX_JSON_DEPTH) {
            return ka_fail_as(error, "too_large", "JSON is nested more than %d deep", KA_MAX_JSON_DEPTH);
        }
    }
    return true;
}

cJSON *ka_json_parse(const char *text, size_t size, ka_error *error)
{
    if (!check(text, size, error))
        return NULL;
    const char *end = text;
    cJSON *json = size ? cJSON_ParseWithLengthOpts(text, size, &end, false) : NULL;
    size_t at = size ? (size_t)(end - text) : 0;
    while (json && at < size && strchr(" \t\r\n", text[at]))
        at++;
    if (json && at == size)
        return json;
    cJSON_Delete(json);
    ka_fail_as(error, "bad_json", "not valid JSON, at byte %zu of %zu", at, size);
    return NULL;
}

const cJSON *ka_json_get(const cJSON *object, const char *key)
{
    const cJSON *item = cJSON_IsObject(object) ? cJSON_GetObjectItemCaseSensitive(object, key) : NULL;
    return cJSON_IsNull(item) ? NULL : item;
}

cJSON *ka_json_first(const cJSON *object, const char *key)
{
    const cJSON *member = ka_json_get(object, key);
    return member ? member->child : NULL;
}

double ka_json_get_number(const cJSON *object, const char *key)
{
    const cJSON *item = ka_json_get(object, key);
    return item && cJSON_IsNumber(item) ? item->valuedouble : NAN;
}

const char *ka_json_get_string(const cJSON *object, const char *key)
{
    return cJSON_GetStringValue(ka_json_get(object, key));
}

bool ka_json_to_number(const cJSON *item, double *number)
{
    if (item && cJSON_IsString(item))
        return ka_text_to_double(item->valuestring, number);
    *number = item && cJSON_IsNumber(item) ? item->valuedouble : NAN;
    return isfinite(*number);
}

double *ka_json_to_numbers(const cJSON *list, size_t count)
{
    double *numbers = ka_allocate(count + 1, sizeof *numbers);
    const cJSON *item = list ? list->child : NULL;
    for (size_t i = 0; i < count; i++, item = item ? item->next : NULL)
        numbers[i] = cJSON_GetNumberValue(item);
    return numbers;
}

bool ka_json_to_u32(const cJSON *item, uint32_t *value)
{
    double number = item && cJSON_IsNumber(item) ? item->valuedouble : NAN;
    if (!(number >= 0 && number <= UINT32_MAX) || number != floor(number))
        return false;
    *value = (uint32_t)number;
    return true;
}

bool ka_json_to_time(const cJSON *item, int64_t *time_ns)
{
    double seconds = item && cJSON_IsNumber(item) ? item->valuedouble : NAN;
    if (!(seconds >= 0 && seconds <= 9e9))
        return false;
    /* A double holds today's Unix seconds to a quarter of a microsecond. */
    double whole = floor(seconds);
    *time_ns = (int64_t)whole * 1000000000 + llrint((seconds - whole) * 1e6) * 1000;
    return true;
}
