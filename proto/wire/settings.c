#include "proto/wire/settings.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char *const height_names[KA_HEIGHT_COUNT] = {"auto", "energy", "pulse_height", "filt_value",
                                                          "pulse_rms"};

const char *ka_height_name(ka_height height)
{
    return height_names[height];
}

ka_height ka_height_find(const char *name)
{
    ka_height height = 0;
    while (height < KA_HEIGHT_COUNT && !ka_text_same_key(name, height_names[height]))
        height++;
    return height;
}

void ka_settings_init(ka_settings *settings)
{
    *settings = (ka_settings){.window_s = 600, .interval_s = 1, .stale_after_s = 5, .group_first = -1};
    ka_fit_spec_init(&settings->fit);
}

static bool set_seconds(double *seconds, const cJSON *value, double least, double most, ka_error *error)
{
    return (ka_json_to_number(value, seconds) && *seconds >= least && *seconds <= most) ||
           ka_fail(error, "must be from %g to %g seconds", least, most);
}

static bool set_window(ka_settings *settings, const cJSON *value, ka_error *error)
{
    return set_seconds(&settings->window_s, value, 0.1, 604800, error);
}

static bool set_interval(ka_settings *settings, const cJSON *value, ka_error *error)
{
    return set_seconds(&settings->interval_s, value, 0.001, 86400, error);
}

static bool set_stale_after(ka_settings *settings, const cJSON *value, ka_error *error)
{
    return set_seconds(&settings->stale_after_s, value, 0.1, 86400, error);
}

static bool set_alert_fwhm(ka_settings *settings, const cJSON *value, ka_error *error)
{
    settings->alert_fwhm_ev = 0;
    return cJSON_IsNull(value) ||
           (ka_json_to_number(value, &settings->alert_fwhm_ev) && settings->alert_fwhm_ev >= 0) ||
           ka_fail(error, "must be a number of eV, or 0 for no limit");
}

static bool to_whole(const cJSON *value, double most, double *number, ka_error *error)
{
    return cJSON_IsNull(value) ||
           (ka_json_to_number(value, number) && *number >= 0 && *number <= most &&
            *number == floor(*number)) ||
           ka_fail(error, "must be a whole number from 0 to %.0f", most);
}

static bool set_group_size(ka_settings *settings, const cJSON *value, ka_error *error)
{
    double size = 0;
    if (!to_whole(value, 65535, &size, error))
        return false;
    settings->group_size = (uint32_t)size;
    return true;
}

static bool set_group_first(ka_settings *settings, const cJSON *value, ka_error *error)
{
    double first = -1;
    if (!to_whole(value, UINT32_MAX, &first, error))
        return false;
    settings->group_first = (int64_t)first;
    return true;
}

static bool set_height(ka_settings *settings, const cJSON *value, ka_error *error)
{
    ka_height height = cJSON_IsString(value) ? ka_height_find(value->valuestring) : KA_HEIGHT_COUNT;
    settings->height = height;
    return height == KA_HEIGHT_AUTO || height == KA_HEIGHT_FILTERED || height == KA_HEIGHT_RMS ||
           ka_fail(error, "must be auto, filt_value or pulse_rms");
}

typedef bool setter(ka_settings *settings, const cJSON *value, ka_error *error);

/* Call `add` for each line of a list, or of a string with commas. */
static bool add_lines(ka_settings *settings, const cJSON *value, setter *add, ka_error *error)
{
    bool ok = true;
    if (cJSON_IsString(value)) {
        char *names = ka_copy_text(value->valuestring), *rest = NULL;
        for (char *name = strtok_r(names, ",", &rest); ok && name; name = strtok_r(NULL, ",", &rest))
            ok = add(settings, &(cJSON){.type = cJSON_String, .valuestring = name}, error);
        free(names);
        return ok;
    }
    if (!cJSON_IsArray(value) && !cJSON_IsNull(value))
        return ka_fail(error, "must be a list of lines");
    for (const cJSON *item = value->child; ok && item; item = item->next)
        ok = add(settings, item, error);
    return ok;
}

static bool add_extra_line(ka_settings *settings, const cJSON *value, ka_error *error)
{
    if (settings->extra_line_count == KA_MAX_LINES - 1)
        return ka_fail(error, "at most %d lines can be followed", KA_MAX_LINES);
    return ka_line_from_json(&settings->extra_lines[settings->extra_line_count++], value, error);
}

static bool set_extra_lines(ka_settings *settings, const cJSON *value, ka_error *error)
{
    settings->extra_line_count = 0;
    return add_lines(settings, value, add_extra_line, error);
}

