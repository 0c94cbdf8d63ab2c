#include "transport/http/metrics.h"

#include "proto/base/json.h"

#include <stdio.h>
#include <string.h>

/* A metric, and the key of its value in a reply. A name that ends in _total is a counter. */
typedef struct {
    const char *key, *name, *help;
} metric;

static const metric of_daemon[] = {
    {"started", "start_time_seconds", "When the daemon started."},
    {"channels", "channels", "Channels that have been seen."},
    {"events_received", "events_received_total", "Events received from all sources."},
    {"sweeps", "sweeps_total", "Sweeps of fits over the array."},
    {"sweeps_skipped", "sweeps_skipped_total", "Sweeps skipped because the last had not finished."},
    {"sweep_s", "sweep_duration_seconds", "How long the last sweep took."},
    {"fits", "fits_total", "Fits made."},
    {"calibrations", "calibrations_total", "Calibrations made."},
    {"memory_bytes", "resident_memory_bytes", "Resident memory."},
    {"alerts", "alerts_active", "Alerts that are raised."},
    {0},
};

static const metric of_store[] = {{"bytes", "store_bytes", "Size of the history and checkpoint on disk."},
                                  {0}};

static const metric of_source[] = {
    {"connected", "source_connected", "Whether the source's socket is connected."},
    {"time", "source_clock_seconds", "The source's event time."},
    {"events_received", "source_events_received_total", "Events received from the source."},
    {"bad_messages", "source_bad_messages_total", "Messages that could not be read in full."},
    {"lost_messages", "source_lost_messages_total", "Messages missing from the source's sequence."},
    {"clock_steps", "source_clock_steps_total", "Jumps of the source's clock."},
    {"records_lost", "source_records_lost_total", "Always 0; lost records show in the trigger loss."},
    {"trigger_loss", "source_trigger_loss_ratio", "Share of DASTARD's recent triggers that did not arrive."},
    {0},
};

static const metric of_array[] = {
    {"median_fwhm_ev", "array_median_fwhm_ev", "Median FWHM of the channels that have one, in eV."},
    {"q25_fwhm_ev", "array_q25_fwhm_ev", "Lower quartile of the channels' FWHM, in eV."},
    {"q75_fwhm_ev", "array_q75_fwhm_ev", "Upper quartile of the channels' FWHM, in eV."},
    {"yield", "array_yield_ratio", "Share of the enabled channels with status ok."},
    {"rate_hz", "array_rate_hertz", "Event rate of the array."},
    {"stale", "array_stale", "Whether the array's figures are stale."},
    {0},
};

static const metric of_sum[] = {
    {"fwhm_ev", "array_sum_fwhm_ev", "FWHM of the summed spectrum, in eV."},
    {"fwhm_err_ev", "array_sum_fwhm_error_ev", "Standard error of the summed spectrum's FWHM, in eV."},
    {"tail_fraction", "array_sum_tail_ratio", "Share of the summed line in its low-energy tail."},
    {"high_tail_fraction", "array_sum_high_tail_ratio", "Share of the summed line in its high-energy tail."},
    {0},
};

static const metric of_column[] = {
    {"median_fwhm_ev", "column_median_fwhm_ev", "Median FWHM of a multiplexer column, in eV."},
    {"yield", "column_yield_ratio", "Share of a multiplexer column's channels with status ok."},
    {0},
};

static const metric of_row[] = {
    {"median_fwhm_ev", "row_median_fwhm_ev", "Median FWHM of a multiplexer row, in eV."},
    {"yield", "row_yield_ratio", "Share of a multiplexer row's channels with status ok."},
    {0},
};

static const metric of_channel[] = {
    {"fwhm_ev", "channel_fwhm_ev", "Gaussian FWHM, in eV."},
    {"fwhm_err_ev", "channel_fwhm_error_ev", "Standard error of the FWHM, in eV."},
    {"tail_fraction", "channel_tail_ratio", "Share of the line in its low-energy tail."},
    {"high_tail_fraction", "channel_high_tail_ratio", "Share of the line in its high-energy tail."},
    {"rate_hz", "channel_rate_hertz", "Event rate over the window."},
    {"drift_ev", "channel_drift_ev", "Root mean square of the drift corrections, in eV."},
    {"stale", "channel_stale", "Whether the channel's result is stale."},
    {0},
};

