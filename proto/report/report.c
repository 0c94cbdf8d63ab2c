#include "proto/report/report.h"

#include "proto/plot/histogram_plot.h"
#include "proto/report/figures.h"
#include "proto/report/html.h"
#include "proto/report/tables.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define NOTE "p class=\"note\""
#define WARNING "p class=\"warning\""
#define TEXT ((char[KA_SHORT_TEXT]){0})

static const char *text_of(const cJSON *object, const char *key)
{
    const char *text = ka_json_get_string(object, key);
    return text ? text : "unknown";
}

/* "MnKAlpha" as it is printed. */
static void write_heading(ka_buffer *out, const char *line)
{
    const char *alpha = strstr(line, "Alpha"), *greek = alpha ? alpha : strstr(line, "Beta");
    if (greek && greek - line >= 2 && greek - line <= 3)
        ka_html(out, "h1", "Energy resolution at %.*s %c%s%s", (int)(greek - line - 1), line, greek[-1],
                alpha ? "α" : "β", greek + strlen(alpha ? "Alpha" : "Beta"));
    else
        ka_html(out, "h1", "Energy resolution at %s", line);
}

/* The time that the channels' figures come from. */
static void write_coverage(ka_buffer *out, const ka_report *report, const ka_pixels *pixels)
{
    double first_s = NAN, last_s = NAN;
    size_t stale = 0;
    for (size_t i = 0; i < pixels->count; i++) {
        const cJSON *result = pixels->items[i].result;
        first_s = fmin(first_s, ka_json_get_number(result, "start_time"));
        last_s = fmax(last_s, ka_json_get_number(result, pixels->stored ? "time" : "end_time"));
        stale += cJSON_IsTrue(ka_json_get(result, "stale"));
    }
    if (pixels->stored)
        ka_html(
            out, WARNING,
            "This span has left the window. Each channel's figure is the last that was stored in it, up to "
            "%s, and covers the window before that, which may begin before the span.",
            ka_moment_text(last_s, TEXT));
    else if (isnan(last_s))
        ka_html(out, WARNING, "No events are kept from this time.");
    else
        ka_html(out, NOTE, "The channels' figures are fitted to the events from %s to %s%s.%s",
                ka_moment_text(first_s, TEXT), ka_moment_text(last_s, TEXT),
                report->start_s + 1 < first_s ? ", as far back as the window holds them" : "",
                stale && !report->end_s ? " A source has been silent since." : "");
    for (const cJSON *step = ka_json_first(report->replies[KA_REPORT_SCAN], "steps"); step;
         step = step->next) {
        double start_s = ka_json_get_number(step, "start_time");
        if (start_s > first_s + 1 && start_s < last_s - 1) {
            ka_html(out, NOTE, "That time holds more than one step. Each is given by itself under Steps.");
            break;
        }
    }
}

static void write_tile(ka_buffer *out, const char *title, const char *figure, const char *unit,
                       const char *note)
{
    ka_buffer_text(out, "<div>");
    ka_html(out, NOTE, "%s", title);
    ka_html(out, "p class=\"figure\"", "%s%s", figure, unit);
    ka_html(out, NOTE, "%s", note);
    ka_buffer_text(out, "</div>\n");
}

static void write_limits(ka_buffer *out, const ka_pixels *pixels)
{
    static const char *const kinds[][2] = {{"noise", "noise"},
                                           {"drift", "drift"},
                                           {"tail", "a tail"},
                                           {"pile_up", "pile-up"},
                                           {"photons", "too few photons"},
                                           {"unknown", "something else"}};
    ka_buffer text = {0};
    for (size_t kind = 0; kind < sizeof kinds / sizeof *kinds; kind++) {
        double count = 0;
        for (size_t i = 0; i < pixels->count; i++) {
            const char *limit = ka_json_get_string(pixels->items[i].result, "limited_by");
            count += limit && strcmp(limit, kinds[kind][0]) == 0;
        }
        if (count > 0)
            ka_buffer_printf(&text, "%s%s in %s", text.size ? "; " : "", kinds[kind][1],
                             ka_number_text(count, 0, TEXT));
    }
    if (text.size)
        ka_html(out, "p", "What limits the channels: %s.", text.data);
    ka_buffer_free(&text);
}

