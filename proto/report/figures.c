#include "proto/report/figures.h"

#include "proto/report/html.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    RAMP_PX = 58,
    SHADES = 48,
    BARS = 36,
    NO_VALUE_RGB = 0xd4d4d4,
    MOST_TIPS = 1024, /* more would double the size of the page */
    MOST_ROWS = 256,
    PITCH_SAMPLES = 100,
    MOST_LABELLED_MARKS = 40,
    LABEL_BYTES = 26
};

#define FWHM_LABEL "FWHM (eV)"
#define CELL_FILL 0.9 /* of the pitch, where cells are large enough to show a gap */

typedef struct {
    double low, high;
} range;

static const range EMPTY = {INFINITY, -INFINITY};

static range with(range so_far, double value)
{
    return (range){fmin(so_far.low, value), fmax(so_far.high, value)};
}

/* As on the dashboard: the bulk of the channels, so that a few wild ones do not flatten the rest. */
static range colors_of(const ka_pixel_summary *summary)
{
    double spread = fmax(fmax(summary->q75_ev - summary->q25_ev, 0.04 * summary->median_ev), 0.01);
    return (range){fmax(0, summary->median_ev - 2 * spread), summary->median_ev + 3.5 * spread};
}

static uint32_t color_of(range colors, double fwhm_ev)
{
    return isnan(fwhm_ev) ? NO_VALUE_RGB : ka_svg_shade((fwhm_ev - colors.low) / (colors.high - colors.low));
}

typedef enum { PHYSICAL, MULTIPLEXER, IN_ORDER } layout;

typedef struct {
    double x, y;
} point;

static point place_of(const ka_pixels *pixels, size_t i, layout kind)
{
    const ka_report_pixel *pixel = &pixels->items[i];
    size_t across = (size_t)ceil(sqrt(1.4 * (double)pixels->count)), line = i / across;
    return kind == PHYSICAL      ? (point){pixel->x, pixel->y}
           : kind == MULTIPLEXER ? (point){pixel->column, pixel->row}
                                 : (point){(double)(i % across), -(double)line};
}

/* The first that has a place for most channels, and room to show them. */
static layout layout_of(const ka_pixels *pixels)
{
    range rows = EMPTY;
    for (size_t i = 0; i < pixels->count; i++)
        rows = with(rows, pixels->items[i].row);
    for (layout kind = PHYSICAL; kind < IN_ORDER; kind++) {
        size_t placed = 0;
        for (size_t i = 0; i < pixels->count; i++)
            placed += !isnan(place_of(pixels, i, kind).x + place_of(pixels, i, kind).y);
        if (2 * placed > pixels->count && (kind == PHYSICAL || rows.high - rows.low < MOST_ROWS))
            return kind;
    }
    return IN_ORDER;
}

/* The least distance between two pixels, from a sample. */
static double pitch_of(const ka_pixels *pixels)
{
    double least = INFINITY;
    for (size_t i = 0; i < pixels->count; i += pixels->count / PITCH_SAMPLES + 1) {
        for (const ka_report_pixel *a = &pixels->items[i], *b = pixels->items;
             b < pixels->items + pixels->count; b++) {
            double distance = fmax(fabs(a->x - b->x), fabs(a->y - b->y));
            least = distance > 0 ? fmin(least, distance) : least;
        }
    }
    return isfinite(least) ? least : 1;
}

static void draw_ramp(ka_svg *svg, range colors)
{
    ka_svg_panel(svg,
                 (ka_svg_box){0, KA_TALL_FIGURE_PX - RAMP_PX - 10, KA_FIGURE_WIDTH_PX - 52, RAMP_PX + 10},
                 NULL, (ka_svg_axis){.label = FWHM_LABEL, .low = colors.low, .high = colors.high},
                 (ka_svg_axis){.high = 1, .hidden = true});
    double step = (colors.high - colors.low) / SHADES;
    for (int i = 0; i < SHADES; i++)
        ka_svg_cell(svg, (ka_svg_box){colors.low + i * step, 0, (i + 1 < SHADES ? 1.5 : 1) * step, 1},
                    ka_svg_shade((i + 0.5) / SHADES), NULL);
}

