#include "proto/plot/svg.h"

#include "proto/base/buffer.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_ENTRIES = 12, MAX_TICKS = 64, ROW_PX = 17, INSET_PX = 10, SAMPLE_PX = 22, MOMENT_ROWS = 3 };

static const char *const colors[KA_SVG_COLOR_COUNT] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                                       "#e69f00", "#56b4e9", "#222222", "#8a8a8a"};

typedef enum { STROKE, SHADE, DOT } mark;

struct ka_svg {
    ka_buffer out;
    uint32_t panel; /* its identifier, which begins at a hash of the description */
    double moments_end_px[MOMENT_ROWS];
    ka_svg_box frame; /* the present panel, inside its labels */
    ka_svg_axis x, y;
    size_t entry_count;
    struct {
        char label[96];
        ka_svg_style style;
        mark mark;
    } entries[MAX_ENTRIES];
};

static void put_text(ka_svg *svg, double x, double y, const char *anchor, const char *more, const char *text)
{
    ka_buffer_printf(&svg->out, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"%s\"%s>", x, y, anchor, more);
    ka_buffer_markup_text(&svg->out, text);
    ka_buffer_text(&svg->out, "</text>\n");
}

static void put_box(ka_svg *svg, ka_svg_box box, const char *paint)
{
    ka_buffer_printf(&svg->out, "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" %s/>\n", box.x,
                     box.y, box.width, box.height, paint);
}

ka_svg *ka_svg_new(double width, double height, const char *description)
{
    ka_svg *svg = ka_allocate(1, sizeof *svg);
    ka_buffer_printf(&svg->out,
                     "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%.0f\" height=\"%.0f\" "
                     "viewBox=\"0 0 %.0f %.0f\" role=\"img\" font-size=\"12\" fill=\"#222222\" "
                     "font-family=\"Helvetica, Arial, 'DejaVu Sans', sans-serif\">\n<title>",
                     width, height, width, height);
    ka_buffer_markup_text(&svg->out, description);
    ka_buffer_text(&svg->out, "</title>\n");
    for (const char *at = description; *at; at++)
        svg->panel = (svg->panel ^ (unsigned char)*at) * UINT32_C(16777619);
    put_box(svg, (ka_svg_box){0, 0, width, height}, "fill=\"white\"");
    return svg;
}

void ka_svg_destroy(ka_svg *svg)
{
    if (svg)
        ka_buffer_free(&svg->out);
    free(svg);
}

/* How far along the axis a value lies, or NaN. Far values are brought near, as viewers overflow on them. */
static double share(const ka_svg_axis *axis, double value)
{
    double along = axis->log ? log(value / axis->low) / log(axis->high / axis->low)
                             : (value - axis->low) / (axis->high - axis->low);
    along = axis->reversed ? 1 - along : along;
    return isfinite(along) ? fmax(-100, fmin(along, 100)) : NAN;
}

static double x_px(const ka_svg *svg, double x)
{
    return svg->frame.x + svg->frame.width * share(&svg->x, x);
}

static double y_px(const ka_svg *svg, double y)
{
    return svg->frame.y + svg->frame.height * (1 - share(&svg->y, y));
}

static ka_svg_axis drawable(ka_svg_axis axis)
{
    if (!isfinite(axis.low) || (axis.log && axis.low <= 0))
        axis.low = axis.log ? (axis.high > 0 && isfinite(axis.high) ? axis.high / 1000 : 1) : 0;
    if (!isfinite(axis.high) || axis.high <= axis.low)
        axis.high = axis.log ? axis.low * 10 : axis.low + fmax(1, fabs(axis.low) / 10);
    return axis;
}

