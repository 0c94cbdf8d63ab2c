#include "proto/wire/calibration.h"

#include "proto/base/text.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Times are strings of digits, because a JSON number cannot hold nanoseconds. OTHER is a member that the
 * table only allows: it is for people, or has code of its own. */
typedef enum { DOUBLE, FLOAT, COUNT, INTEGER, FLAG, NANOSECONDS, OTHER } field_type;

/* A table of these ends with a NULL key. */
typedef struct {
    const char *key;
    field_type type;
    size_t offset;
} field;

enum { FORMAT_1_KNOTS = 33 };

typedef struct {
    int64_t time_ns;
    float value;
} knot;

#define FIELD(owner, type, member)             \
    {                                          \
#member, type, offsetof(owner, member) \
    }
#define TERM_FIELDS(owner, type)                                                                \
    {"per_baseline", type, offsetof(owner, coefficient[KA_TERM_BASELINE])},                     \
        {"per_baseline_squared", type, offsetof(owner, coefficient[KA_TERM_BASELINE_SQUARED])}, \
        {"per_quantum", type, offsetof(owner, coefficient[KA_TERM_QUANTA])},                    \
        {"per_phase", type, offsetof(owner, coefficient[KA_TERM_PHASE])},                       \
    {                                                                                           \
        "per_phase_squared", type, offsetof(owner, coefficient[KA_TERM_PHASE_SQUARED])          \
    }

static const field top_fields[] = {
    FIELD(ka_calibration, COUNT, pulses),
    FIELD(ka_calibration, DOUBLE, cut_fraction),
    FIELD(ka_calibration, DOUBLE, drift_ev),
    FIELD(ka_calibration, DOUBLE, evidence),
    {"vote_over_lighter", DOUBLE, offsetof(ka_calibration, vote.over_lighter)},
    {"vote_over_heavier", DOUBLE, offsetof(ka_calibration, vote.over_heavier)},
    FIELD(ka_calibration, FLAG, inverted),
    FIELD(ka_calibration, COUNT, steps),
    FIELD(ka_calibration, DOUBLE, step_ratio),
    FIELD(ka_calibration, NANOSECONDS, since_ns),
    FIELD(ka_calibration, NANOSECONDS, learned_ns),
    {"format", OTHER, 0},
    {"state", OTHER, 0},
    {"reason", OTHER, 0},
    {"gain", OTHER, 0},
    {"power", OTHER, 0},
    {"slope_error", OTHER, 0},
    {"lines", OTHER, 0},
    {"cuts", OTHER, 0},
    {"drift", OTHER, 0},
    {"core", OTHER, 0},
    {"channel", OTHER, 0},
    {"height", OTHER, 0},
    {"heights", OTHER, 0},
    {"residual_levels", OTHER, 0},
    {"phase_curve", OTHER, 0},
    {0},
};
static const field line_fields[] = {
    {"name", OTHER, 0},
    FIELD(ka_anchor, DOUBLE, energy_ev),
    FIELD(ka_anchor, DOUBLE, height),
    FIELD(ka_anchor, FLOAT, power),
    FIELD(ka_anchor, FLOAT, slope_error),
    FIELD(ka_anchor, FLOAT, photons),
    TERM_FIELDS(ka_anchor, FLOAT),
    {0},
};
static const field cut_fields[] = {
    FIELD(ka_cuts, DOUBLE, baseline_center), FIELD(ka_cuts, DOUBLE, baseline_low),
    FIELD(ka_cuts, DOUBLE, baseline_high),   FIELD(ka_cuts, DOUBLE, flux_quantum),
    FIELD(ka_cuts, INTEGER, quanta_low),     FIELD(ka_cuts, INTEGER, quanta_high),
    FIELD(ka_cuts, DOUBLE, residual_limit),  {0},
};
static const field drift_fields[] = {
    FIELD(ka_drift, DOUBLE, offset),
    TERM_FIELDS(ka_drift, DOUBLE),
    FIELD(ka_drift, DOUBLE, phase_center),
    FIELD(ka_drift, DOUBLE, phase_reach),
    {"knots", OTHER, 0},
    {0},
};
static const field knot_fields[] = {FIELD(knot, NANOSECONDS, time_ns), FIELD(knot, FLOAT, value), {0}};
static const field height_fields[] = {
    FIELD(ka_calibration, FLAG, whole_heights), FIELD(ka_calibration, FLOAT, floor), {0}};