/* With no axes, the frame is filled in one direction, so that pixels stay square. */
static void start_map(ka_svg *svg, layout kind, range across, range up, double pitch)
{
    ka_svg_box box = {0, 0, KA_FIGURE_WIDTH_PX, KA_TALL_FIGURE_PX - RAMP_PX - 4};
    ka_svg_axis x = {"Column", across.low - pitch / 2, across.high + pitch / 2, .whole = true};
    ka_svg_axis y = {"Row", up.low - pitch / 2, up.high + pitch / 2, .whole = true, .reversed = true};
    if (kind != MULTIPLEXER) {
        enum { TOP_AND_BOTTOM_PX = 14, LARGEST_CELL_PX = 60 };
        double width = box.width - 2 * KA_SVG_RIGHT_PX, height = box.height - TOP_AND_BOTTOM_PX;
        double per_px =
            fmax(fmax((x.high - x.low) / width, (y.high - y.low) / height), pitch / LARGEST_CELL_PX);
        point middle = {(x.low + x.high) / 2, (y.low + y.high) / 2};
        x = (ka_svg_axis){NULL, middle.x - per_px * width / 2, middle.x + per_px * width / 2, .bare = true,
                          .hidden = true};
        y = (ka_svg_axis){NULL, middle.y - per_px * height / 2, middle.y + per_px * height / 2,
                          .hidden = true};
    }
    ka_svg_panel(svg, box, NULL, x, y);
}

ka_svg *ka_figure_map(const ka_pixels *pixels, const char **caption)
{
    static const char *const captions[] = {"The channels by position. Grey has no FWHM.",
                                           "The channels by column and row. Grey has no FWHM.",
                                           "The channels in order, line by line. Grey has no FWHM."};
    layout kind = layout_of(pixels);
    *caption = captions[kind];
    range across = EMPTY, up = EMPTY, colors = colors_of(&pixels->summary);
    for (size_t i = 0; i < pixels->count; i++) {
        across = with(across, place_of(pixels, i, kind).x);
        up = with(up, place_of(pixels, i, kind).y);
    }
    double pitch = kind == PHYSICAL ? pitch_of(pixels) : 1;
    double size = pixels->count > MOST_TIPS ? pitch : CELL_FILL * pitch;
    ka_svg *svg = ka_svg_new(KA_FIGURE_WIDTH_PX, KA_TALL_FIGURE_PX, "Map of the array, coloured by FWHM");
    start_map(svg, kind, across, up, pitch);
    for (size_t i = 0; i < pixels->count; i++) {
        const ka_report_pixel *pixel = &pixels->items[i];
        point place = place_of(pixels, i, kind);
        char tip[160], number[KA_SHORT_TEXT];
        snprintf(tip, sizeof tip, "Channel %.0f%s%s: %s eV, %s", pixel->channel, pixel->name ? ", " : "",
                 pixel->name ? pixel->name : "", ka_number_text(pixel->fwhm_ev, 2, number), pixel->status);
        ka_svg_cell(svg, (ka_svg_box){place.x - size / 2, place.y - size / 2, size, size},
                    color_of(colors, pixel->fwhm_ev), pixels->count > MOST_TIPS ? NULL : tip);
    }
    if (!isnan(colors.high))
        draw_ramp(svg, colors);
    return svg;
}

static ka_svg *new_figure(const char *description, double height_px, ka_svg_axis x, ka_svg_axis y)
{
    ka_svg *svg = ka_svg_new(KA_FIGURE_WIDTH_PX, height_px, description);
    ka_svg_panel(svg, (ka_svg_box){0, 0, KA_FIGURE_WIDTH_PX, height_px}, NULL, x, y);
    return svg;
}

ka_svg *ka_figure_distribution(const ka_pixels *pixels)
{
    range colors = colors_of(&pixels->summary);
    double width = (colors.high - colors.low) / BARS, counts[BARS] = {0}, most = 1;
    for (size_t i = 0; i < pixels->count; i++) {
        double bar = (pixels->items[i].fwhm_ev - colors.low) / width;
        if (!isnan(bar))
            most = fmax(most, ++counts[(int)fmax(0, fmin(bar, BARS - 1))]);
    }
    ka_svg *svg = new_figure("Histogram of the channels' FWHM", KA_TALL_FIGURE_PX,
                             (ka_svg_axis){.label = FWHM_LABEL, .low = colors.low, .high = colors.high},
                             (ka_svg_axis){.label = "Channels", .high = 1.12 * most, .whole = true});
    for (int bar = 0; bar < BARS; bar++) {
        if (counts[bar] > 0)
            ka_svg_cell(svg, (ka_svg_box){colors.low + bar * width, 0, CELL_FILL * width, counts[bar]},
                        ka_svg_shade((bar + 0.5) / BARS), NULL);
    }
    ka_svg_moment(svg, pixels->summary.median_ev, "median");
    return svg;
}

