#include "proto/files/event_table.h"

#include "proto/base/text.h"
#include "proto/files/csv_field.h"

#include <float.h>
#include <math.h>
#include <string.h>
#include <strings.h>

/* With the names that MASS and DASTARD give them. */
static const char *const kinds[KA_COLUMN_KINDS] = {
    [KA_COLUMN_ENERGY] = "energy energies photonenergy penergy energie bincenter bincentre bincenters "
                         "bincentres center centre centers centres e ev kev mev",
    [KA_COLUMN_FILT_VALUE] = "filtvalue pfiltvalue filteredvalue",
    [KA_COLUMN_PULSE_HEIGHT] = "pulseheight pulseheights height ph pha amplitude",
    [KA_COLUMN_PULSE_RMS] = "pulserms ppulserms",
    [KA_COLUMN_PULSE_AVERAGE] = "pulseaverage ppulseaverage",
    [KA_COLUMN_PEAK_VALUE] = "peakvalue ppeakvalue",
    [KA_COLUMN_TIME] = "time timestamp ptimestamp unixtime unixnano unix datetime triggertime arrivaltime "
                       "times timestamps epoch t",
    [KA_COLUMN_CHANNEL] = "channel chan ch channum chnum channelnumber channelno channelid channels detector "
                          "pixel",
    [KA_COLUMN_BASELINE] = "pretrigmean pretriggermean ppretrigmean baseline",
    [KA_COLUMN_RESIDUAL] = "residual residualstddev residualstd",
    [KA_COLUMN_PHASE] = "derivativelike phase filtphase pfiltphase",
    [KA_COLUMN_COUNTS] = "counts count countsperbin bincounts cts hist histogram entries frequency",
    [KA_COLUMN_BIN_LOW] =
        "binlow binlo low lo elow elo energylow energylo lowedge loweredge leftedge binleft "
        "binstart binedge binedges edge edges emin"};

static const char *const heights[] = {"energy",    "filt_value",    "pulse_height",
                                      "pulse_rms", "pulse_average", "peak_value"};

int ka_event_table_height(const char *name)
{
    for (int kind = 0; kind <= KA_COLUMN_PEAK_VALUE; kind++) {
        if (ka_text_same_key(name, heights[kind]))
            return kind;
    }
    return -1;
}

static bool has(const ka_event_table *events, ka_column_kind kind)
{
    return ka_table_file_has(events->table, kind);
}

/* One unnamed column is energies. Two are a histogram, if its reader finds even bins. */
static bool name_columns(ka_table_file *table, ka_error *error)
{
    size_t width = ka_table_file_width(table);
    if (ka_table_file_has_names(table))
        return true;
    if (width > 2)
        return ka_table_file_fail(
            table, error,
            "%zu columns, and no header that names energy or a pulse height; add one, or "
            "give --columns, such as --columns time,channel,energy",
            width);
    ka_table_file_assign(table, KA_COLUMN_ENERGY, 0);
    if (width == 2)
        ka_table_file_assign(table, KA_COLUMN_COUNTS, 1);
    return true;
}

/* A multichannel analyser calls its bins channels. */
static bool choose_bin_column(ka_event_table *events, bool own_scale, ka_error *error)
{
    static const ka_column_kind best_first[] = {KA_COLUMN_ENERGY,     KA_COLUMN_BIN_LOW,
                                                KA_COLUMN_FILT_VALUE, KA_COLUMN_PULSE_HEIGHT,
                                                KA_COLUMN_PULSE_RMS,  KA_COLUMN_CHANNEL};
    events->info.is_histogram = true;
    for (size_t i = 0; i < sizeof best_first / sizeof *best_first; i++) {
        events->value = best_first[i];
        if (has(events, events->value))
            return own_scale || events->value == KA_COLUMN_ENERGY || events->value == KA_COLUMN_BIN_LOW ||
                   ka_table_file_fail(
                       events->table, error,
                       "this histogram has no column named energy or bin_low; "
                       "for bins in pulse height or channels, give their scale with --point HEIGHT=EV");
    }
    return ka_table_file_fail(
        events->table, error,
        "a histogram needs a column named energy or bin_low; rename one, or give --columns");
}