static const field curve_fields[] = {
    FIELD(ka_phase_curve, DOUBLE, low), FIELD(ka_phase_curve, DOUBLE, high), {"values", OTHER, 0}, {0}};
static const field core_fields[] = {
    FIELD(ka_line_core, DOUBLE, mean_ev),
    FIELD(ka_line_core, DOUBLE, rms_ev),
    FIELD(ka_line_core, DOUBLE, reach_ev),
    FIELD(ka_line_core, DOUBLE, share),
    {0},
};

const char *ka_calibration_state_name(ka_calibration_state state)
{
    return state == KA_CALIBRATION_LEARNED ? "learned" : state == KA_CALIBRATION_USER ? "user" : "none";
}

/* With enough digits to give the same bits, and fewer where they do: 5898.802, not 5898.8019999999997. */
static void write_exact(ka_buffer *out, const char *key, double value, bool single)
{
    char text[32] = "0";
    if (value != 0 || signbit(value)) {
        snprintf(text, sizeof text, "%.*g", single ? 6 : 15, value);
        double back = strtod(text, NULL);
        if ((single ? (float)back : back) != value)
            snprintf(text, sizeof text, "%.*g", single ? 9 : 17, value);
    }
    ka_json_raw(out, key, text, strlen(text));
}

static void write_fields(ka_buffer *out, const field *fields, const void *owner)
{
    for (const field *f = fields; f->key; f++) {
        const void *member = (const char *)owner + f->offset;
        char text[24];
        switch (f->type) {
        case DOUBLE:
            write_exact(out, f->key, *(const double *)member, false);
            break;
        case FLOAT:
            write_exact(out, f->key, *(const float *)member, true);
            break;
        case COUNT:
            ka_json_integer(out, f->key, *(const uint32_t *)member);
            break;
        case INTEGER:
            ka_json_integer(out, f->key, *(const int32_t *)member);
            break;
        case FLAG:
            ka_json_bool(out, f->key, *(const bool *)member);
            break;
        case NANOSECONDS:
            snprintf(text, sizeof text, "%" PRId64, *(const int64_t *)member);
            ka_json_string(out, f->key, text);
            break;
        case OTHER:
            break;
        }
    }
}

static void write_object(ka_buffer *out, const char *key, const field *fields, const void *owner)
{
    ka_json_open(out, key, '{');
    write_fields(out, fields, owner);
    ka_json_close(out, '}');
}

static void write_knots(ka_buffer *out, const char *key, const int64_t *times_ns, const float *values,
                        size_t count)
{
    ka_json_open(out, key, '[');
    for (size_t i = 0; i < count; i++)
        write_object(out, NULL, knot_fields, &(knot){times_ns[i], values[i]});
    ka_json_close(out, ']');
}

static bool needs_format_2(const ka_calibration *calibration)
{
    return calibration->whole_heights || calibration->floor > 0 || calibration->cuts.level_count ||
           calibration->drift.phase_curve.count || calibration->drift.knot_count > FORMAT_1_KNOTS;
}

static void write_format_2(ka_buffer *out, const ka_calibration *calibration)
{
    const ka_cuts *cuts = &calibration->cuts;
    const ka_phase_curve *curve = &calibration->drift.phase_curve;
    write_object(out, "heights", height_fields, calibration);
    write_knots(out, "residual_levels", cuts->level_ns, cuts->level, cuts->level_count);
    ka_json_open(out, "phase_curve", '{');
    write_fields(out, curve_fields, curve);
    ka_json_open(out, "values", '[');
    for (size_t i = 0; i < curve->count; i++)
        write_exact(out, NULL, curve->value[i], true);
    ka_json_close(out, ']');
    ka_json_close(out, '}');
}

/* The scale at the anchor nearest to the followed line, for people. */
static void write_headline(ka_buffer *out, const ka_calibration *calibration)
{
    const ka_anchor *best = NULL;
    double energy_ev = calibration->core.mean_ev;
    for (size_t i = 0; i < calibration->anchor_count; i++)
        if (!best || fabs(calibration->anchors[i].energy_ev - energy_ev) < fabs(best->energy_ev - energy_ev))
            best = &calibration->anchors[i];
    double sign = calibration->inverted ? -1 : 1;
    ka_json_rounded(out, "gain", best ? sign * best->height / best->energy_ev : NAN, 7);
    ka_json_rounded(out, "power", best ? best->power : NAN, 5);
    ka_json_rounded(out, "slope_error", best ? best->slope_error : NAN, 3);
}