/* At most about `wanted` round values: multiples of 1, 2 or 5 times a power of ten. */
static size_t find_ticks(const ka_svg_axis *axis, double wanted, double ticks[MAX_TICKS])
{
    size_t count = 0;
    if (axis->hidden)
        return 0;
    double decades = axis->log ? log10(axis->high) - log10(axis->low) : 0;
    if (decades >= 1) {
        int stride = (int)ceil(decades / wanted), kinds = 3 * decades <= wanted ? 3 : 1;
        for (int power = (int)floor(log10(axis->low)); power <= log10(axis->high) + 1e-9; power += stride) {
            for (int i = 0; i < kinds && count < MAX_TICKS; i++) {
                ticks[count] = pow(10, power) * (1 + i * i); /* 1, 2 and 5 */
                count += fabs(share(axis, ticks[count]) - 0.5) <= 0.5 + 1e-9;
            }
        }
        return count;
    }
    double least = (axis->high - axis->low) / wanted, step = pow(10, floor(log10(least)));
    step *= least <= step ? 1 : least <= 2 * step ? 2 : least <= 5 * step ? 5 : 10;
    step = axis->whole ? fmax(step, 1) : step;
    for (double first = ceil(axis->low / step - 1e-9); count < MAX_TICKS; count++) {
        ticks[count] = (first + (double)count) * step + 0.0; /* the sum turns -0 into 0 */
        if (!(ticks[count] <= axis->high + 1e-9 * step))
            break;
    }
    return count;
}

static const char *tick_text(const ka_svg_axis *axis, double value, char text[40])
{
    static const char *const raised[] = {"⁰", "¹", "²", "³", "⁴", "⁵", "⁶", "⁷", "⁸", "⁹"};
    bool extreme = axis->log ? axis->high >= 1e5 || axis->low < 1e-3 : fabs(value) >= 1e7;
    if (!extreme) {
        snprintf(text, 40, "%s%.10g", value < 0 ? "−" : "", fabs(value));
        return text;
    }
    int power = (int)floor(log10(fabs(value)) + 1e-9);
    char factor[20] = "", digits[12];
    if (fabs(value / pow(10, power) - 1) > 1e-9)
        snprintf(factor, sizeof factor, "%.6g×", value / pow(10, power));
    snprintf(digits, sizeof digits, "%d", power);
    char *at = stpcpy(stpcpy(text, factor), "10");
    for (const char *digit = digits; *digit; digit++)
        at = stpcpy(at, *digit == '-' ? "⁻" : raised[*digit - '0']);
    return text;
}

static void draw_axes(ka_svg *svg)
{
    const ka_svg_box f = svg->frame;
    double ticks[MAX_TICKS] = {0};
    char text[40];
    for (size_t i = 0, count = find_ticks(&svg->x, fmax(2, f.width / 60), ticks); i < count; i++) {
        double x = x_px(svg, ticks[i]);
        ka_buffer_printf(&svg->out, "<path d=\"M%.1f %.1fv%.1f\" stroke=\"#e6e6e6\"/>\n", x, f.y, f.height);
        if (!svg->x.bare)
            put_text(svg, x, f.y + f.height + 17, "middle", "", tick_text(&svg->x, ticks[i], text));
    }
    for (size_t i = 0, count = find_ticks(&svg->y, fmax(4, f.height / 36), ticks); i < count; i++) {
        double y = y_px(svg, ticks[i]);
        ka_buffer_printf(&svg->out, "<path d=\"M%.1f %.1fh%.1f\" stroke=\"#e6e6e6\"/>\n", f.x, y, f.width);
        tick_text(&svg->y, ticks[i], text);
        if (!svg->y.log && svg->y.high >= 1e5 && ticks[i] > 0) /* longer numbers would run into the label */
            snprintf(text, sizeof text, svg->y.high >= 1e7 ? "%gM" : "%gk",
                     ticks[i] / (svg->y.high >= 1e7 ? 1e6 : 1e3));
        put_text(svg, f.x - 7, y + 4, "end", "", text);
    }
    if (!svg->x.hidden || !svg->y.hidden)
        put_box(svg, f, "fill=\"none\" stroke=\"#8a8a8a\"");
}

