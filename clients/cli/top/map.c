#include "clients/cli/top/map.h"

#include <curses.h>
#include <langinfo.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A cell's shade. In a shared cell the greatest wins. */
enum { EMPTY, DISABLED, LOWEST, LEVELS = 8, NO_VALUE = LOWEST + LEVELS, SELECTED, SHADES };
enum { LEGEND_LINES = 2, LEGEND_COLUMNS = 30 };

/* Viridis, as near as 256 colours come: it is ordered by lightness, so it suits the colour-blind. */
static const short viridis[SHADES] = {-1, 238, 54, 61, 25, 31, 36, 71, 148, 226, 253, 196};
static const short greys[SHADES] = {-1, 234, 236, 237, 238, 239, 240, 241, 242, 243, 246, 250};
static const short basic[SHADES] = {-1,           -1,           COLOR_BLUE,  COLOR_BLUE,
                                    COLOR_CYAN,   COLOR_CYAN,   COLOR_GREEN, COLOR_GREEN,
                                    COLOR_YELLOW, COLOR_YELLOW, COLOR_WHITE, COLOR_RED};

typedef struct {
    double x, y;
} point;

static bool is_rich(void)
{
    return has_colors() && COLORS >= 256 && COLOR_PAIRS >= 256;
}

void ka_map_init_colours(void)
{
    if (!has_colors())
        return;
    start_color();
    use_default_colors();
    init_pair(KA_PAIR_ALARM, COLOR_WHITE, COLOR_RED);
    init_pair(KA_PAIR_WARNING, COLOR_BLACK, COLOR_YELLOW);
    init_pair(KA_PAIR_ALERT, COLOR_RED, -1);
}

/* A pair for each shade over each other; EMPTY in front stands for black. */
static attr_t pair(int front, int back)
{
    return COLOR_PAIR(KA_PAIR_FIRST_OF_MAP + (front * SHADES + back));
}

static void set_palette(bool faded)
{
    const short *palette = !is_rich() ? basic : faded ? greys : viridis;
    for (int front = 0; has_colors() && front < (is_rich() ? SHADES : 1); front++) {
        for (int back = 0; back < SHADES; back++)
            init_pair((short)PAIR_NUMBER(pair(front, back)), front == EMPTY ? COLOR_BLACK : palette[front],
                      palette[back]);
    }
}

static double value_of(const ka_tile *tile, ka_metric metric)
{
    return tile->disabled         ? NAN
           : metric == KA_BY_FWHM ? tile->fwhm_ev
           : metric == KA_BY_RATE ? tile->rate_hz
                                  : tile->drift_ev;
}

/* The smallest distance between two different values, which it sorts. */
static double pitch(double *values, size_t count, double ends[2])
{
    ka_quantiles(values, count, (const double[]){0, 1}, ends, 2);
    double least = INFINITY;
    for (size_t i = 1; i < count; i++)
        least = values[i] > values[i - 1] ? fmin(least, values[i] - values[i - 1]) : least;
    return least;
}

/* Each tile's place from (0, 0), in units of the distance between neighbours: physical if the daemon knows
 * it of all, else column by row, else in order. Returns the extent. */
static point place_tiles(const ka_channel_table *channel_table, point *places, double *scratch)
{
    bool physical = true, multiplexed = true;
    for (const ka_tile *tile = channel_table->tiles; tile < channel_table->tiles + channel_table->count;
         tile++) {
        physical &= fabs(tile->x) < 1e9 && fabs(tile->y) < 1e9;
        multiplexed &= fabs(tile->column) < 1e9 && fabs(tile->row) < 1e9;
    }
    size_t across = (size_t)ceil(sqrt((double)channel_table->count));
    for (size_t i = 0; i < channel_table->count; i++) {
        const ka_tile *tile = &channel_table->tiles[i];
        size_t line = i / across;
        places[i] = physical      ? (point){tile->x, -tile->y}
                    : multiplexed ? (point){tile->row, tile->column}
                                  : (point){(double)(i % across), (double)line};
    }
    point extent = {1, 1};
    for (int axis = 0; axis < 2; axis++) {
        for (size_t i = 0; i < channel_table->count; i++)
            scratch[i] = axis ? places[i].y : places[i].x;
        double ends[2], step = pitch(scratch, channel_table->count, ends);
        if (physical) /* pixels off a grid can be a hair apart along one axis */
            step = fmax(step, (ends[1] - ends[0]) / (3 * (double)across));
        for (size_t i = 0; i < channel_table->count; i++) {
            double *along = axis ? &places[i].y : &places[i].x;
            *along = round((*along - ends[0]) / step);
        }
        *(axis ? &extent.y : &extent.x) = round((ends[1] - ends[0]) / step) + 1;
    }
    return extent;
}