void ka_calibration_write(ka_buffer *out, const ka_calibration *calibration)
{
    ka_json_integer(out, "format", needs_format_2(calibration) ? 2 : 1);
    ka_json_string(out, "state", ka_calibration_state_name(calibration->state));
    ka_json_string(out, "reason", calibration->reason[0] ? calibration->reason : NULL);
    write_headline(out, calibration);
    write_fields(out, top_fields, calibration);
    ka_json_open(out, "lines", '[');
    for (size_t i = 0; i < calibration->anchor_count; i++) {
        ka_json_open(out, NULL, '{');
        ka_json_string(out, "name", ka_line_name_at(calibration->anchors[i].energy_ev));
        write_fields(out, line_fields, &calibration->anchors[i]);
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
    write_object(out, "cuts", cut_fields, &calibration->cuts);
    const ka_drift *drift = &calibration->drift;
    ka_json_open(out, "drift", '{');
    write_fields(out, drift_fields, drift);
    write_knots(out, "knots", drift->knot_ns, drift->knot_value, drift->knot_count);
    ka_json_close(out, '}');
    write_object(out, "core", core_fields, &calibration->core);
    if (needs_format_2(calibration))
        write_format_2(out, calibration);
}

static bool read_nanoseconds(const char *text, int64_t *time_ns)
{
    uint64_t size = 0;
    bool negative = text && text[0] == '-';
    if (!text || !ka_text_to_unsigned(text + negative, (uint64_t)INT64_MAX + negative, &size))
        return false;
    *time_ns = (int64_t)(negative ? -size : size);
    return true;
}

/* Returns NULL, or what the member should have been. */
static const char *read_field(const cJSON *item, field_type type, void *member)
{
    double number = cJSON_IsNumber(item) ? item->valuedouble : NAN;
    switch (type) {
    case DOUBLE:
        *(double *)member = number;
        return isfinite(number) ? NULL : "a finite number";
    case FLOAT:
        if (!(fabs(number) <= FLT_MAX))
            return "a number within 3e38 of 0";
        *(float *)member = (float)number;
        return NULL;
    case COUNT:
        return ka_json_to_u32(item, member) ? NULL : "a whole number from 0 to 4294967295";
    case INTEGER:
        if (!(fabs(number) <= INT32_MAX) || number != rint(number))
            return "a whole number within 2147483647 of 0";
        *(int32_t *)member = (int32_t)number;
        return NULL;
    case FLAG:
        *(bool *)member = cJSON_IsTrue(item);
        return cJSON_IsBool(item) ? NULL : "true or false";
    case NANOSECONDS:
        return read_nanoseconds(cJSON_GetStringValue(item), member) ? NULL : "Unix nanoseconds, in a string";
    case OTHER:
        break;
    }
    return NULL;
}

static bool read_fields(const cJSON *object, const char *what, const field *fields, void *owner,
                        ka_error *error)
{
    if (!cJSON_IsObject(object))
        return ka_fail(error, "%s must be an object", what);
    uint32_t seen = 0;
    for (const cJSON *item = object->child; item; item = item->next) {
        size_t i = 0;
        while (fields[i].key && strcmp(fields[i].key, item->string) != 0)
            i++;
        if (!fields[i].key)
            return ka_fail(error, "%s has the unknown member \"%.60s\"", what, item->string);
        if (seen & 1U << i)
            return ka_fail(error, "%s has \"%s\" twice", what, item->string);
        seen |= 1U << i;
    }
    for (const field *f = fields; f->key; f++) {
        const char *wanted = read_field(ka_json_get(object, f->key), f->type, (char *)owner + f->offset);
        if (wanted)
            return ka_fail(error, "%s needs \"%s\": %s", what, f->key, wanted);
    }
    return true;
}

static bool read_state(ka_calibration *calibration, const cJSON *object, ka_error *error)
{
    const char *state = ka_json_get_string(object, "state"), *reason = ka_json_get_string(object, "reason");
    if (reason ? strlen(reason) >= sizeof calibration->reason : ka_json_get(object, "reason") != NULL)
        return ka_fail(error, "a calibration's \"reason\" must be null, or text of under %zu bytes",
                       sizeof calibration->reason);
    snprintf(calibration->reason, sizeof calibration->reason, "%s", reason ? reason : "");
    ka_text_make_safe(calibration->reason);
    for (int i = KA_CALIBRATION_NONE; state && i <= KA_CALIBRATION_USER; i++) {
        calibration->state = (ka_calibration_state)i;
        if (strcmp(state, ka_calibration_state_name(calibration->state)) == 0)
            return true;
    }
    return ka_fail(error, "a calibration needs \"state\": none, learned or user");
}

static bool read_knots(const cJSON *list, int64_t *times_ns, float *values, uint32_t *count, ka_error *error)
{
    for (const cJSON *item = list->child; item; item = item->next) {
        knot read = {0};
        if (!read_fields(item, "a knot", knot_fields, &read, error))
            return false;
        times_ns[*count] = read.time_ns;
        values[(*count)++] = read.value;
    }
    return true;
}

static bool read_format_2(ka_calibration *calibration, const cJSON *object, ka_error *error)
{
    ka_cuts *cuts = &calibration->cuts;
    ka_phase_curve *curve = &calibration->drift.phase_curve;
    const cJSON *levels = ka_json_get(object, "residual_levels");
    const cJSON *values = ka_json_get(ka_json_get(object, "phase_curve"), "values");
    if (!read_fields(ka_json_get(object, "heights"), "\"heights\"", height_fields, calibration, error) ||
        !read_fields(ka_json_get(object, "phase_curve"), "\"phase_curve\"", curve_fields, curve, error))
        return false;
    if (!cJSON_IsArray(levels) || cJSON_GetArraySize(levels) > KA_MAX_NOISE_LEVELS)
        return ka_fail(error, "a calibration needs \"residual_levels\": a list of at most %d",
                       KA_MAX_NOISE_LEVELS);
    if (!cJSON_IsArray(values) || cJSON_GetArraySize(values) > KA_MAX_PHASE_KNOTS)
        return ka_fail(error, "\"phase_curve\" needs \"values\": a list of at most %d", KA_MAX_PHASE_KNOTS);
    for (const cJSON *item = values->child; item; item = item->next) {
        const char *wanted = read_field(item, FLOAT, &curve->value[curve->count++]);
        if (wanted)
            return ka_fail(error, "each value of \"phase_curve\" must be %s", wanted);
    }
    return read_knots(levels, cuts->level_ns, cuts->level, &cuts->level_count, error);
}

static bool read_lists(ka_calibration *calibration, const cJSON *object, ka_error *error)
{
    const cJSON *lines = ka_json_get(object, "lines");
    const cJSON *knots = ka_json_get(ka_json_get(object, "drift"), "knots");
    if (!cJSON_IsArray(lines) || cJSON_GetArraySize(lines) > KA_MAX_POINTS)
        return ka_fail(error, "a calibration needs \"lines\": a list of at most %d", KA_MAX_POINTS);
    if (!cJSON_IsArray(knots) || cJSON_GetArraySize(knots) > KA_MAX_KNOTS)
        return ka_fail(error, "\"drift\" needs \"knots\": a list of at most %d", KA_MAX_KNOTS);
    for (const cJSON *item = lines->child; item; item = item->next)
        if (!read_fields(item, "a line", line_fields, &calibration->anchors[calibration->anchor_count++],
                         error))
            return false;
    ka_drift *drift = &calibration->drift;
    return read_knots(knots, drift->knot_ns, drift->knot_value, &drift->knot_count, error);
}

bool ka_calibration_from_json(ka_calibration *calibration, const cJSON *object, ka_error *error)
{
    uint32_t format = 0;
    if (!ka_json_to_u32(ka_json_get(object, "format"), &format))
        return ka_fail(error, "this is not a calibration: it has no \"format\" number");
    if (format < 1 || format > KA_CALIBRATION_FORMAT)
        return ka_fail(error,
                       "the calibration has format %" PRIu32 ", and this version of Kalpha reads 1 to %d",
                       format, KA_CALIBRATION_FORMAT);
    ka_calibration read;
    memset(&read, 0, sizeof read);
    if (!read_fields(object, "a calibration", top_fields, &read, error) ||
        !read_state(&read, object, error) ||
        !read_fields(ka_json_get(object, "cuts"), "\"cuts\"", cut_fields, &read.cuts, error) ||
        !read_fields(ka_json_get(object, "drift"), "\"drift\"", drift_fields, &read.drift, error) ||
        !read_fields(ka_json_get(object, "core"), "\"core\"", core_fields, &read.core, error) ||
        !read_lists(&read, object, error) || (format > 1 && !read_format_2(&read, object, error)))
        return false;
    const char *problem = ka_calibration_prepare(&read);
    if (problem)
        return ka_fail(error, "%s", problem);
    memcpy(calibration, &read, sizeof read);
    return true;
}
