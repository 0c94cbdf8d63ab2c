#include "proto/wire/fit_spec.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MIN_BINS = 8 };

static bool read_line(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    return ka_line_from_json(field, value, error);
}

static void write_line(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_line_write(out, setting->key, field);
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

static bool read_range(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    ka_fit_spec *spec = field;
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

static void write_range(const ka_setting *setting, const void *field, ka_buffer *out)
{
    const ka_fit_spec *spec = field;
    bool own_range = spec->low_ev < spec->high_ev;
    ka_json_open(out, setting->key, '[');
    ka_json_rounded(out, NULL, own_range ? spec->low_ev : spec->line.low_ev, 14);
    ka_json_rounded(out, NULL, own_range ? spec->high_ev : spec->line.high_ev, 14);
    ka_json_close(out, ']');
}

static bool read_bin_width(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    ka_fit_spec *spec = field;
    spec->bin_width_ev = 0;
    return cJSON_IsNull(value) || (ka_json_to_number(value, &spec->bin_width_ev) && spec->bin_width_ev > 0) ||
           ka_fail(error, "must be a number of eV above 0");
}

static void write_bin_width(const ka_setting *setting, const void *field, ka_buffer *out)
{
    const ka_fit_spec *spec = field;
    ka_json_rounded(out, setting->key, spec->bin_width_ev > 0 ? spec->bin_width_ev : spec->line.bin_width_ev,
                    14);
}

static bool read_method(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    const char *name = cJSON_IsString(value) ? value->valuestring : "";
    for (ka_method method = 0; method < KA_METHOD_COUNT; method++) {
        if (strcasecmp(name, ka_method_name(method)) == 0 || ka_text_same_key(name, ka_method_name(method))) {
            *(ka_method *)field = method;
            return true;
        }
    }
    return ka_fail(error, "\"%.60s\" is none of mle, iterative, neyman, pearson, mighell, gauss-mle", name);
}

static void write_method(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_json_string(out, setting->key, ka_method_name(*(const ka_method *)field));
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

/* "NAME=VALUE" adds one parameter, so that the flag can be repeated. An object, or "none", replaces them all.
 */
static bool read_hold(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    ka_fit_options *options = field;
    double number = 0;
    char name[64];
    const char *text = cJSON_IsString(value) ? split(value->valuestring, '=', name) : NULL;
    if (text) {
        bool is_number = ka_text_to_double(text, &number);
        return hold(options, name, is_number, number, error);
    }
    bool none = cJSON_IsNull(value) || (cJSON_IsString(value) && strcasecmp(value->valuestring, "none") == 0);
    if (!cJSON_IsObject(value) && !none)
        return ka_fail(error, "must be NAME=VALUE, such as tail_tau_ev=12");
    memset(options->held, 0, sizeof options->held);
    for (const cJSON *item = value->child; item; item = item->next) {
        bool is_number = ka_json_to_number(item, &number);
        if (!hold(options, item->string, is_number, number, error))
            return false;
    }
    return true;
}

static void write_hold(const ka_setting *setting, const void *field, ka_buffer *out)
{
    const ka_fit_options *options = field;
    ka_json_open(out, setting->key, '{');
    for (ka_parameter p = 0; p < KA_PARAMETER_COUNT; p++) {
        if (options->held[p])
            ka_json_rounded(out, ka_parameter_name(p), options->held_value[p], 14);
    }
    ka_json_close(out, '}');
}

static const struct {
    const char *name;
    unsigned bit;
} auto_terms[] = {
    {"tail", KA_AUTO_TAIL}, {"high_tail", KA_AUTO_HIGH_TAIL}, {"neighbours", KA_AUTO_NEIGHBOURS}};

/* 0 if there is no such term. */
static unsigned auto_term(const char *name)
{
    for (size_t i = 0; i < sizeof auto_terms / sizeof *auto_terms; i++)
        if (ka_text_same_key(name, auto_terms[i].name))
            return auto_terms[i].bit;
    return 0;
}

bool ka_fit_spec_may_choose(const ka_fit_spec *spec, const char *term)
{
    return spec->auto_terms & auto_term(term);
}

static bool add_auto_term(void *field, const cJSON *value, ka_error *error)
{
    const char *name = cJSON_IsString(value) ? value->valuestring : "";
    *(unsigned *)field |= auto_term(name);
    return auto_term(name) || ka_fail(error, "\"%.60s\" is none of tail, high_tail, neighbours", name);
}

static bool read_auto_terms(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    (void)setting;
    *(unsigned *)field = 0;
    return ka_setting_read_list(field, value, add_auto_term, error);
}

static void write_auto_terms(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_json_open(out, setting->key, '[');
    for (size_t i = 0; i < sizeof auto_terms / sizeof *auto_terms; i++)
        if (*(const unsigned *)field & auto_terms[i].bit)
            ka_json_string(out, NULL, auto_terms[i].name);
    ka_json_close(out, ']');
}

/* A tail is free (true), ruled out (false), or left to the counts (null or "auto"). */
static bool read_tail(const ka_setting *setting, void *field, const cJSON *value, ka_error *error)
{
    ka_fit_spec *spec = (ka_fit_spec *)(void *)((char *)field - setting->offset);
    bool automatic =
        cJSON_IsNull(value) || (cJSON_IsString(value) && strcasecmp(value->valuestring, "auto") == 0);
    *(bool *)field = false;
    if (!automatic && !ka_switch_type.read(setting, field, value, error))
        return ka_fail(error, "must be true or false, or auto");
    spec->auto_terms |= auto_term(setting->key);
    if (!automatic && !*(bool *)field)
        spec->auto_terms &= ~auto_term(setting->key);
    return true;
}

static void write_tail(const ka_setting *setting, const void *field, ka_buffer *out)
{
    ka_switch_type.write(setting, field, out);
}

static const ka_setting_type tail_type = {.read = read_tail, .write = write_tail};
static const ka_setting_type auto_terms_type = {.read = read_auto_terms, .write = write_auto_terms};
static const ka_setting_type line_type = {.read = read_line, .write = write_line};
static const ka_setting_type range_type = {.read = read_range, .write = write_range};
static const ka_setting_type bin_width_type = {.read = read_bin_width, .write = write_bin_width};
static const ka_setting_type method_type = {.read = read_method, .write = write_method};
static const ka_setting_type hold_type = {.read = read_hold, .write = write_hold};

#define AT(member) .offset = offsetof(ka_fit_spec, member)

/* A row with no offset gets the whole spec. */
// clang-format off
const ka_setting ka_fit_option_table[] = {
    {"line", "line", "NAME", "the line: a name such as MnKAlpha, gaussian:EV or a file", "MnKAlpha",
     &line_type, AT(line),
     .invalidates = KA_INVALIDATES_MODEL | KA_INVALIDATES_CALIBRATIONS | KA_INVALIDATES_LINES},
    {"range", "range", "LO:HI", "the energies to fit, in eV", "the first line's own",
     &range_type, .belongs_to_line = true},
    {"bin_width", "bin-width", "EV", "the width of a bin", "the first line's own",
     &bin_width_type, .belongs_to_line = true},
    {"method", "method", "NAME", "mle, iterative, neyman, pearson, mighell or gauss-mle", "mle",
     &method_type, AT(options.method), .invalidates = KA_INVALIDATES_MODEL},
    {"tail", "tail", NULL, "fit a low-energy tail in each fit; =off never, =auto if the counts demand it", "auto",
     &tail_type, AT(options.tail), .invalidates = KA_INVALIDATES_MODEL, .also_sets = "auto_terms"},
    {"high_tail", "high-tail", NULL, "the same for a high-energy tail", "auto",
     &tail_type, AT(high_tail), .invalidates = KA_INVALIDATES_MODEL, .also_sets = "auto_terms"},
    {"auto_model", "auto-model", NULL, "let the counts choose the model; =off for only what is asked for", "on",
     &ka_switch_type, AT(auto_model), .invalidates = KA_INVALIDATES_MODEL},
    {"auto_terms", "auto-terms", "TERM,...", "what they may choose: tail, high_tail, neighbours; or none", "all three",
     &auto_terms_type, AT(auto_terms), .invalidates = KA_INVALIDATES_MODEL},
    {"free_scale", "free-scale", NULL, "fit the energy scale", NULL,
     &ka_switch_type, AT(options.free_scale), .invalidates = KA_INVALIDATES_MODEL},
    {"sloped_background", "sloped-background", NULL, "fit the background's slope", NULL,
     &ka_switch_type, AT(options.sloped_background), .invalidates = KA_INVALIDATES_MODEL},
    {"hold", "hold", "NAME=VALUE", "hold a parameter, such as tail_tau_ev=12; repeatable", NULL,
     &hold_type, AT(options), .invalidates = KA_INVALIDATES_MODEL, .belongs_to_line = true},
    {"min_counts", "min-counts", "N", "the fewest counts in range for a fit", "100",
     &ka_whole_type, AT(options.min_counts), .high = 1e9, .invalidates = KA_INVALIDATES_RESULTS},
    {0}};
// clang-format on

bool ka_fit_spec_set_all(ka_fit_spec *spec, const cJSON *object, ka_error *error)
{
    const cJSON *named = cJSON_GetObjectItemCaseSensitive(object, "line");
    ka_line line = spec->line;
    if (named && !ka_line_from_json(&line, named, error))
        return ka_fail_within(error, "line");
    if (!ka_line_same(&line, &spec->line))
        ka_fit_spec_change_line(spec, &line);
    for (const cJSON *item = object->child; item; item = item->next) {
        const ka_setting *option = item == named ? NULL : ka_setting_find(ka_fit_option_table, item->string);
        if (option && !ka_setting_set(option, spec, item, error))
            return ka_fail_within(error, "%s", item->string);
    }
    return true;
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