static void write_headline(ka_buffer *out, const ka_pixels *pixels, const cJSON *sum)
{
    const ka_pixel_summary *all = &pixels->summary;
    double channels = (double)all->channels, error_ev = ka_json_get_number(sum, "fwhm_err_ev");
    char note[3 * KA_SHORT_TEXT];
    ka_buffer_text(out, "<div class=\"tiles\">\n");
    snprintf(note, sizeof note, "quartiles %s to %s", ka_number_text(all->q25_ev, 2, TEXT),
             ka_number_text(all->q75_ev, 2, TEXT));
    write_tile(out, "Median FWHM", ka_number_text(all->median_ev, 2, TEXT), " eV",
               isnan(all->median_ev) ? "no channel has a result" : note);
    int decimals = error_ev < 0.01 ? 3 : 2;
    snprintf(note, sizeof note, "± %s eV%s", ka_number_text(fmax(error_ev, 0.001), decimals, TEXT),
             strcmp(text_of(sum, "status"), "ok") == 0 ? "" : ", poor fit");
    write_tile(out, "Summed spectrum", ka_number_text(ka_json_get_number(sum, "fwhm_ev"), decimals, TEXT),
               " eV", isnan(error_ev) ? "no fit" : note);
    snprintf(note, sizeof note, "%s of %s are ok", ka_number_text((double)all->ok, 0, TEXT),
             ka_number_text(channels, 0, TEXT));
    write_tile(out, "Yield", ka_number_text(channels > 0 ? 100 * (double)all->ok / channels : NAN, 1, TEXT),
               "%", note);
    snprintf(note, sizeof note, "%s /s a channel",
             ka_number_text(channels > 0 ? all->rate_hz / channels : NAN, 1, TEXT));
    write_tile(out, "Count rate", ka_number_text(all->rate_hz, all->rate_hz < 100, TEXT), " /s", note);
    ka_buffer_text(out, "</div>\n");
    write_limits(out, pixels);
}

static void write_array(ka_buffer *out, const ka_pixels *pixels)
{
    const char *caption;
    ka_svg *map = ka_figure_map(pixels, &caption);
    ka_html_section(out, "Array");
    ka_buffer_text(out, "<div class=\"pair\">\n");
    ka_html_figure(out, map, "map", caption);
    if (!isnan(pixels->summary.median_ev))
        ka_html_figure(out, ka_figure_distribution(pixels), "distribution",
                       "The distribution; its end bars hold the outliers.");
    ka_buffer_text(out, "</div>\n");
    ka_html_end_section(out);
}

static void write_fit(ka_buffer *out, const cJSON *result)
{
    static const struct {
        const char *title, *value, *error;
    } rows[] = {{"FWHM, eV", "fwhm_ev", "fwhm_err_ev"},
                {"Peak, eV", "peak_ev", "peak_err_ev"},
                {"Background, counts per eV", "background_per_ev", "background_err_per_ev"},
                {"Low-energy tail: share", "tail_fraction", "tail_fraction_err"},
                {"Low-energy tail: length, eV", "tail_tau_ev", "tail_tau_err_ev"},
                {"High-energy tail: share", "high_tail_fraction", "high_tail_fraction_err"},
                {"High-energy tail: length, eV", "high_tail_tau_ev", "high_tail_tau_err_ev"},
                {"Scale", "scale", "scale_err"}};
    ka_html_table(out, "Fit|>Value");
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        if (!ka_json_get(result, rows[i].error))
            continue;
        ka_html_row(out);
        ka_html_text(out, rows[i].title);
        ka_html_measured(out, ka_json_get_number(result, rows[i].value),
                         ka_json_get_number(result, rows[i].error));
    }
    ka_html_row(out);
    ka_html_text(out, "Counts");
    ka_html_number(out, ka_json_get_number(result, "counts"), 0);
    ka_html_row(out);
    ka_html_text(out, "Deviance / degrees of freedom");
    ka_html(out, "td class=\"n\"", "%s / %s", ka_number_text(ka_json_get_number(result, "deviance"), 0, TEXT),
            ka_number_text(ka_json_get_number(result, "dof"), 0, TEXT));
    ka_html_end_table(out);
    if (strcmp(text_of(result, "status"), "poor_fit") == 0)
        ka_html(out, WARNING,
                "One width does not describe the sum, as happens when channels differ; take it as a rough "
                "figure.");
    for (const cJSON *hint = ka_json_first(result, "hints"); cJSON_IsString(hint); hint = hint->next)
        ka_html(out, NOTE, "Hint: %s", hint->valuestring);
}

static void write_sum(ka_buffer *out, const cJSON *reply)
{
    const cJSON *result = ka_json_get(reply, "result");
    ka_html_section(out, "Summed spectrum");
    if (ka_json_get_number(result, "counts") > 0) {
        ka_buffer_text(out, "<div class=\"pair\">\n");
        ka_html_figure(out,
                       ka_histogram_plot(reply, NULL, (ka_plot_size){KA_FIGURE_WIDTH_PX, KA_TALL_FIGURE_PX}),
                       "spectrum", "The calibrated channels together, and their fit.");
        ka_buffer_text(out, "<div>\n");
        write_fit(out, result);
        ka_buffer_text(out, "</div></div>\n");
    } else if (!ka_report_refusal(out, reply)) {
        ka_html(out, NOTE, "No counts in the line's range are kept from this time.");
    }
    ka_html_end_section(out);
}