static bool choose_value(ka_event_table *events, const ka_event_file_options *options, ka_error *error)
{
    if (has(events, KA_COLUMN_COUNTS))
        return choose_bin_column(events, options->own_scale, error);
    const char *height = options->height;
    int wanted = height ? ka_event_table_height(height) : -1;
    /* With the user's own scale, a column of energies comes last. */
    for (int rank = 0; rank <= KA_COLUMN_PEAK_VALUE; rank++) {
        int kind = (rank + options->own_scale) % (KA_COLUMN_PEAK_VALUE + 1);
        if (has(events, (ka_column_kind)kind) && (wanted < 0 || wanted == kind)) {
            events->value = (ka_column_kind)kind;
            events->info.kind = kind == KA_COLUMN_ENERGY ? KA_ENERGIES : KA_PULSE_HEIGHTS;
            events->info.height = heights[kind];
            return true;
        }
    }
    return ka_table_file_fail(events->table, error, "no column is named %s; rename one, or give --columns",
                              wanted < 0 ? "energy, filt_value, pulse_height or pulse_rms" : height);
}

static bool give_up_times(ka_event_table *events, const ka_error *error)
{
    if (!events->loose_times)
        return false;
    events->time_problem = *error;
    events->info.has_times = false;
    return true;
}

static bool find_units(ka_event_table *events, ka_error *error)
{
    const char *unit = ka_table_file_unit(events->table, KA_COLUMN_TIME);
    events->unit_ev = 1;
    events->unit_ns = ka_unit_ns(unit);
    if (events->info.kind == KA_ENERGIES &&
        !ka_table_file_unit_ev(events->table, events->value, &events->unit_ev, error))
        return false;
    bool unitless = !*unit || strstr(unit, "utc") || strstr(unit, "iso") || strstr(unit, "unix");
    if (events->unit_ns > 0 || unitless)
        return true;
    ka_table_file_fail(events->table, error, "the time's unit \"%s\" is none of s, ms, us and ns", unit);
    return give_up_times(events, error);
}

bool ka_event_table_open(ka_event_table *events, ka_text_file *file, const ka_event_file_options *options,
                         uint32_t channel, ka_error *error)
{
    ka_table_options table_options = {
        .kinds = kinds, .kind_count = KA_COLUMN_KINDS, .names = options->columns};
    *events = (ka_event_table){.table = ka_table_file_new(file, &table_options, error),
                               .info = {.height = heights[KA_COLUMN_ENERGY], .channel = channel}};
    if (!events->table)
        return false;
    if (name_columns(events->table, error) && choose_value(events, options, error)) {
        if (options->own_scale && events->info.kind == KA_ENERGIES) {
            events->info.kind = KA_PULSE_HEIGHTS;
            events->info.height = heights[KA_COLUMN_PULSE_HEIGHT];
        }
        events->info.has_times = has(events, KA_COLUMN_TIME);
        events->info.has_channels = has(events, KA_COLUMN_CHANNEL) && events->value != KA_COLUMN_CHANNEL;
        events->loose_times = options->loose_times && events->info.kind == KA_ENERGIES;
        if (find_units(events, error))
            return true;
    }
    ka_table_file_destroy(events->table);
    events->table = NULL;
    return false;
}

bool ka_event_table_channel(const ka_event_table *events, uint32_t *channel, ka_error *error)
{
    *channel = events->info.channel;
    if (!events->info.has_channels)
        return true;
    const char *text = ka_table_file_text(events->table, KA_COLUMN_CHANNEL);
    uint64_t whole;
    if (ka_text_to_unsigned(text + (strncasecmp(text, "chan", 4) == 0 ? 4 : 0), UINT32_MAX, &whole)) {
        *channel = (uint32_t)whole;
        return true;
    }
    double number;
    if (!ka_table_file_require(events->table, KA_COLUMN_CHANNEL, &number, error))
        return false;
    if (number < 0 || number > UINT32_MAX || number != floor(number))
        return ka_table_file_fail(events->table, error, "%.60s is not a channel number, from 0 to %u", text,
                                  UINT32_MAX);
    *channel = (uint32_t)number;
    return true;
}

