#include "clients/cli/top/channel_view.h"

#include "clients/cli/output/table.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { AXIS_COLUMNS = 7, AXIS_LINES = 2, FEWEST_PLOT_LINES = 3, LABEL_COLUMNS = 12, EIGHTHS = 8 };

/* Write at the top of the area, and take those lines from it. */
#define WRITE(area, ...) take_lines(area, ka_paint_wrapped(*(area), __VA_ARGS__))

static void take_lines(ka_area *area, int lines)
{
    area->top += lines;
    area->lines -= lines;
}

/* Add the name, the value and the unit to a list with commas, if the result has the key. */
static void add_fact(ka_buffer *text, const cJSON *result, const char *key, double factor, int decimals,
                     const char *name, const char *unit)
{
    double value = ka_json_get_number(result, key);
    if (!isnan(value))
        ka_buffer_printf(text, "%s%s%.*f%s", text->size ? ", " : "", name, decimals, factor * value, unit);
}

static void write_result(const cJSON *result, ka_area *area, attr_t style)
{
    char texts[3][16];
    const char *line = ka_member_text(result, "line"), *status = ka_member_text(result, "status");
    if (ka_json_get(result, "fwhm_ev"))
        WRITE(area, style | A_BOLD, "%s FWHM %.3f +/- %s eV   interval %s-%s   %s", line,
              ka_json_get_number(result, "fwhm_ev"),
              ka_number_text(texts[0], ka_json_get_number(result, "fwhm_err_ev"), 3),
              ka_number_text(texts[1], ka_json_get_number(result, "fwhm_lo_ev"), 2),
              ka_number_text(texts[2], ka_json_get_number(result, "fwhm_hi_ev"), 2), status);
    else
        WRITE(area, style | A_BOLD, "%s: no resolution   %s", line, status);
    ka_buffer facts = {0};
    add_fact(&facts, result, "counts", 1, 0, "", " counts");
    add_fact(&facts, result, "rate_hz", 1, 1, "", " events/s");
    add_fact(&facts, result, "peak_ev", 1, 2, "peak ", " eV");
    add_fact(&facts, result, "cut_fraction", 100, 1, "", "% cut");
    add_fact(&facts, result, "drift_ev", 1, 2, "drift ", " eV");
    if (ka_json_get_number(result, "tail_fraction") > 0)
        add_fact(&facts, result, "tail_fraction", 100, 1, "low tail ", "%");
    if (ka_json_get_number(result, "high_tail_fraction") > 0)
        add_fact(&facts, result, "high_tail_fraction", 100, 1, "high tail ", "%");
    add_fact(&facts, result, "predicted_fwhm_ev", 1, 2, "predicted from noise ", " eV");
    if (facts.size)
        WRITE(area, style, "%s", facts.data);
    ka_buffer_free(&facts);
    if (ka_json_get_string(result, "limit_text"))
        WRITE(area, style, "%s", ka_json_get_string(result, "limit_text"));
    for (const cJSON *hint = ka_json_first(result, "hints"); hint && cJSON_IsString(hint); hint = hint->next)
        WRITE(area, style, "hint: %s", hint->valuestring);
}

/* A list's sums over groups of bins, one for each of `count` columns. */
static double *sum_groups(const cJSON *list, int group, int count)
{
    double *sums = ka_allocate((size_t)count, sizeof *sums);
    int bin = 0;
    for (const cJSON *item = list ? list->child : NULL; item && bin / group < count; item = item->next)
        sums[bin++ / group] += fmax(cJSON_GetNumberValue(item), 0);
    return sums;
}

/* Heights are in lines. The model is a dot where the bar leaves room for one, and a gap where it does not. */
static void draw_bar(int bottom, int column, int lines, double counts, double model, attr_t style)
{
    static const char *const blocks[EIGHTHS + 1] = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    for (int line = 0; line < lines; line++) {
        int eighths = (int)fmin(fmax(round((counts - line) * EIGHTHS), 0), EIGHTHS);
        bool marked = model > 0.5 && (int)fmin(model, lines - 1) == line && eighths % EIGHTHS == 0;
        attrset(marked && eighths ? style | A_REVERSE : style);
        mvaddstr(bottom - line, column,
                 marked                  ? "."
                 : ka_paint_has_blocks() ? blocks[eighths]
                 : eighths > EIGHTHS / 2 ? "#"
                 : eighths               ? "_"
                                         : " ");
    }
    attrset(A_NORMAL);
}

static void draw_spectrum(const cJSON *histogram, ka_area area, attr_t style)
{
    int bins = cJSON_GetArraySize(ka_json_get(histogram, "counts"));
    int lines = area.lines - AXIS_LINES, room = area.columns - AXIS_COLUMNS, left = area.left + AXIS_COLUMNS;
    if (!bins || lines < FEWEST_PLOT_LINES || room < LABEL_COLUMNS)
        return;
    int group = (bins + room - 1) / room, count = bins / group, bottom = area.top + lines - 1;
    double *counts = sum_groups(ka_json_get(histogram, "counts"), group, count),
           *model = sum_groups(ka_json_get(histogram, "model"), group, count), most = 1;
    for (int i = 0; i < count; i++)
        most = fmax(most, fmax(counts[i], model[i]));
    ka_paint(area.top, area.left, style, most < 1e6 ? "%6.0f" : "%6.0e", most);
    ka_paint(bottom, area.left, style, "%6d", 0);
    for (int i = 0; i < count; i++)
        draw_bar(bottom, left + i, lines, counts[i] / most * lines, model[i] / most * lines, style);
    double width_ev = group * ka_json_get_number(histogram, "bin_width_ev");
    for (int i = 0; i + LABEL_COLUMNS / 2 < count; i += LABEL_COLUMNS)
        ka_paint(bottom + 1, left + i, style, "|%.7g",
                 ka_json_get_number(histogram, "low_ev") + i * width_ev);
    ka_paint(bottom + 2, left, style, "energy in eV; counts in each %.3g eV%s", width_ev,
             ka_json_get(histogram, "model") ? "; the dots are the fit" : "");
    free(counts);
    free(model);
}

void ka_channel_view_draw(const ka_tile *tile, const cJSON *histogram, const cJSON *alerts, ka_area area,
                          attr_t style)
{
    char title[KA_TILE_TITLE_SIZE];
    WRITE(&area, style | A_BOLD, "%s%s", ka_tile_title(tile, title), tile->disabled ? " (disabled)" : "");
    if (ka_json_get(histogram, "result"))
        write_result(ka_json_get(histogram, "result"), &area, style);
    else if (histogram)
        WRITE(&area, style, "%s", ka_member_text(ka_json_get(histogram, "error"), "message"));
    for (const cJSON *alert = alerts ? alerts->child : NULL; alert; alert = alert->next)
        if (ka_json_get_number(alert, "channel") == tile->channel)
            WRITE(&area, style | A_BOLD, "! %s", ka_member_text(alert, "message"));
    take_lines(&area, 1);
    if (ka_json_get_number(ka_json_get(histogram, "result"), "counts") == 0)
        WRITE(&area, style,
              "No counts in the line's range. kalpha pulses %u shows what the channel has seen.",
              tile->channel);
    else
        draw_spectrum(histogram, area, style);
}
