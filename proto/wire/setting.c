#include "proto/wire/setting.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static bool read_switch(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    *(bool *)field = cJSON_IsTrue(value);
    return cJSON_IsBool(value) || (cJSON_IsString(value) && ka_text_to_bool(value->valuestring, field)) ||
           ka_fail(error, "must be true or false");
}

static void write_switch(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_json_bool(out, setting->key, *(const bool *)field);
}

static bool read_seconds(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    double *seconds = field;
    bool read = ka_json_to_number(value, seconds) ||
                (cJSON_IsString(value) && ka_text_to_duration(value->valuestring, seconds));
    return (read && *seconds >= setting->low && *seconds <= setting->high) ||
           ka_fail(error, "must be from %g to %g seconds", setting->low, setting->high);
}

static bool read_whole(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    double *number = field;
    return (ka_json_to_number(value, number) && *number >= setting->low && *number <= setting->high &&
            *number == floor(*number)) ||
           ka_fail(error, "must be a whole number from %.0f to %.0f", setting->low, setting->high);
}

static void write_number(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_json_number(out, setting->key, *(const double *)field);
}

const ka_setting_type ka_switch_type = {.read = read_switch, .write = write_switch};
const ka_setting_type ka_seconds_type = {.read = read_seconds, .write = write_number};
const ka_setting_type ka_whole_type = {.read = read_whole, .write = write_number};

bool ka_setting_read_list(void *field, const cJSON *value, ka_item_adder *add, ka_error *error)
{
    bool ok = true;
    if (cJSON_IsString(value)) {
        char *names = ka_copy_text(strcmp(value->valuestring, "none") == 0 ? "" : value->valuestring),
             *rest = NULL;
        for (char *name = strtok_r(names, ",", &rest); ok && name; name = strtok_r(NULL, ",", &rest))
            ok = add(field, KA_TEXT_VALUE(name + strspn(name, " ")), error);
        free(names);
        return ok;
    }
    if (!cJSON_IsArray(value) && !cJSON_IsNull(value))
        return ka_fail(error, "must be a list, or names with commas between them");
    for (const cJSON *item = value->child; ok && item; item = item->next)
        ok = add(field, item, error);
    return ok;
}

const ka_setting *ka_setting_find(const ka_setting *table, const char *key)
{
    while (table->key && !ka_text_same_key(key, table->key))
        table++;
    return table->key ? table : NULL;
}

bool ka_setting_add(const ka_setting *setting, void *values, const cJSON *value, ka_error *error)
{
    return setting->type->read(setting, (char *)values + setting->offset, value, error);
}

bool ka_setting_set(const ka_setting *setting, void *values, const cJSON *value, ka_error *error)
{
    if (setting->type->clear)
        setting->type->clear((char *)values + setting->offset);
    return ka_setting_add(setting, values, value, error);
}

void ka_setting_write(const ka_setting *setting, const void *values, ka_buffer *out)
{
    setting->type->write(setting, (const char *)values + setting->offset, out);
}
