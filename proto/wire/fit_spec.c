#include "proto/wire/fit_spec.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MIN_BINS = 8 };

void ka_fit_spec_init(ka_fit_spec *spec)
{
    *spec = (ka_fit_spec){.line = *ka_line_find("MnKAlpha"), .options.min_counts = 100};
}

static bool to_switch(const cJSON *value, bool *on, ka_error *error)
{
    *on = cJSON_IsTrue(value);
    if (cJSON_IsBool(value) || (cJSON_IsString(value) && ka_text_to_bool(value->valuestring, on)))
        return true;
    return ka_fail(error, "must be true or false");
}

static bool define_line(ka_line *line, const char *name, const ka_lorentzian *parts, size_t count,
                        ka_error *error)
{
    const char *problem = ka_line_define(line, name, parts, count);
    return !problem || ka_fail(error, "%s", problem);
}

static bool line_by_name(ka_line *line, const char *name, ka_error *error)
{
    const ka_line *known = ka_line_find(name);
    if (known) {
        *line = *known;
        return true;
    }
    const char *colon = strchr(name, ':');
    ka_lorentzian part = {.area = 1};
    if (colon && strncasecmp(name, "gauss", 5) == 0 && ka_text_to_double(colon + 1, &part.center_ev)) {
        char plain[KA_LINE_NAME_SIZE];
        snprintf(plain, sizeof plain, "gaussian:%.10g", part.center_ev);
        return define_line(line, plain, &part, 1, error);
    }
    ka_buffer names = {0};
    for (size_t i = 0; ka_line_at(i); i++)
        ka_buffer_printf(&names, "%s, ", ka_line_at(i)->name);
    ka_fail(error, "unknown line \"%.60s\"; known are %sand gaussian:EV", name, names.data);
    ka_buffer_free(&names);
    return false;
}

bool ka_line_from_json(ka_line *line, const cJSON *value, ka_error *error)
{
    if (cJSON_IsString(value))
        return line_by_name(line, value->valuestring, error);
    const char *name = ka_json_get_string(value, "name");
    const cJSON *centers = ka_json_get(value, "center_ev"), *widths = ka_json_get(value, "lorentz_fwhm_ev"),
                *areas = ka_json_get(value, "area");
    if (!name || !cJSON_IsArray(centers) || !cJSON_IsArray(widths) || !cJSON_IsArray(areas))
        return ka_fail(error, "must be a name, or an object with name, center_ev, lorentz_fwhm_ev and area");
    int count = cJSON_GetArraySize(centers);
    if (count > KA_MAX_COMPONENTS)
        return ka_fail(error, "%d components; the limit is %d", count, KA_MAX_COMPONENTS);
    if (cJSON_GetArraySize(widths) != count || cJSON_GetArraySize(areas) != count)
        return ka_fail(error, "center_ev, lorentz_fwhm_ev and area differ in length");
    ka_lorentzian parts[KA_MAX_COMPONENTS];
    for (int i = 0; i < count; i++) {
        if (!ka_json_to_number(cJSON_GetArrayItem(centers, i), &parts[i].center_ev) ||
            !ka_json_to_number(cJSON_GetArrayItem(widths, i), &parts[i].lorentz_fwhm_ev) ||
            !ka_json_to_number(cJSON_GetArrayItem(areas, i), &parts[i].area))
            return ka_fail(error, "component %d is not all numbers", i + 1);
    }
    return define_line(line, name, parts, (size_t)count, error);
}

static bool near(double a, double b)
{
    return fabs(a - b) <= 1e-12 * fabs(a);
}

bool ka_line_same(const ka_line *a, const ka_line *b)
{
    if (strcmp(a->name, b->name) != 0 || a->component_count != b->component_count)
        return false;
    for (size_t i = 0; i < a->component_count; i++) {
        const ka_lorentzian *p = &a->components[i], *q = &b->components[i];
        if (p->center_ev != q->center_ev || p->lorentz_fwhm_ev != q->lorentz_fwhm_ev ||
            !near(p->area, q->area))
            return false;
    }
    return true;
}