static void write_trend(ka_buffer *out, const cJSON *history)
{
    bool any = false;
    for (const cJSON *row = ka_json_first(history, "array"); row; row = row->next)
        any |= ka_json_get(row, "median_fwhm_ev") != NULL;
    ka_html_section(out, "Over time");
    ka_buffer_text(out, "<div class=\"pair\">\n");
    if (any)
        ka_html_figure(out, ka_figure_trend(history), "trend",
                       "The array's median and quartiles, window by window.");
    else if (!ka_report_refusal(out, history))
        ka_html(out, NOTE, "No result is stored from this time.");
    ka_buffer_text(out, "<div>\n");
    ka_report_marks(out, history);
    ka_buffer_text(out, "</div></div>\n");
    ka_html_end_section(out);
}

static void write_settings(ka_buffer *out, const cJSON *status)
{
    char zone[KA_SHORT_TEXT] = "";
    struct tm now;
    if (localtime_r(&(time_t){(time_t)fmax(ka_json_get_number(status, "time"), 0)}, &now))
        strftime(zone, sizeof zone, "%Z (%z)", &now);
    ka_html_section(out, "Settings and version");
    ka_html(out, "p", "Made by kalphad %s at %s. Times are in %s.", text_of(status, "version"),
            ka_moment_text(ka_json_get_number(status, "time"), TEXT), zone);
    for (const cJSON *source = ka_json_first(status, "sources"); source; source = source->next)
        ka_html(out, "p", "Source %s (%s): %s events received, %s messages lost.",
                text_of(source, "endpoint"), text_of(source, "kind"),
                ka_number_text(ka_json_get_number(source, "events_received"), 0, TEXT),
                ka_number_text(ka_json_get_number(source, "lost_messages"), 0, TEXT));
    ka_buffer_text(out, "<div class=\"settings\">\n");
    for (const cJSON *setting = ka_json_first(status, "settings"); setting; setting = setting->next) {
        char *printed = cJSON_IsString(setting) ? NULL : cJSON_PrintUnformatted(setting);
        ka_buffer_text(out, "<p>");
        ka_html(out, "span", "%s", setting->string);
        ka_buffer_markup_text(out, printed ? printed : setting->valuestring ? setting->valuestring : "");
        ka_buffer_text(out, "</p>\n");
        cJSON_free(printed);
    }
    ka_buffer_text(out, "</div>\n");
    ka_html_end_section(out);
}

void ka_report_write(ka_buffer *out, const ka_report *report)
{
    cJSON *const *replies = report->replies;
    const cJSON *status = replies[KA_REPORT_STATUS],
                *array = ka_json_get(replies[KA_REPORT_OVERVIEW], "array");
    ka_pixels pixels = ka_pixels_of(report);
    char title[2 * KA_SHORT_TEXT];
    snprintf(title, sizeof title, "Kalpha report, %s",
             ka_moment_text(ka_json_get_number(status, "time"), TEXT));
    ka_html_begin(out, title);
    write_heading(out, text_of(array, "line"));
    ka_html(out, "p", "%s channel%s, from %s to %s.", ka_number_text((double)pixels.count, 0, TEXT),
            pixels.count == 1 ? "" : "s",
            report->start_s > 0 ? ka_moment_text(report->start_s, TEXT) : "the start of the run",
            report->end_s > 0 ? ka_moment_text(report->end_s, TEXT) : "its latest event");
    if (!ka_report_refusal(out, replies[KA_REPORT_OVERVIEW]) &&
        !ka_report_refusal(out, replies[KA_REPORT_FITS]))
        write_coverage(out, report, &pixels);
    if (pixels.count) {
        write_headline(out, &pixels, ka_json_get(replies[KA_REPORT_SUM], "result"));
        write_array(out, &pixels);
        write_sum(out, replies[KA_REPORT_SUM]);
        ka_report_columns(out, &pixels);
    }
    write_trend(out, replies[KA_REPORT_TREND]);
    ka_report_steps(out, replies[KA_REPORT_SCAN]);
    if (pixels.count)
        ka_report_worst(out, &pixels);
    ka_report_alerts(out, report);
    write_settings(out, status);
    ka_buffer_text(out, "</body>\n</html>\n");
    free(pixels.items);
}
