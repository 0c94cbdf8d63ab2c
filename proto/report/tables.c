#include "proto/report/tables.h"

#include "proto/report/figures.h"
#include "proto/report/html.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What fits on a page; the CSV has the rest. */
enum {
    MOST_COLUMNS = 10,
    MOST_WORST = 12,
    MOST_NAMED = 24,
    MOST_MARKS = 10,
    MOST_ALERTS = 30,
    MOST_STEPS = 60
};

#define NOTE "p class=\"note\""

bool ka_report_refusal(ka_buffer *out, const cJSON *reply)
{
    const char *message = ka_json_get_string(ka_json_get(reply, "error"), "message");
    if (message)
        ka_html(out, NOTE, "Not shown: %s.", message);
    return message != NULL;
}

typedef struct {
    double column;
    ka_pixel_summary summary;
} column_row;

static int by_median(const void *a, const void *b)
{
    /* One with no FWHM at all is the worst. */
    double left = fmin(((const column_row *)a)->summary.median_ev, INFINITY),
           right = fmin(((const column_row *)b)->summary.median_ev, INFINITY);
    return (left < right) - (left > right);
}

static size_t find_columns(const ka_pixels *pixels, column_row *rows)
{
    ka_report_pixel *sorted = ka_pixels_by_column(pixels);
    size_t count = 0;
    for (size_t first = 0, end = 0; first < pixels->count && !isnan(sorted[first].column); first = end) {
        while (end < pixels->count && sorted[end].column == sorted[first].column)
            end++;
        rows[count++] = (column_row){sorted[first].column, ka_pixels_summarise(sorted + first, end - first)};
    }
    free(sorted);
    return count;
}

static void write_columns(ka_buffer *out, column_row *rows, size_t count)
{
    ka_figure_point *points = ka_allocate(count, sizeof *points);
    ka_buffer csv = {0};
    ka_buffer_text(&csv, "column,channels,ok,median_fwhm_ev,q25_fwhm_ev,q75_fwhm_ev\n");
    for (size_t i = 0; i < count; i++) {
        const ka_pixel_summary *own = &rows[i].summary;
        points[i] = (ka_figure_point){rows[i].column, own->median_ev, own->q25_ev, own->q75_ev};
        ka_buffer_printf(&csv, "%.0f,%zu,%zu,", rows[i].column, own->channels, own->ok);
        ka_csv_number(&csv, own->median_ev, ",");
        ka_csv_number(&csv, own->q25_ev, ",");
        ka_csv_number(&csv, own->q75_ev, "\n");
    }
    ka_buffer_text(out, "<div class=\"pair\">\n");
    ka_html_figure(out, ka_figure_points(points, count, "Column", "FWHM (eV)"), "columns",
                   "Each column's median and quartiles.");
    free(points);
    if (count > MOST_COLUMNS)
        qsort(rows, count, sizeof *rows, by_median);
    ka_buffer_text(out, "<div>\n");
    ka_html_table(out, "Column|>Median FWHM, eV|>Channels|>Ok");
    for (size_t i = 0; i < count && i < MOST_COLUMNS; i++) {
        ka_html_row(out);
        ka_html(out, "td", "%.0f", rows[i].column);
        ka_html_number(out, rows[i].summary.median_ev, 2);
        ka_html_number(out, (double)rows[i].summary.channels, 0);
        ka_html_number(out, (double)rows[i].summary.ok, 0);
    }
    ka_html_end_table(out);
    if (count > MOST_COLUMNS)
        ka_html(out, NOTE, "The worst %d of %zu.", MOST_COLUMNS, count);
    ka_html_csv(out, &csv, "columns", "All columns as CSV");
    ka_buffer_text(out, "</div></div>\n");
}

void ka_report_columns(ka_buffer *out, const ka_pixels *pixels)
{
    column_row *rows = ka_allocate(pixels->count, sizeof *rows);
    size_t count = find_columns(pixels, rows);
    if (count) {
        ka_html_section(out, "Columns");
        write_columns(out, rows, count);
        ka_html_end_section(out);
    }
    free(rows);
}

static void write_best(ka_buffer *out, const cJSON *best)
{
    const char *label = ka_json_get_string(best, "label");
    if (!label)
        return;
    ka_html(out, "p", "For the array as a whole, the best step is “%s”, where its channels average %s eV.",
            label,
            ka_measured_text(ka_json_get_number(best, "fwhm_ev"), ka_json_get_number(best, "fwhm_err_ev"),
                             (char[KA_SHORT_TEXT]){0}));
    ka_buffer tied = {0};
    for (const cJSON *other = ka_json_first(best, "tied"); other; other = other->next) {
        if (cJSON_IsString(other))
            ka_buffer_printf(&tied, "%s“%s”", tied.size ? ", " : "", other->valuestring);
    }
    if (tied.size)
        ka_html(out, "p", "It cannot be told from %s.", tied.data);
    ka_buffer_free(&tied);
}