void ka_line_write(ka_buffer *out, const char *key, const ka_line *line)
{
    ka_line named;
    ka_error error;
    if (line_by_name(&named, line->name, &error) && ka_line_same(&named, line)) {
        ka_json_string(out, key, line->name);
        return;
    }
    static const char *const columns[] = {"center_ev", "lorentz_fwhm_ev", "area"};
    ka_json_open(out, key, '{');
    ka_json_string(out, "name", line->name);
    for (size_t column = 0; column < 3; column++) {
        ka_json_open(out, columns[column], '[');
        for (size_t i = 0; i < line->component_count; i++) {
            const ka_lorentzian *part = &line->components[i];
            double values[] = {part->center_ev, part->lorentz_fwhm_ev, part->area};
            ka_json_rounded(out, NULL, values[column], 17);
        }
        ka_json_close(out, ']');
    }
    ka_json_close(out, '}');
}

static bool set_line(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    return ka_line_from_json(&spec->line, value, error);
}

/* Split "left<separator>right" into `left`, and return the right part, or NULL. */
static const char *split(const char *text, char separator, char left[64])
{
    const char *at = strchr(text, separator);
    if (!at || at - text >= 64)
        return NULL;
    snprintf(left, 64, "%.*s", (int)(at - text), text);
    return at + 1;
}

static bool set_range(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    spec->low_ev = spec->high_ev = 0;
    if (cJSON_IsNull(value))
        return true;
    bool read;
    if (cJSON_IsString(value)) {
        char low[64];
        const char *high = split(value->valuestring, ':', low);
        read = high && ka_text_to_double(low, &spec->low_ev) && ka_text_to_double(high, &spec->high_ev);
    } else {
        read = cJSON_IsArray(value) && cJSON_GetArraySize(value) == 2 &&
               ka_json_to_number(cJSON_GetArrayItem(value, 0), &spec->low_ev) &&
               ka_json_to_number(cJSON_GetArrayItem(value, 1), &spec->high_ev);
    }
    if (!read)
        return ka_fail(error, "must be LO:HI in eV, such as 5860:5930");
    return spec->low_ev < spec->high_ev ||
           ka_fail(error, "its low end, %g, must be under its high end, %g", spec->low_ev, spec->high_ev);
}

static bool set_bin_width(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    spec->bin_width_ev = 0;
    return cJSON_IsNull(value) || (ka_json_to_number(value, &spec->bin_width_ev) && spec->bin_width_ev > 0) ||
           ka_fail(error, "must be a number of eV above 0");
}

static bool set_method(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    const char *name = cJSON_IsString(value) ? value->valuestring : "";
    for (ka_method method = 0; method < KA_METHOD_COUNT; method++) {
        if (strcasecmp(name, ka_method_name(method)) == 0 || ka_text_same_key(name, ka_method_name(method))) {
            spec->options.method = method;
            return true;
        }
    }
    return ka_fail(error, "\"%.60s\" is none of mle, iterative, neyman, pearson, mighell, gauss-mle", name);
}

static bool set_tail(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    return to_switch(value, &spec->options.tail, error);
}

static bool set_free_scale(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    return to_switch(value, &spec->options.free_scale, error);
}

static bool set_sloped_background(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    return to_switch(value, &spec->options.sloped_background, error);
}

static bool hold(ka_fit_options *options, const char *name, bool is_number, double value, ka_error *error)
{
    for (ka_parameter p = 0; p < KA_PARAMETER_COUNT; p++) {
        if (!ka_text_same_key(name, ka_parameter_name(p)))
            continue;
        bool positive = p == KA_SIGNAL || p == KA_SCALE || p == KA_TAIL_TAU;
        if (!is_number)
            return ka_fail(error, "%s must be held at a number", name);
        if ((p != KA_BACKGROUND_SLOPE && value < 0) || (positive && value == 0) ||
            (p == KA_TAIL_FRACTION && value > 1))
            return ka_fail(error, "%s cannot be %g", name, value);
        options->held[p] = true;
        options->held_value[p] = value;
        return true;
    }
    return ka_fail(
        error,
        "\"%.60s\" is none of fwhm_ev, peak_ev, signal, background_per_ev, background_slope, scale, "
        "tail_fraction, tail_tau_ev",
        name);
}

/* "NAME=VALUE" adds one parameter, so that the flag can be repeated. An object replaces them all. */
static bool set_hold(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    double number = 0;
    char name[64];
    const char *text = cJSON_IsString(value) ? split(value->valuestring, '=', name) : NULL;
    if (text) {
        bool is_number = ka_text_to_double(text, &number);
        return hold(&spec->options, name, is_number, number, error);
    }
    if (!cJSON_IsObject(value) && !cJSON_IsNull(value))
        return ka_fail(error, "must be NAME=VALUE, such as tail_tau_ev=12");
    memset(spec->options.held, 0, sizeof spec->options.held);
    for (const cJSON *item = value->child; item; item = item->next) {
        bool is_number = ka_json_to_number(item, &number);
        if (!hold(&spec->options, item->string, is_number, number, error))
            return false;
    }
    return true;
}