/* Unix times in ms, us and ns lie far apart, and far past any in seconds. */
static double unit_by_size(long double time)
{
    return time >= 1e17L ? 1 : time >= 1e14L ? 1e3 : time >= 1e11L ? 1e6 : 1e9;
}

static bool read_time(ka_event_table *events, int64_t *time_ns, ka_error *error)
{
    const char *text = ka_table_file_text(events->table, KA_COLUMN_TIME);
    long double time;
    if (!ka_csv_field_iso_time(text, time_ns)) {
        if (!ka_table_file_number(events->table, KA_COLUMN_TIME, &time, error) || isnan(time))
            return ka_table_file_fail(
                events->table, error,
                "the time \"%.60s\" is neither a plain number nor like 2023-06-26T19:07:23Z", text);
        if (events->unit_ns == 0)
            events->unit_ns = unit_by_size(time);
        time *= events->unit_ns;
        *time_ns = time >= 0 && time <= 9e18L ? llrintl(time) : -1;
    }
    if (*time_ns < 0)
        return ka_table_file_fail(
            events->table, error,
            "the time %.60s is outside 1970 to 2255; if its unit is not the second, name "
            "the column time_ms, time_us or time_ns",
            text);
    *time_ns += *time_ns == 0; /* on the wire, 0 would mean the arrival time */
    return true;
}

static bool read_float(const ka_event_table *events, ka_column_kind kind, double unit, float *value,
                       ka_error *error)
{
    *value = NAN;
    if (!has(events, kind))
        return true;
    long double number;
    if (!ka_table_file_number(events->table, kind, &number, error))
        return false;
    double scaled = (double)number * unit;
    if (fabs(scaled) > FLT_MAX)
        return ka_table_file_fail(events->table, error, "%.60s is too large",
                                  ka_table_file_text(events->table, kind));
    *value = (float)scaled;
    return true;
}

static bool read_event(ka_event_table *events, ka_file_event *read, ka_error *error)
{
    *read =
        (ka_file_event){.event = {.kind = events->info.kind, .baseline = NAN, .residual = NAN, .phase = NAN},
                        .pulse_rms = NAN,
                        .pulse_average = NAN,
                        .peak_value = NAN};
    ka_event *event = &read->event;
    if (events->info.has_times && !read_time(events, &event->time_ns, error) && !give_up_times(events, error))
        return false;
    if (!events->info.has_times)
        event->time_ns = 0;
    if (!ka_event_table_channel(events, &event->channel, error) ||
        !read_float(events, events->value, events->unit_ev, &event->value, error))
        return false;
    return event->kind == KA_ENERGIES ||
           (read_float(events, KA_COLUMN_BASELINE, 1, &event->baseline, error) &&
            read_float(events, KA_COLUMN_RESIDUAL, 1, &event->residual, error) &&
            read_float(events, KA_COLUMN_PHASE, 1, &event->phase, error) &&
            read_float(events, KA_COLUMN_PULSE_RMS, 1, &read->pulse_rms, error) &&
            read_float(events, KA_COLUMN_PULSE_AVERAGE, 1, &read->pulse_average, error) &&
            read_float(events, KA_COLUMN_PEAK_VALUE, 1, &read->peak_value, error));
}

ka_read_status ka_event_table_next(ka_event_table *events, ka_file_event *event, ka_error *error)
{
    ka_read_status status = ka_table_file_next(events->table, error);
    return status == KA_READ_OK && !read_event(events, event, error) ? KA_READ_FAILED : status;
}