/* `above` is the room to leave there, as a share of the range. */
static ka_svg_axis fwhm_axis(const char *label, range values, double above)
{
    double span = fmax(values.high - values.low, 0.02 * values.high);
    return (ka_svg_axis){
        .label = label, .low = fmax(0, values.low - 0.1 * span), .high = values.high + above * span};
}

static void draw_marks(ka_svg *svg, const cJSON *history, double start_s, double unit_s)
{
    bool labelled = cJSON_GetArraySize(ka_json_get(history, "marks")) <= MOST_LABELLED_MARKS;
    for (const cJSON *mark = ka_json_first(history, "marks"); mark && labelled; mark = mark->next) {
        const char *text = ka_json_get_string(mark, "text");
        if (!text || ka_json_get(mark, "channel"))
            continue;
        int size = 0;
        while (text[size] && (size < LABEL_BYTES || (text[size] & 0xc0) == 0x80))
            size++;
        char label[2 * LABEL_BYTES];
        snprintf(label, sizeof label, "%.*s%s", size, text, text[size] ? "…" : "");
        ka_svg_moment(svg, (ka_json_get_number(mark, "time") - start_s) / unit_s, label);
    }
}

ka_svg *ka_figure_trend(const cJSON *history)
{
    size_t count = (size_t)cJSON_GetArraySize(ka_json_get(history, "array")), i = 0;
    double *times = ka_allocate(4 * count, sizeof *times), *median = times + count, *low = median + count,
           *high = low + count;
    range values = EMPTY, span = EMPTY;
    for (const cJSON *row = ka_json_first(history, "array"); row; row = row->next, i++) {
        span = with(span, times[i] = ka_json_get_number(row, "time"));
        median[i] = ka_json_get_number(row, "median_fwhm_ev");
        values = with(values, low[i] = ka_json_get_number(row, "q25_fwhm_ev"));
        values = with(values, high[i] = ka_json_get_number(row, "q75_fwhm_ev"));
    }
    bool hours = span.high - span.low > 3 * 3600;
    double unit_s = hours ? 3600 : 60;
    for (i = 0; i < count; i++)
        times[i] = (times[i] - span.low) / unit_s;
    char label[2 * KA_SHORT_TEXT], moment[KA_SHORT_TEXT];
    snprintf(label, sizeof label, "%s after %s", hours ? "Hours" : "Minutes",
             ka_moment_text(span.low, moment));
    ka_svg *svg = new_figure("The array's median FWHM over time", KA_FIGURE_HEIGHT_PX,
                             (ka_svg_axis){.label = label, .high = (span.high - span.low) / unit_s},
                             fwhm_axis(FWHM_LABEL, values, 0.4));
    const ka_svg_style style = {.color = KA_SVG_BLUE};
    ka_svg_band(svg, times, low, high, count, style);
    ka_svg_line(svg, times, median, count, style);
    if (count == 1)
        ka_svg_points(svg, times, median, NULL, count, style);
    draw_marks(svg, history, span.low, unit_s);
    free(times);
    return svg;
}

ka_svg *ka_figure_points(const ka_figure_point *points, size_t count, const char *axis, const char *quantity)
{
    double *at = ka_allocate(2 * count, sizeof *at), *fwhm_ev = at + count;
    range places = EMPTY, values = EMPTY;
    for (size_t i = 0; i < count; i++) {
        places = with(places, at[i] = points[i].at);
        values =
            with(with(with(values, fwhm_ev[i] = points[i].fwhm_ev), points[i].low_ev), points[i].high_ev);
    }
    char description[2 * KA_SHORT_TEXT];
    snprintf(description, sizeof description, "%s against %s", quantity, axis);
    ka_svg *svg = new_figure(description, KA_FIGURE_HEIGHT_PX,
                             (ka_svg_axis){axis, places.low - 0.6, places.high + 0.6, .whole = true},
                             fwhm_axis(quantity, values, 0.1));
    for (size_t i = 0; i < count; i++)
        ka_svg_line(svg, (double[]){at[i], at[i]}, (double[]){points[i].low_ev, points[i].high_ev}, 2,
                    (ka_svg_style){.color = KA_SVG_GREY});
    ka_svg_points(svg, at, fwhm_ev, NULL, count, (ka_svg_style){.color = KA_SVG_BLUE});
    free(at);
    return svg;
}