void ka_svg_panel(ka_svg *svg, ka_svg_box box, const char *title, ka_svg_axis x, ka_svg_axis y)
{
    double left = x.hidden && y.hidden ? KA_SVG_RIGHT_PX : KA_SVG_LEFT_PX, right = KA_SVG_RIGHT_PX;
    double top = title ? 34 : 10, bottom = x.bare ? 4 : x.label ? 48 : 26;
    ka_svg_box f = {box.x + left, box.y + top, box.width - left - right, box.height - top - bottom};
    svg->frame = f;
    svg->x = drawable(x);
    svg->y = drawable(y);
    svg->entry_count = 0;
    memset(svg->moments_end_px, 0, sizeof svg->moments_end_px);
    ka_buffer_printf(&svg->out, "<clipPath id=\"panel%x\">", ++svg->panel);
    put_box(svg, f, "");
    ka_buffer_text(&svg->out, "</clipPath>\n");
    draw_axes(svg);
    if (title)
        put_text(svg, f.x, f.y - 10, "start", " font-size=\"14\" font-weight=\"bold\"", title);
    if (x.label && !x.bare)
        put_text(svg, f.x + f.width / 2, f.y + f.height + 37, "middle", " font-size=\"13\"", x.label);
    if (y.label)
        put_text(svg, -(f.y + f.height / 2), box.x + 18, "middle",
                 " font-size=\"13\" transform=\"rotate(-90)\"", y.label);
}

/* Open a path, as far as its coordinates. */
static void begin_path(ka_svg *svg, mark kind, double width, ka_svg_style style)
{
    const char *color = colors[style.color % KA_SVG_COLOR_COUNT];
    ka_buffer_printf(&svg->out, "<path clip-path=\"url(#panel%x)\" ", svg->panel);
    if (kind == SHADE)
        ka_buffer_printf(&svg->out, "fill=\"%s\" fill-opacity=\"0.18\" d=\"", color);
    else
        ka_buffer_printf(&svg->out,
                         "fill=\"none\" stroke=\"%s\" stroke-width=\"%g\" stroke-linejoin=\"round\"%s d=\"",
                         color, width,
                         kind == DOT    ? " stroke-linecap=\"round\""
                         : style.dashed ? " stroke-dasharray=\"6 4\""
                                        : "");
}

static void end_path(ka_svg *svg, mark kind, ka_svg_style style)
{
    ka_buffer_text(&svg->out, "\"/>\n");
    if (!style.label || svg->entry_count == MAX_ENTRIES)
        return;
    size_t i = svg->entry_count++;
    snprintf(svg->entries[i].label, sizeof svg->entries[i].label, "%s", style.label);
    svg->entries[i].style = (ka_svg_style){NULL, style.color, style.dashed};
    svg->entries[i].mark = kind;
}

/* Go to a point, drawing if `joined`. Returns whether the point exists. */
static bool go_to(ka_svg *svg, bool joined, double x, double y)
{
    double across = x_px(svg, x), down = y_px(svg, y);
    if (isnan(across) || isnan(down))
        return false;
    ka_buffer_printf(&svg->out, "%c%.1f %.1f", joined ? 'L' : 'M', across, down);
    return true;
}

void ka_svg_line(ka_svg *svg, const double *x, const double *y, size_t count, ka_svg_style style)
{
    begin_path(svg, STROKE, 1.8, style);
    bool joined = false;
    for (size_t i = 0; i < count; i++)
        joined = go_to(svg, joined, x[i], y[i]);
    end_path(svg, STROKE, style);
}

void ka_svg_steps(ka_svg *svg, double low, double width, const double *y, size_t count, ka_svg_style style)
{
    begin_path(svg, STROKE, 1, style);
    bool joined = false;
    for (size_t i = 0; i < count; i++) {
        double level = svg->y.log && y[i] <= 0 ? svg->y.low / 2 : y[i];
        joined = go_to(svg, joined, low + width * (double)i, level) &&
                 go_to(svg, true, low + width * (double)(i + 1), level);
    }
    end_path(svg, STROKE, style);
}