static void write_header(ka_buffer *out, const metric *what)
{
    const char *suffix = strrchr(what->name, '_');
    ka_buffer_printf(out, "# HELP kalpha_%s %s\n# TYPE kalpha_%s %s\n", what->name, what->help, what->name,
                     suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

/* `label` is NULL for a metric with one sample. */
static void write_sample(ka_buffer *out, const metric *what, const char *label, const char *text,
                         double value)
{
    ka_buffer_printf(out, "kalpha_%s", what->name);
    if (label) {
        ka_buffer_printf(out, "{%s=\"", label);
        for (; *text; text++) {
            if (strchr("\\\"\n", *text))
                ka_buffer_text(out, "\\");
            ka_buffer_add(out, *text == '\n' ? "n" : text, 1);
        }
        ka_buffer_text(out, "\"}");
    }
    ka_buffer_printf(out, " %.16g\n", value);
}

static void write_item(ka_buffer *out, const metric *what, const char *label, const char *text,
                       const cJSON *item)
{
    if (cJSON_IsNumber(item) || cJSON_IsBool(item))
        write_sample(out, what, label, text, cJSON_IsNumber(item) ? item->valuedouble : cJSON_IsTrue(item));
}

static const char *label_text(const cJSON *item, char digits[32])
{
    if (cJSON_IsString(item))
        return item->valuestring;
    snprintf(digits, 32, "%.16g", cJSON_GetNumberValue(item));
    return digits;
}

static void write_object(ka_buffer *out, const metric *metrics, const cJSON *object)
{
    for (const metric *what = metrics; what->key; what++) {
        write_header(out, what);
        write_item(out, what, NULL, NULL, ka_json_get(object, what->key));
    }
}

/* One sample for each member of an object, labelled by its key. */
static void write_members(ka_buffer *out, const metric *what, const char *label, const cJSON *parent)
{
    write_header(out, what);
    for (const cJSON *member = ka_json_first(parent, what->key); member; member = member->next)
        write_item(out, what, label, member->string, member);
}

/* One sample for each of a list of objects, labelled by its member `label`. */
static void write_rows(ka_buffer *out, const metric *metrics, const char *label, const cJSON *first)
{
    char digits[32];
    for (const metric *what = metrics; what->key; what++) {
        write_header(out, what);
        for (const cJSON *row = first; row; row = row->next)
            write_item(out, what, label, label_text(ka_json_get(row, label), digits),
                       ka_json_get(row, what->key));
    }
}

static bool is_text(const cJSON *item, const char *text)
{
    return cJSON_IsString(item) && strcmp(item->valuestring, text) == 0;
}

/* Disabled channels have no samples. */
static void write_channels(ka_buffer *out, const metric *what, const cJSON *columns)
{
    char digits[32];
    const cJSON *channel = ka_json_first(columns, "channel"), *disabled = ka_json_first(columns, "disabled"),
                *value = ka_json_first(columns, what->key);
    write_header(out, what);
    for (; channel && disabled && value;
         channel = channel->next, disabled = disabled->next, value = value->next) {
        if (cJSON_IsTrue(disabled))
            continue;
        if (cJSON_IsString(value))
            write_sample(out, what, "channel", label_text(channel, digits), is_text(value, "ok"));
        else
            write_item(out, what, "channel", label_text(channel, digits), value);
    }
}

static void write_status(ka_buffer *out, const cJSON *status)
{
    static const metric build = {NULL, "build_info", "Always 1; the label has the version."},
                        fates = {"events_on_arrival", "events_total",
                                 "Events by what became of them on arrival."},
                        held = {NULL, "events_held", "Events waiting for others to agree with their time."},
                        failing = {NULL, "store_failing", "Whether writing to the store fails."},
                        live = {NULL, "source_live", "Whether events are arriving from the source."};
    char digits[32];
    write_header(out, &build);
    write_sample(out, &build, "version", label_text(ka_json_get(status, "version"), digits), 1);
    write_object(out, of_daemon, status);

    /* A later calibration moves events from one fate to another, and a counter may not fall. */
    write_members(out, &fates, "fate", status);
    write_header(out, &held);
    write_item(out, &held, NULL, NULL, ka_json_get(ka_json_get(status, "events"), "held"));

    const cJSON *store = ka_json_get(status, "store");
    write_object(out, of_store, store);
    write_header(out, &failing);
    write_sample(out, &failing, NULL, NULL, is_text(ka_json_get(store, "state"), "failing"));

    write_rows(out, of_source, "endpoint", ka_json_first(status, "sources"));
    write_header(out, &live);
    for (const cJSON *source = ka_json_first(status, "sources"); source; source = source->next)
        write_sample(out, &live, "endpoint", label_text(ka_json_get(source, "endpoint"), digits),
                     is_text(ka_json_get(source, "state"), "live"));
}

static void write_overview(ka_buffer *out, const cJSON *overview)
{
    static const metric by_status = {"by_status", "array_channels", "Enabled channels by status."},
                        ok = {"status", "channel_ok", "Whether the channel's status is ok."};
    const cJSON *array = ka_json_get(overview, "array"), *channels = ka_json_get(overview, "channels");
    write_object(out, of_array, array);
    write_object(out, of_sum, ka_json_get(array, "sum"));
    write_members(out, &by_status, "status", array);
    write_rows(out, of_column, "column", ka_json_first(array, "columns"));
    write_rows(out, of_row, "row", ka_json_first(array, "rows"));
    write_channels(out, &ok, channels);
    for (const metric *what = of_channel; what->key; what++)
        write_channels(out, what, channels);
}

bool ka_metrics_write(ka_buffer *out, const ka_buffer *status_reply, const ka_buffer *overview_reply)
{
    ka_error error;
    cJSON *status = ka_json_parse(status_reply->data, status_reply->size, &error);
    cJSON *overview = ka_json_parse(overview_reply->data, overview_reply->size, &error);
    bool ok = cJSON_IsTrue(ka_json_get(status, "ok")) && cJSON_IsTrue(ka_json_get(overview, "ok"));
    if (ok) {
        write_status(out, status);
        write_overview(out, overview);
    }
    cJSON_Delete(status);
    cJSON_Delete(overview);
    return ok;
}
