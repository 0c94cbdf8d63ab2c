#include "proto/report/pixels.h"

#include "measure/quantile.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static int rising(double a, double b)
{
    return isnan(a) || isnan(b) ? !!isnan(a) - !!isnan(b) : (a > b) - (a < b);
}

static int by_channel(const void *a, const void *b)
{
    return rising(((const ka_report_pixel *)a)->channel, ((const ka_report_pixel *)b)->channel);
}

static int by_column(const void *a, const void *b)
{
    int order = rising(((const ka_report_pixel *)a)->column, ((const ka_report_pixel *)b)->column);
    return order ? order : by_channel(a, b);
}

static int worst_first(const void *a, const void *b)
{
    int order = rising(-((const ka_report_pixel *)a)->fwhm_ev, -((const ka_report_pixel *)b)->fwhm_ev);
    return order ? order : by_channel(a, b);
}

static ka_report_pixel *sorted(const ka_pixels *pixels, int (*order)(const void *, const void *))
{
    ka_report_pixel *items = ka_allocate(pixels->count, sizeof *items);
    qsort(memcpy(items, pixels->items, pixels->count * sizeof *items), pixels->count, sizeof *items, order);
    return items;
}

ka_report_pixel *ka_pixels_worst_first(const ka_pixels *pixels)
{
    return sorted(pixels, worst_first);
}

ka_report_pixel *ka_pixels_by_column(const ka_pixels *pixels)
{
    return sorted(pixels, by_column);
}

static void read_places(ka_pixels *pixels, const cJSON *lists)
{
    enum { CHANNEL, COLUMN, ROW, X, Y, NAME, DISABLED, KEYS };
    static const char *const keys[KEYS] = {"channel", "column", "row", "x", "y", "name", "disabled"};
    const cJSON *at[KEYS];
    for (int key = 0; key < KEYS; key++)
        at[key] = ka_json_first(lists, keys[key]);
    pixels->count = (size_t)cJSON_GetArraySize(ka_json_get(lists, "channel"));
    pixels->items = ka_allocate(pixels->count, sizeof *pixels->items);
    for (size_t i = 0; i < pixels->count; i++) {
        pixels->items[i] = (ka_report_pixel){.channel = cJSON_GetNumberValue(at[CHANNEL]),
                                             .column = cJSON_GetNumberValue(at[COLUMN]),
                                             .row = cJSON_GetNumberValue(at[ROW]),
                                             .x = cJSON_GetNumberValue(at[X]),
                                             .y = cJSON_GetNumberValue(at[Y]),
                                             .fwhm_ev = NAN,
                                             .name = cJSON_GetStringValue(at[NAME]),
                                             .status = cJSON_IsTrue(at[DISABLED]) ? "disabled" : "no_result"};
        for (int key = 0; key < KEYS; key++)
            at[key] = at[key] ? at[key]->next : NULL;
    }
}

static bool any_events(const cJSON *reply)
{
    for (const cJSON *result = ka_json_first(reply, "results"); result; result = result->next) {
        if (ka_json_get_number(result, "rate_hz") > 0)
            return true;
    }
    return false;
}

ka_pixels ka_pixels_of(const ka_report *report)
{
    const cJSON *fits = report->replies[KA_REPORT_FITS], *stored = report->replies[KA_REPORT_STORED];
    ka_pixels pixels = {.stored = !any_events(fits) && any_events(stored)};
    read_places(&pixels, ka_json_get(report->replies[KA_REPORT_OVERVIEW], "channels"));
    for (const cJSON *result = ka_json_first(pixels.stored ? stored : fits, "results"); result;
         result = result->next) {
        const ka_report_pixel wanted = {.channel = ka_json_get_number(result, "channel")};
        ka_report_pixel *pixel = bsearch(&wanted, pixels.items, pixels.count, sizeof wanted, by_channel);
        if (!pixel || !ka_json_get_string(result, "status"))
            continue;
        pixel->result = result;
        pixel->status = ka_json_get_string(result, "status");
        pixel->fwhm_ev = ka_json_get_number(result, "fwhm_ev");
    }
    pixels.summary = ka_pixels_summarise(pixels.items, pixels.count);
    return pixels;
}

ka_pixel_summary ka_pixels_summarise(const ka_report_pixel *items, size_t count)
{
    ka_pixel_summary summary = {0};
    double *widths = ka_allocate(count, sizeof *widths), quartiles[3];
    size_t known = 0;
    for (const ka_report_pixel *pixel = items; pixel < items + count; pixel++) {
        summary.channels += strcmp(pixel->status, "disabled") != 0;
        summary.ok += strcmp(pixel->status, "ok") == 0;
        summary.rate_hz += fmax(ka_json_get_number(pixel->result, "rate_hz"), 0);
        if (!isnan(pixel->fwhm_ev))
            widths[known++] = pixel->fwhm_ev;
    }
    ka_quantiles(widths, known, (const double[]){0.25, 0.5, 0.75}, quartiles, 3);
    free(widths);
    summary.q25_ev = quartiles[0];
    summary.median_ev = quartiles[1];
    summary.q75_ev = quartiles[2];
    return summary;
}

void ka_csv_number(ka_buffer *csv, double value, const char *end)
{
    if (isfinite(value))
        ka_buffer_printf(csv, "%.16g", value);
    ka_buffer_text(csv, end);
}

ka_buffer ka_pixels_csv(const ka_pixels *pixels)
{
    static const char *const keys[] = {"fwhm_ev", "fwhm_err_ev", "fwhm_lo_ev", "fwhm_hi_ev", "peak_ev",
                                       "counts",  "rate_hz",     "limited_by", "hint",       NULL};
    ka_buffer csv = {0};
    ka_buffer_text(&csv, "channel,name,column,row,x,y,status");
    for (const char *const *key = keys; *key; key++)
        ka_buffer_printf(&csv, ",%s", *key);
    for (const ka_report_pixel *pixel = pixels->items; pixel < pixels->items + pixels->count; pixel++) {
        ka_buffer_printf(&csv, "\n%.0f,", pixel->channel);
        ka_buffer_csv_text(&csv, pixel->name ? pixel->name : "");
        ka_buffer_text(&csv, ",");
        const double place[] = {pixel->column, pixel->row, pixel->x, pixel->y};
        for (size_t i = 0; i < sizeof place / sizeof *place; i++)
            ka_csv_number(&csv, place[i], ",");
        ka_buffer_csv_text(&csv, pixel->status);
        for (const char *const *key = keys; *key; key++) {
            const char *text = ka_json_get_string(pixel->result, *key);
            ka_buffer_text(&csv, ",");
            if (text)
                ka_buffer_csv_text(&csv, text);
            else if (ka_json_get(pixel->result, *key))
                ka_buffer_printf(&csv, "%.10g", ka_json_get_number(pixel->result, *key));
        }
    }
    ka_buffer_text(&csv, "\n");
    return csv;
}