void ka_svg_band(ka_svg *svg, const double *x, const double *low, const double *high, size_t count,
                 ka_svg_style style)
{
    begin_path(svg, SHADE, 0, style);
    for (size_t first = 0, end = 0; first < count; first = ++end) {
        while (end < count && !isnan(x_px(svg, x[end]) + y_px(svg, low[end]) + y_px(svg, high[end])))
            end++;
        for (size_t i = first; i < end; i++)
            go_to(svg, i > first, x[i], high[i]);
        for (size_t i = end; i > first; i--)
            go_to(svg, true, x[i - 1], low[i - 1]);
    }
    end_path(svg, SHADE, style);
}

void ka_svg_points(ka_svg *svg, const double *x, const double *y, const double *error, size_t count,
                   ka_svg_style style)
{
    if (error) {
        ka_svg_style bars = {.color = style.color};
        begin_path(svg, STROKE, 1, bars);
        for (size_t i = 0; i < count; i++) {
            double low = svg->y.log ? fmax(y[i] - error[i], svg->y.low / 2) : y[i] - error[i];
            if (go_to(svg, false, x[i], low))
                go_to(svg, true, x[i], y[i] + error[i]);
        }
        end_path(svg, STROKE, bars);
    }
    begin_path(svg, DOT, count > 60 ? 3 : 6, style);
    for (size_t i = 0; i < count; i++) {
        if (go_to(svg, false, x[i], y[i]))
            ka_buffer_text(&svg->out, "h.01");
    }
    end_path(svg, DOT, style);
}

void ka_svg_level(ka_svg *svg, double y, ka_svg_style style)
{
    begin_path(svg, STROKE, 1, style);
    if (go_to(svg, false, svg->x.low, y))
        go_to(svg, true, svg->x.high, y);
    end_path(svg, STROKE, style);
}

/* An estimate, since the viewer chooses the font. */
static double text_width_px(const char *text, size_t size)
{
    double width = 0;
    for (size_t i = 0; i < size; i++)
        width += (text[i] & 0xc0) == 0x80 ? 0 : 6.7;
    return width;
}

void ka_svg_moment(ka_svg *svg, double x, const char *text)
{
    const ka_svg_box f = svg->frame;
    const ka_svg_style style = {.color = KA_SVG_GREY, .dashed = true};
    double across = x_px(svg, x), width = text_width_px(text, strlen(text)) + 4;
    if (!(across >= f.x && across <= f.x + f.width))
        return;
    begin_path(svg, STROKE, 1, style);
    ka_buffer_printf(&svg->out, "M%.1f %.1fv%.1f", across, f.y, f.height);
    end_path(svg, STROKE, style);
    double left = across + width > f.x + f.width ? across - width : across + 4;
    for (int row = 0; row < MOMENT_ROWS && left >= f.x; row++) {
        if (left < svg->moments_end_px[row])
            continue;
        svg->moments_end_px[row] = left + width;
        put_box(svg, (ka_svg_box){left - 2, f.y + 3 + row * ROW_PX, width - 4, ROW_PX - 2}, "fill=\"white\"");
        put_text(svg, left, f.y + 15 + row * ROW_PX, "start", "", text);
        break;
    }
}

void ka_svg_cell(ka_svg *svg, ka_svg_box box, uint32_t rgb, const char *tip)
{
    double x = x_px(svg, box.x), width = x_px(svg, box.x + box.width) - x;
    double y = y_px(svg, box.y), height = y_px(svg, box.y + box.height) - y;
    if (isnan(width + height))
        return;
    ka_buffer_printf(&svg->out, "<path d=\"M%.1f %.1fh%.1fv%.1fh%.1fz\" fill=\"#%06x\"%s", x, y, width,
                     height, -width, rgb, tip ? "><title>" : "/>\n");
    if (tip) {
        ka_buffer_markup_text(&svg->out, tip);
        ka_buffer_text(&svg->out, "</title></path>\n");
    }
}