static void write_steps(ka_buffer *out, const cJSON *scan, size_t count)
{
    ka_buffer csv = {0};
    ka_buffer_text(&csv,
                   "step,label,start_time,end_time,median_fwhm_ev,sum_fwhm_ev,sum_fwhm_err_ev,best_for\n");
    ka_html_table(out, "Step|Label|Began|>Minutes|>Median FWHM, eV|>Summed spectrum, eV|>Channels best here");
    size_t i = 0;
    for (const cJSON *step = ka_json_first(scan, "steps"); step; step = step->next, i++) {
        const char *label = ka_json_get_string(step, "label") ? ka_json_get_string(step, "label") : "";
        const cJSON *sum = ka_json_get(step, "sum");
        enum { START, END, MEDIAN, SUM, SUM_ERROR, BEST, VALUES };
        const double values[VALUES] = {
            ka_json_get_number(step, "start_time"),     ka_json_get_number(step, "end_time"),
            ka_json_get_number(step, "median_fwhm_ev"), ka_json_get_number(sum, "fwhm_ev"),
            ka_json_get_number(sum, "fwhm_err_ev"),     ka_json_get_number(step, "best_for")};
        ka_buffer_printf(&csv, "%zu,", i + 1);
        ka_buffer_csv_text(&csv, label);
        ka_buffer_text(&csv, ",");
        for (int value = 0; value < VALUES; value++)
            ka_csv_number(&csv, values[value], value + 1 < VALUES ? "," : "\n");
        if (i + MOST_STEPS < count)
            continue;
        ka_html_row(out);
        ka_html(out, "td", "%zu", i + 1);
        ka_html_text(out, label);
        ka_html_time(out, values[START]);
        ka_html_number(out, (values[END] - values[START]) / 60, 1);
        ka_html_number(out, values[MEDIAN], 2);
        ka_html_measured(out, values[SUM], values[SUM_ERROR]);
        ka_html_number(out, values[BEST], 0);
    }
    ka_html_end_table(out);
    if (count > MOST_STEPS)
        ka_html(out, NOTE, "The last %d of %zu.", MOST_STEPS, count);
    ka_html_csv(out, &csv, "steps", "All steps as CSV");
}

void ka_report_steps(ka_buffer *out, const cJSON *scan)
{
    size_t count = (size_t)cJSON_GetArraySize(ka_json_get(scan, "steps")), i = 0;
    ka_html_section(out, "Steps");
    if (count) {
        ka_figure_point *points = ka_allocate(count, sizeof *points);
        for (const cJSON *step = ka_json_first(scan, "steps"); step; step = step->next, i++)
            points[i] =
                (ka_figure_point){(double)i + 1, ka_json_get_number(step, "median_fwhm_ev"), NAN, NAN};
        ka_buffer_text(out, "<div class=\"pair\">\n");
        ka_html_figure(out, ka_figure_points(points, count, "Step", "FWHM (eV)"), "steps",
                       "The channels' median in each step.");
        ka_buffer_text(out, "<div>\n");
        write_best(out, ka_json_get(scan, "best_array"));
        ka_html(out, NOTE,
                "Each step begins at a mark, and is counted under the calibration of its own pulses.");
        ka_buffer_text(out, "</div></div>\n");
        write_steps(out, scan, count);
        free(points);
    } else if (!ka_report_refusal(out, scan)) {
        ka_html(out, NOTE, "None: no mark or state label began one.");
    }
    ka_html_end_section(out);
}

/* What limits the channel; but a hint goes first if its status is not ok. */
static const char *why(const ka_report_pixel *pixel)
{
    const char *hint = ka_json_get_string(pixel->result, "hint");
    const char *limit = ka_json_get_string(pixel->result, "limit_text");
    return hint && (!limit || strcmp(pixel->status, "ok") != 0) ? hint : limit;
}

static void write_status(ka_buffer *out, const char *status)
{
    char text[KA_SHORT_TEXT] = {0};
    for (size_t i = 0; status[i] && i + 1 < sizeof text; i++)
        text[i] = (char)(status[i] == '_' ? ' ' : status[i]);
    ka_html(out, "td class=\"t\"", "%s", text);
}

/* A row for each status among these channels. It sets each one's status to NULL as it is counted. */
static void write_missing(ka_buffer *out, ka_report_pixel *pixels, size_t count)
{
    ka_html_table(out, "With no FWHM|>Channels|Which|Why, for the first");
    for (size_t first = 0; first < count; first++) {
        const ka_report_pixel example = pixels[first];
        ka_buffer names = {0};
        size_t alike = 0;
        for (size_t i = first; example.status && i < count; i++) {
            if (!pixels[i].status || strcmp(pixels[i].status, example.status) != 0)
                continue;
            pixels[i].status = NULL;
            if (alike++ < MOST_NAMED)
                ka_buffer_printf(&names, "%s%.0f", names.size ? ", " : "", pixels[i].channel);
        }
        if (!alike)
            continue;
        ka_buffer_text(&names, alike > MOST_NAMED ? ", …" : "");
        ka_html_row(out);
        write_status(out, example.status);
        ka_html_number(out, (double)alike, 0);
        ka_html_text(out, names.data);
        ka_html_text(out, why(&example));
        ka_buffer_free(&names);
    }
    ka_html_end_table(out);
}