static void draw_cell(int line, int column, int shade, int width)
{
    char digit = is_rich() ? ' ' : (char)('1' + shade - LOWEST);
    const char *text = shade == SELECTED   ? "[]"
                       : shade == NO_VALUE ? "xx"
                       : shade == DISABLED ? "--"
                                           : (const char[]){digit, digit, '\0'};
    attrset(shade == DISABLED || !has_colors() ? A_NORMAL : pair(EMPTY, shade));
    if (shade != EMPTY)
        mvaddnstr(line, column, text, width);
}

static void draw_halves(int line, int column, int upper, int lower)
{
    attrset(upper == EMPTY ? pair(lower, EMPTY) : pair(upper, lower));
    if (upper != EMPTY || lower != EMPTY)
        mvaddstr(line, column, upper == EMPTY ? "\u2584" : "\u2580");
}

static void draw_legend(ka_metric metric, const double ends[2], int line, int left)
{
    static const char *const titles[] = {"FWHM in eV", "events/s", "drift in eV"};
    attrset(A_NORMAL);
    if (!isnan(ends[0])) {
        mvprintw(line, left, "%6.3g %*s %.3g", ends[0], 2 * LEVELS, "", ends[1]);
        for (int level = 0; level < LEVELS; level++)
            draw_cell(line, left + 7 + 2 * level, LOWEST + level, 2);
    }
    attrset(A_NORMAL);
    mvprintw(line + 1, left + 2, "%-12s   no value", titles[metric]);
    draw_cell(line + 1, left + 14, NO_VALUE, 2);
    attrset(A_NORMAL);
}

/* The scale leaves out the extremes, so that one outlier cannot wash out the rest. */
static void find_scale(const ka_channel_table *channel_table, ka_metric metric, double *scratch,
                       double ends[2])
{
    size_t known = 0;
    for (size_t i = 0; i < channel_table->count; i++) {
        scratch[known] = value_of(&channel_table->tiles[i], metric);
        known += isfinite(scratch[known]) != 0;
    }
    ka_quantiles(scratch, known, (const double[]){0.05, 0.95}, ends, 2);
}

static int shade_of(const ka_tile *tile, ka_metric metric, const double ends[2])
{
    double value = value_of(tile, metric),
           share = ends[1] > ends[0] ? (value - ends[0]) / (ends[1] - ends[0]) : 0.5;
    return tile->disabled ? DISABLED
           : isnan(value) ? NO_VALUE
                          : LOWEST + (int)fmin(fmax(share * LEVELS, 0), LEVELS - 1);
}

int ka_map_draw(const ka_channel_table *channel_table, ka_metric metric, const ka_tile *selected, bool faded,
                ka_area area)
{
    int lines = area.lines - LEGEND_LINES;
    if (!channel_table->count || lines < 2 || area.columns < LEGEND_COLUMNS)
        return 0;
    point *places = ka_allocate(channel_table->count, sizeof *places);
    double *scratch = ka_allocate(channel_table->count, sizeof *scratch), ends[2];
    point extent = place_tiles(channel_table, places, scratch);
    find_scale(channel_table, metric, scratch, ends);
    /* A square cell is two characters wide, or else the half of one. */
    bool halves = extent.y > lines && is_rich() && strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    int width = !halves && (2 * extent.x <= area.columns || extent.y > lines) ? 2 : 1;
    int most_across = area.columns / width;
    double shrink = fmax(1, fmax(extent.x / most_across, extent.y / (halves ? 2 * lines : lines)));
    int across = (int)((extent.x - 1) / shrink) + 1, down = (int)((extent.y - 1) / shrink) + 1;
    int *cells = ka_allocate((size_t)across * (size_t)(down + 1), sizeof *cells);
    for (size_t i = 0; i < channel_table->count; i++) {
        int shade = &channel_table->tiles[i] == selected ? SELECTED
                                                         : shade_of(&channel_table->tiles[i], metric, ends);
        int *cell = &cells[(int)(places[i].y / shrink) * across + (int)(places[i].x / shrink)];
        *cell = shade > *cell ? shade : *cell;
    }
    set_palette(faded);
    int taken = across * width > LEGEND_COLUMNS ? across * width : LEGEND_COLUMNS;
    int left = area.left + (taken - across * width) / 2;
    for (int y = 0; y < down; y += halves ? 2 : 1) {
        for (int x = 0; x < across; x++) {
            if (halves)
                draw_halves(area.top + y / 2, left + x, cells[y * across + x], cells[(y + 1) * across + x]);
            else
                draw_cell(area.top + y, left + x * width, cells[y * across + x], width);
        }
    }
    int used = halves ? (down + 1) / 2 : down;
    draw_legend(metric, ends, area.top + used + (used < lines), area.left + (taken - LEGEND_COLUMNS) / 2);
    free(cells);
    free(scratch);
    free(places);
    return taken;
}