uint32_t ka_svg_shade(double share)
{
    /* Points along viridis (van der Walt and Smith, CC0), as on the dashboard. */
    static const uint32_t stops[] = {0x440154, 0x472d7b, 0x3b528b, 0x2c728e, 0x21918c,
                                     0x28ae80, 0x5ec962, 0xaddc30, 0xfde725};
    enum { PIECES = sizeof stops / sizeof *stops - 1 };
    double at = PIECES * fmax(0, fmin(share, 1 - 1e-9)), part = at - floor(at);
    uint32_t rgb = 0;
    for (int shift = 0; shift < 24; shift += 8) {
        double low = stops[(int)at] >> shift & 0xff, high = stops[(int)at + 1] >> shift & 0xff;
        rgb |= (uint32_t)lround(low + part * (high - low)) << shift;
    }
    return rgb;
}

/* Clear a space for rows of text in a corner, and return it. */
static ka_svg_box clear_corner(ka_svg *svg, ka_svg_corner corner, double width, size_t rows)
{
    const ka_svg_box f = svg->frame;
    bool right = corner == KA_SVG_TOP_RIGHT, bottom = corner == KA_SVG_BOTTOM_LEFT;
    double height = (double)rows * ROW_PX;
    ka_svg_box box = {right ? f.x + f.width - width - INSET_PX : f.x + INSET_PX,
                      bottom ? f.y + f.height - height - INSET_PX : f.y + INSET_PX, width, height};
    put_box(svg, (ka_svg_box){box.x - 4, box.y - 2, width + 8, height + 4},
            "fill=\"white\" fill-opacity=\"0.8\"");
    return box;
}

void ka_svg_legend(ka_svg *svg, ka_svg_corner corner)
{
    double width = 0;
    for (size_t i = 0; i < svg->entry_count; i++)
        width = fmax(width, text_width_px(svg->entries[i].label, strlen(svg->entries[i].label)));
    ka_svg_box box = clear_corner(svg, corner, width + SAMPLE_PX + 6, svg->entry_count);
    for (size_t i = 0; i < svg->entry_count; i++) {
        double y = box.y + ((double)i + 0.5) * ROW_PX;
        mark kind = svg->entries[i].mark;
        begin_path(svg, kind, kind == DOT ? 6 : 1.8, svg->entries[i].style);
        if (kind == DOT)
            ka_buffer_printf(&svg->out, "M%.1f %.1fh.01", box.x + SAMPLE_PX / 2.0, y);
        else if (kind == SHADE)
            ka_buffer_printf(&svg->out, "M%.1f %.1fh%dv10h-%dz", box.x, y - 5, SAMPLE_PX, SAMPLE_PX);
        else
            ka_buffer_printf(&svg->out, "M%.1f %.1fh%d", box.x, y, SAMPLE_PX);
        end_path(svg, kind, svg->entries[i].style);
        put_text(svg, box.x + SAMPLE_PX + 6, y + 4, "start", "", svg->entries[i].label);
    }
}

void ka_svg_note(ka_svg *svg, ka_svg_corner corner, const char *text)
{
    double width = 0;
    size_t rows = 0;
    for (const char *at = text; *at; rows++) {
        size_t size = strcspn(at, "\n");
        width = fmax(width, text_width_px(at, size));
        at += size + (at[size] != '\0');
    }
    ka_svg_box box = clear_corner(svg, corner, width, rows);
    char *copy = ka_copy_text(text), *rest = copy;
    for (size_t i = 0; i < rows && rest; i++)
        put_text(svg, box.x, box.y + ((double)i + 0.5) * ROW_PX + 4, "start", "", strsep(&rest, "\n"));
    free(copy);
}

char *ka_svg_text(const ka_svg *svg)
{
    ka_buffer text = {0};
    ka_buffer_printf(&text, "%s</svg>\n", svg->out.data);
    return text.data;
}

bool ka_svg_save(const ka_svg *svg, const char *path, ka_error *error)
{
    FILE *file = fopen(path, "we");
    bool written = file && fputs(svg->out.data, file) != EOF && fputs("</svg>\n", file) != EOF;
    if (file && fclose(file) != 0)
        written = false;
    return written || ka_fail(error, "cannot write %s: %s", path, strerror(errno));
}
