#include "proto/wire/settings.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const height_names[KA_HEIGHT_COUNT] = {"auto",       "energy",    "pulse_height",
                                                          "filt_value", "pulse_rms", KA_OWN_FILTER};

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

static bool add_extra_line(void *field, const cJSON *value, ka_error *error)
{
    ka_settings *settings = field;
    if (settings->extra_line_count == KA_MAX_LINES - 1)
        return ka_fail(error, "at most %d lines can be followed", KA_MAX_LINES);
    return ka_line_from_json(&settings->extra_lines[settings->extra_line_count++], value, error);
}

static bool read_extra_lines(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    return ka_setting_read_list(field, value, add_extra_line, error);
}

static void write_extra_lines(const ka_setting *setting, const void *field, ka_buffer *out)
{
    const ka_settings *settings = field;
    ka_json_open(out, setting->key, '[');
    for (size_t i = 0; i < settings->extra_line_count; i++)
        ka_line_write(out, NULL, &settings->extra_lines[i]);
    ka_json_close(out, ']');
}

static void clear_extra_lines(void *field)
{
    ((ka_settings *)field)->extra_line_count = 0;
}

/* Only its energy helps to find a line of the user's own, so that is what it is called by. */
static bool read_emitter(ka_emitter *emitter, const cJSON *value, ka_error *error)
{
    const char *name = cJSON_GetStringValue(value);
    ka_line line;
    if (name && ka_emitter_find(name, emitter))
        return true;
    if (!ka_line_from_json(&line, value, error))
        return name && !strchr(name, ':') &&
               ka_fail(
                   error,
                   "\"%.60s\" is neither an element (Mn), a known line (MnKAlpha, Am241-60) nor gaussian:EV",
                   name);
    *emitter = (ka_emitter){.energy_ev = line.peak_ev};
    snprintf(emitter->name, sizeof emitter->name, "gaussian:%.7g", line.peak_ev);
    return ka_text_to_double(strchr(emitter->name, ':') + 1, &emitter->energy_ev);
}

static bool add_expected(void *field, const cJSON *value, ka_error *error)
{
    ka_expected *expected = field;
    ka_emitter emitter;
    if (!read_emitter(&emitter, value, error))
        return false;
    if (expected->count == KA_MAX_EXPECTED)
        return ka_fail(error, "at most %d elements and lines can be named", KA_MAX_EXPECTED);
    expected->emitters[expected->count++] = emitter;
    return true;
}

static bool read_expected(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    return ka_setting_read_list(field, value, add_expected, error);
}

static void write_expected(const ka_setting *setting, const void *field, ka_buffer *out)
{
    const ka_expected *expected = field;
    ka_json_open(out, setting->key, '[');
    for (size_t i = 0; i < expected->count; i++)
        ka_json_string(out, NULL, expected->emitters[i].name);
    ka_json_close(out, ']');
}

static void clear_expected(void *field)
{
    ((ka_expected *)field)->count = 0;
}

static bool read_height(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    ka_height height = cJSON_IsString(value) ? ka_height_find(value->valuestring) : KA_HEIGHT_COUNT;
    *(ka_height *)field = height;
    return height == KA_HEIGHT_AUTO || height == KA_HEIGHT_FILTERED || height == KA_HEIGHT_RMS ||
           ka_fail(error, "must be auto, filt_value or pulse_rms");
}

static void write_height(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_json_string(out, setting->key, ka_height_name(*(const ka_height *)field));
}

static bool read_limit_ev(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    double *limit_ev = field;
    *limit_ev = 0;
    return cJSON_IsNull(value) || (ka_json_to_number(value, limit_ev) && *limit_ev >= 0) ||
           ka_fail(error, "must be a number of eV, or 0 for no limit");
}

static void write_limit_ev(const ka_setting *setting, const void *field, ka_buffer *out)
{
    double limit_ev = *(const double *)field;
    ka_json_number(out, setting->key, limit_ev > 0 ? limit_ev : NAN);
}

static bool read_group_size(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    double number = 0;
    if (!cJSON_IsNull(value) && !ka_whole_type.read(setting, &number, value, error))
        return false;
    *(uint32_t *)field = (uint32_t)number;
    return true;
}

static void write_group_size(const ka_setting *setting, const void *field, ka_buffer *out)
{
    uint32_t number = *(const uint32_t *)field;
    ka_json_number(out, setting->key, number > 0 ? (double)number : NAN);
}

static bool read_group_first(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    double number = -1;
    if (!cJSON_IsNull(value) && !ka_whole_type.read(setting, &number, value, error))
        return false;
    *(int64_t *)field = (int64_t)number;
    return true;
}