static bool add_expected(ka_settings *settings, const cJSON *value, ka_error *error)
{
    const char *name = cJSON_IsString(value) ? value->valuestring : "";
    const ka_line *line = ka_line_find(name);
    if (!line)
        return ka_fail(error, "\"%.60s\" is not a built-in line, such as MnKAlpha", name);
    if (settings->expected_count == KA_MAX_EXPECTED)
        return ka_fail(error, "at most %d lines can be named", KA_MAX_EXPECTED);
    settings->expected[settings->expected_count++] = line;
    return true;
}

static bool set_expect(ka_settings *settings, const cJSON *value, ka_error *error)
{
    settings->expected_count = 0;
    return add_lines(settings, value, add_expected, error);
}

static setter *find_setter(const char *key)
{
    static const struct {
        const char *key;
        setter *set;
    } setters[] = {
        {"window", set_window},         {"interval", set_interval},       {"stale_after", set_stale_after},
        {"alert_fwhm", set_alert_fwhm}, {"group_size", set_group_size},   {"group_first", set_group_first},
        {"height", set_height},         {"extra_lines", set_extra_lines}, {"expect", set_expect}};
    for (size_t i = 0; i < sizeof setters / sizeof *setters; i++) {
        if (ka_text_same_key(key, setters[i].key))
            return setters[i].set;
    }
    return NULL;
}

bool ka_settings_has_key(const char *key)
{
    return find_setter(key) || ka_fit_spec_has_key(key);
}

bool ka_settings_set(ka_settings *settings, const char *key, const cJSON *value, ka_error *error)
{
    setter *set = find_setter(key);
    if (!set)
        return ka_fit_spec_set(&settings->fit, key, value, error);
    return set(settings, value, error) || ka_fail_within(error, "%s", key);
}

bool ka_fit_spec_set_all(ka_fit_spec *spec, const cJSON *object, ka_error *error)
{
    const cJSON *line = cJSON_GetObjectItemCaseSensitive(object, "line");
    ka_line before = spec->line;
    if (line && !ka_fit_spec_set(spec, "line", line, error))
        return false;
    if (!ka_line_same(&before, &spec->line)) {
        spec->low_ev = spec->high_ev = spec->bin_width_ev = 0;
        memset(spec->options.held, 0, sizeof spec->options.held);
    }
    for (const cJSON *item = object->child; item; item = item->next) {
        if (item != line && ka_fit_spec_has_key(item->string) &&
            !ka_fit_spec_set(spec, item->string, item, error))
            return false;
    }
    return true;
}

bool ka_settings_set_all(ka_settings *settings, const cJSON *object, ka_error *error)
{
    for (const cJSON *item = object->child; item; item = item->next) {
        if (find_setter(item->string) && !ka_settings_set(settings, item->string, item, error))
            return false;
    }
    return ka_fit_spec_set_all(&settings->fit, object, error);
}

ka_fit_spec ka_settings_line(const ka_settings *settings, size_t index)
{
    if (index == 0)
        return settings->fit;
    ka_fit_spec spec = {.line = settings->extra_lines[index - 1], .options = settings->fit.options};
    memset(spec.options.held, 0, sizeof spec.options.held);
    return spec;
}

bool ka_settings_check(const ka_settings *settings, ka_error *error)
{
    for (size_t i = 0; i <= settings->extra_line_count; i++) {
        ka_fit_spec spec = ka_settings_line(settings, i);
        ka_histogram bins;
        if (!ka_fit_spec_bins(&spec, &bins, error))
            return false;
        for (size_t later = i; later < settings->extra_line_count; later++) {
            if (strcmp(spec.line.name, settings->extra_lines[later].name) == 0)
                return ka_fail(error, "line: %s is named twice", spec.line.name);
        }
    }
    return true;
}

void ka_settings_write(ka_buffer *out, const ka_settings *settings)
{
    ka_fit_spec_write(out, &settings->fit);
    ka_json_open(out, "extra_lines", '[');
    for (size_t i = 0; i < settings->extra_line_count; i++)
        ka_line_write(out, NULL, &settings->extra_lines[i]);
    ka_json_close(out, ']');
    ka_json_open(out, "expect", '[');
    for (size_t i = 0; i < settings->expected_count; i++)
        ka_json_string(out, NULL, settings->expected[i]->name);
    ka_json_close(out, ']');
    ka_json_number(out, "window", settings->window_s);
    ka_json_number(out, "interval", settings->interval_s);
    ka_json_number(out, "stale_after", settings->stale_after_s);
    ka_json_string(out, "height", ka_height_name(settings->height));
    ka_json_number(out, "alert_fwhm", settings->alert_fwhm_ev > 0 ? settings->alert_fwhm_ev : NAN);
    ka_json_number(out, "group_size", settings->group_size ? (double)settings->group_size : NAN);
    ka_json_number(out, "group_first", settings->group_first >= 0 ? (double)settings->group_first : NAN);
}