void ka_report_worst(ka_buffer *out, const ka_pixels *pixels)
{
    ka_report_pixel *sorted = ka_pixels_worst_first(pixels);
    size_t fitted = 0;
    while (fitted < pixels->count && !isnan(sorted[fitted].fwhm_ev))
        fitted++;
    ka_html_section(out, "Worst channels");
    if (fitted) {
        bool named = false, placed = false;
        for (size_t i = 0; i < pixels->count; i++) {
            named |= sorted[i].name != NULL;
            placed |= !isnan(sorted[i].column);
        }
        char titles[2 * KA_SHORT_TEXT];
        snprintf(titles, sizeof titles, "Channel|%s%s>FWHM, eV|>Counts|Status|Why", named ? "Name|" : "",
                 placed ? ">Column|>Row|" : "");
        ka_html_table(out, titles);
        for (const ka_report_pixel *pixel = sorted; pixel < sorted + fitted && pixel < sorted + MOST_WORST;
             pixel++) {
            ka_html_row(out);
            ka_html(out, "td", "%.0f", pixel->channel);
            if (named)
                ka_html_text(out, pixel->name);
            if (placed) {
                ka_html_number(out, pixel->column, 0);
                ka_html_number(out, pixel->row, 0);
            }
            ka_html_measured(out, pixel->fwhm_ev, ka_json_get_number(pixel->result, "fwhm_err_ev"));
            ka_html_number(out, ka_json_get_number(pixel->result, "counts"), 0);
            write_status(out, pixel->status);
            ka_html_text(out, why(pixel));
        }
        ka_html_end_table(out);
    }
    ka_buffer csv = ka_pixels_csv(pixels);
    ka_html_csv(out, &csv, "channels", "All channels as CSV");
    if (fitted < pixels->count)
        write_missing(out, sorted + fitted, pixels->count - fitted);
    ka_html_end_section(out);
    free(sorted);
}

void ka_report_alerts(ka_buffer *out, const ka_report *report)
{
    const cJSON *reply = report->replies[KA_REPORT_ALERTS];
    size_t count = 0;
    ka_html_section(out, "Alerts");
    for (int cleared = 0; cleared < 2; cleared++) {
        for (const cJSON *alert = ka_json_first(reply, cleared ? "recent" : "active"); alert;
             alert = alert->next) {
            double raised_s = ka_json_get_number(alert, "raised_time");
            double cleared_s = cleared ? ka_json_get_number(alert, "time") : INFINITY;
            bool outside = cleared_s < report->start_s || (report->end_s > 0 && raised_s > report->end_s);
            if ((cleared && outside) || ++count > MOST_ALERTS)
                continue;
            if (count == 1)
                ka_html_table(out, "Raised|Cleared|Alert");
            ka_html_row(out);
            ka_html_time(out, raised_s);
            if (cleared)
                ka_html_time(out, cleared_s);
            else
                ka_html(out, "td class=\"t\"", "still active");
            ka_html_text(out, ka_json_get_string(alert, "message"));
        }
    }
    if (count)
        ka_html_end_table(out);
    else if (!ka_report_refusal(out, reply))
        ka_html(out, NOTE, "None is active, and none that has lately cleared is from this time.");
    if (count > MOST_ALERTS)
        ka_html(out, NOTE, "And %zu more.", count - MOST_ALERTS);
    ka_html_end_section(out);
}

void ka_report_marks(ka_buffer *out, const cJSON *history)
{
    size_t count = 0, i = 0;
    for (const cJSON *mark = ka_json_first(history, "marks"); mark; mark = mark->next)
        count += !ka_json_get(mark, "channel");
    if (!count)
        return;
    ka_buffer csv = {0};
    ka_buffer_text(&csv, "time,text\n");
    ka_html_table(out, "Time|Mark");
    for (const cJSON *mark = ka_json_first(history, "marks"); mark; mark = mark->next) {
        const char *text = ka_json_get_string(mark, "text");
        if (!text || ka_json_get(mark, "channel"))
            continue;
        ka_csv_number(&csv, ka_json_get_number(mark, "time"), ",");
        ka_buffer_csv_text(&csv, text);
        ka_buffer_text(&csv, "\n");
        if (i++ + MOST_MARKS < count)
            continue;
        ka_html_row(out);
        ka_html_time(out, ka_json_get_number(mark, "time"));
        ka_html_text(out, text);
    }
    ka_html_end_table(out);
    if (count > MOST_MARKS)
        ka_html(out, NOTE, "The last %d of %zu.", MOST_MARKS, count);
    ka_html_csv(out, &csv, "marks", "All marks as CSV");
}