static void write_group_first(const ka_setting *setting, const void *field, ka_buffer *out)
{
    int64_t number = *(const int64_t *)field;
    ka_json_number(out, setting->key, number >= 0 ? (double)number : NAN);
}

static const ka_setting_type extra_lines_type = {
    .read = read_extra_lines, .write = write_extra_lines, .clear = clear_extra_lines};
static const ka_setting_type expected_type = {
    .read = read_expected, .write = write_expected, .clear = clear_expected};
static const ka_setting_type height_type = {.read = read_height, .write = write_height};
static const ka_setting_type limit_ev_type = {.read = read_limit_ev, .write = write_limit_ev};
static const ka_setting_type group_size_type = {.read = read_group_size, .write = write_group_size};
static const ka_setting_type group_first_type = {.read = read_group_first, .write = write_group_first};

#define AT(member) .offset = offsetof(ka_settings, member)

/* The settings besides the fit options. A row with no offset gets all of the settings. */
// clang-format off
static const ka_setting table[] = {
    {"extra_lines", "extra-lines", "LINE,...", "further lines to follow, or none", NULL,
     &extra_lines_type, .invalidates = KA_INVALIDATES_RESULTS | KA_INVALIDATES_LINES, .not_in_kalphad = true},
    {"expect", "expect", "NAME,...", "what the sources give, to help calibration: Mn, MnKAlpha, gaussian:EV; or none", NULL,
     &expected_type, AT(expected), .invalidates = KA_INVALIDATES_CALIBRATIONS},
    {"window", "window", "SECONDS", "the span of the rolling window, such as 90 or 15m", "600",
     &ka_seconds_type, AT(window_s), .low = 0.1, .high = 604800},
    {"interval", "interval", "SECONDS", "the period of fits", "1",
     &ka_seconds_type, AT(interval_s), .low = 0.001, .high = 86400},
    {"stale_after", "stale-after", "SECONDS", "silence after which a source's results are stale", "5",
     &ka_seconds_type, AT(stale_after_s), .low = 0.1, .high = 86400},
    {"height", "height", "NAME", "DASTARD's pulse height: auto, filt_value or pulse_rms", "auto",
     &height_type, AT(height)},
    {"alert_fwhm", "alert-fwhm", "EV", "alert on a resolution worse than this; 0 for none", NULL,
     &limit_ev_type, AT(alert_fwhm_ev)},
    {"group_size", "group-size", "N", "channels in each column of the multiplexer", NULL,
     &group_size_type, AT(group_size), .high = 65535},
    {"group_first", "group-first", "N", "the first column's first channel", "the lowest seen",
     &group_first_type, AT(group_first), .high = UINT32_MAX},
    {0}};
// clang-format on

_Static_assert(offsetof(ka_settings, fit) == 0, "the fit options' offsets hold in ka_settings too");

const ka_setting *ka_settings_next(const ka_setting *setting)
{
    if (!setting)
        return ka_fit_option_table;
    if (setting[1].key)
        return setting + 1;
    return ka_setting_find(ka_fit_option_table, setting->key) ? table : NULL;
}

const ka_setting *ka_settings_find(const char *key)
{
    const ka_setting *setting = ka_setting_find(ka_fit_option_table, key);
    return setting ? setting : ka_setting_find(table, key);
}

bool ka_settings_set_all(ka_settings *settings, const cJSON *object, ka_error *error)
{
    for (const cJSON *item = object->child; item; item = item->next) {
        const ka_setting *setting = ka_setting_find(table, item->string);
        if (setting && !ka_setting_set(setting, settings, item, error))
            return ka_fail_within(error, "%s", item->string);
    }
    return ka_fit_spec_set_all(&settings->fit, object, error);
}

ka_fit_spec ka_settings_line(const ka_settings *settings, size_t index)
{
    ka_fit_spec spec = settings->fit;
    if (index > 0)
        ka_fit_spec_change_line(&spec, &settings->extra_lines[index - 1]);
    return spec;
}

bool ka_settings_find_line(const ka_settings *settings, const char *name, size_t *index)
{
    for (*index = 0; *index <= settings->extra_line_count; ++*index) {
        const ka_line *line = *index ? &settings->extra_lines[*index - 1] : &settings->fit.line;
        if (strcmp(name, line->name) == 0)
            return true;
    }
    return false;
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
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));)
        ka_setting_write(setting, settings, out);
}

cJSON *ka_settings_json(const ka_settings *settings)
{
    ka_buffer text = {0};
    ka_error error;
    ka_json_open(&text, NULL, '{');
    ka_settings_write(&text, settings);
    ka_json_close(&text, '}');
    cJSON *json = ka_json_parse(text.data, text.size, &error);
    ka_buffer_free(&text);
    return json;
}