static bool set_min_counts(ka_fit_spec *spec, const cJSON *value, ka_error *error)
{
    double *counts = &spec->options.min_counts;
    return (ka_json_to_number(value, counts) && *counts >= 0 && *counts <= 1e9 &&
            *counts == floor(*counts)) ||
           ka_fail(error, "must be a whole number from 0 to 1000000000");
}

typedef bool setter(ka_fit_spec *spec, const cJSON *value, ka_error *error);

static setter *find_setter(const char *key)
{
    static const struct {
        const char *key;
        setter *set;
    } setters[] = {{"line", set_line},
                   {"range", set_range},
                   {"bin_width", set_bin_width},
                   {"method", set_method},
                   {"tail", set_tail},
                   {"free_scale", set_free_scale},
                   {"sloped_background", set_sloped_background},
                   {"hold", set_hold},
                   {"min_counts", set_min_counts}};
    for (size_t i = 0; i < sizeof setters / sizeof *setters; i++) {
        if (ka_text_same_key(key, setters[i].key))
            return setters[i].set;
    }
    return NULL;
}

bool ka_fit_spec_has_key(const char *key)
{
    return find_setter(key) != NULL;
}

bool ka_fit_spec_set(ka_fit_spec *spec, const char *key, const cJSON *value, ka_error *error)
{
    setter *set = find_setter(key);
    if (!set)
        return ka_fail_as(error, "unknown_key", "unknown key \"%.60s\"", key);
    ka_fit_spec changed = *spec;
    if (!set(&changed, value, error))
        return ka_fail_within(error, "%s", key);
    *spec = changed;
    return true;
}

bool ka_fit_spec_set_text(ka_fit_spec *spec, const char *key, const char *text, ka_error *error)
{
    const cJSON value = {.type = cJSON_String, .valuestring = (char *)text};
    return ka_fit_spec_set(spec, key, &value, error);
}

bool ka_fit_spec_bins(const ka_fit_spec *spec, ka_histogram *bins, ka_error *error)
{
    const ka_line *line = &spec->line;
    bool own_range = spec->low_ev < spec->high_ev;
    double low = own_range ? spec->low_ev : line->low_ev, high = own_range ? spec->high_ev : line->high_ev;
    double width = spec->bin_width_ev > 0 ? spec->bin_width_ev : line->bin_width_ev;
    double count = ceil((high - low) / width - 1e-6);
    *bins = (ka_histogram){.low_ev = low, .bin_width_ev = width};
    if (!(count >= MIN_BINS && count <= KA_MAX_BINS))
        return ka_fail(error, "range %g:%g with bin width %g gives %.0f bins; a fit takes %d to %d", low,
                       high, width, count, MIN_BINS, KA_MAX_BINS);
    if (line->peak_ev < low || line->peak_ev > high)
        return ka_fail(error, "range %g:%g does not hold %s, at %g eV", low, high, line->name, line->peak_ev);
    bins->bins = (size_t)count;
    return true;
}

void ka_fit_spec_write(ka_buffer *out, const ka_fit_spec *spec)
{
    const ka_fit_options *options = &spec->options;
    bool own_range = spec->low_ev < spec->high_ev;
    ka_line_write(out, "line", &spec->line);
    ka_json_open(out, "range", '[');
    ka_json_rounded(out, NULL, own_range ? spec->low_ev : spec->line.low_ev, 14);
    ka_json_rounded(out, NULL, own_range ? spec->high_ev : spec->line.high_ev, 14);
    ka_json_close(out, ']');
    ka_json_rounded(out, "bin_width", spec->bin_width_ev > 0 ? spec->bin_width_ev : spec->line.bin_width_ev,
                    14);
    ka_json_string(out, "method", ka_method_name(options->method));
    ka_json_bool(out, "tail", options->tail);
    ka_json_bool(out, "free_scale", options->free_scale);
    ka_json_bool(out, "sloped_background", options->sloped_background);
    ka_json_open(out, "hold", '{');
    for (ka_parameter p = 0; p < KA_PARAMETER_COUNT; p++) {
        if (options->held[p])
            ka_json_rounded(out, ka_parameter_name(p), options->held_value[p], 14);
    }
    ka_json_close(out, '}');
    ka_json_number(out, "min_counts", options->min_counts);
}
