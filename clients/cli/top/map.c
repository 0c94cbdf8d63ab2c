#include "clients/cli/top/map.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A cell's shade. In a shared cell the greatest wins. */
enum { EMPTY, OTHER_COLUMN, DISABLED, LOWEST, LEVELS = 8, NO_VALUE = LOWEST + LEVELS, SELECTED, SHADES };
enum { LEGEND_LINES = 2, LEGEND_COLUMNS = 30, ROW_LABEL_COLUMNS = 5 };

/* Viridis, as near as 256 colours come: it is ordered by lightness, so it suits the colour-blind. */
static const short viridis[SHADES] = {-1, 236, 238, 54, 61, 25, 31, 36, 71, 148, 226, 253, 196};
static const short greys[SHADES] = {-1, 233, 234, 236, 237, 238, 239, 240, 241, 242, 243, 246, 250};
static const short basic[SHADES] = {-1,           -1,          -1,          COLOR_BLUE,  COLOR_BLUE,
                                    COLOR_CYAN,   COLOR_CYAN,  COLOR_GREEN, COLOR_GREEN, COLOR_YELLOW,
                                    COLOR_YELLOW, COLOR_WHITE, COLOR_RED};

typedef struct {
    double x, y;
} point;

/* Where the tiles lie. On the multiplexer's map, x is the row and y the readout column. */
typedef struct {
    point *places; /* from (0, 0), in units of the distance between neighbours */
    point extent, origin, step;
    bool by_readout;
} layout;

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

/* Physical if the daemon knows every pixel's position, else column by row, else in order. */
static layout place_tiles(const ka_channel_table *channel_table, bool by_readout, double *scratch)
{
    point *places = ka_allocate(channel_table->count, sizeof *places);
    bool physical = true, multiplexed = true;
    for (const ka_tile *tile = channel_table->tiles; tile < channel_table->tiles + channel_table->count;
         tile++) {
        physical &= fabs(tile->x) < 1e9 && fabs(tile->y) < 1e9;
        multiplexed &= fabs(tile->column) < 1e9 && fabs(tile->row) < 1e9;
    }
    physical &= !(multiplexed && by_readout);
    size_t across = (size_t)ceil(sqrt((double)channel_table->count));
    for (size_t i = 0; i < channel_table->count; i++) {
        const ka_tile *tile = &channel_table->tiles[i];
        size_t line = i / across;
        places[i] = physical      ? (point){tile->x, -tile->y}
                    : multiplexed ? (point){tile->row, tile->column}
                                  : (point){(double)(i % across), (double)line};
    }
    layout made = {.places = places, .by_readout = multiplexed && !physical};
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
        *(axis ? &made.extent.y : &made.extent.x) = round((ends[1] - ends[0]) / step) + 1;
        *(axis ? &made.origin.y : &made.origin.x) = ends[0];
        *(axis ? &made.step.y : &made.step.x) = isfinite(step) ? step : 1;
    }
    return made;
}

static void draw_cell(int line, int column, int shade, int width)
{
    char digit = is_rich() ? ' ' : (char)('1' + shade - LOWEST);
    const char *text = shade == SELECTED                     ? "[]"
                       : shade == NO_VALUE                   ? "xx"
                       : shade == DISABLED                   ? "--"
                       : shade == OTHER_COLUMN && !is_rich() ? ".."
                                                             : (const char[]){digit, digit, '\0'};
    attrset(shade == DISABLED || (shade == OTHER_COLUMN && !is_rich()) || !has_colors() ? A_NORMAL
                                                                                        : pair(EMPTY, shade));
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

static int shade_of(const ka_tile *tile, const ka_map_view *view, const double ends[2])
{
    double value = value_of(tile, view->metric),
           share = ends[1] > ends[0] ? (value - ends[0]) / (ends[1] - ends[0]) : 0.5;
    return tile == view->selected               ? SELECTED
           : !ka_tile_is_in(tile, view->column) ? OTHER_COLUMN
           : tile->disabled                     ? DISABLED
           : isnan(value)                       ? NO_VALUE
                                                : LOWEST + (int)fmin(fmax(share * LEVELS, 0), LEVELS - 1);
}

/* How the layout falls on the terminal's cells. */
typedef struct {
    bool halves;  /* two cells to a line */
    int width;    /* characters to a cell */
    point shrink; /* places to a cell */
    int across, down, lines;
} grid;

static grid fit_grid(const layout *tiles, int lines, int columns)
{
    point extent = tiles->extent;
    /* A square cell is two characters wide, or else the half of one. */
    grid made = {.halves = extent.y > lines && is_rich() && ka_paint_has_blocks()};
    made.width =
        !made.halves && (2 * extent.x <= columns || (extent.y > lines && !tiles->by_readout)) ? 2 : 1;
    int most_across = columns / made.width;
    made.shrink =
        (point){fmax(1, extent.x / most_across), fmax(1, extent.y / (made.halves ? 2 * lines : lines))};
    /* A picture of the array keeps its shape. On the multiplexer's, long columns must not blur into each
     * other. */
    if (tiles->by_readout)
        made.shrink = (point){ceil(made.shrink.x), ceil(made.shrink.y)};
    else
        made.shrink.x = made.shrink.y = fmax(made.shrink.x, made.shrink.y);
    made.across = (int)((extent.x - 1) / made.shrink.x) + 1;
    made.down = (int)((extent.y - 1) / made.shrink.y) + 1;
    made.lines = made.halves ? (made.down + 1) / 2 : made.down;
    return made;
}

static void draw_cells(const int *cells, const grid *shape, int top, int left)
{
    for (int y = 0; y < shape->down; y += shape->halves ? 2 : 1) {
        const int *row = &cells[y * shape->across];
        for (int x = 0; x < shape->across; x++) {
            if (shape->halves)
                draw_halves(top + y / 2, left + x, row[x], row[x + shape->across]);
            else
                draw_cell(top + y, left + x * shape->width, row[x], shape->width);
        }
    }
}

/* Each label is the first row or column in its cell. The cells begin at (top, left). */
static void draw_axes(const layout *tiles, const grid *shape, int top, int left, int margin)
{
    attrset(A_DIM);
    mvaddstr(top - 1, left - margin, "col");
    int every = shape->width == 1 ? 2 * ROW_LABEL_COLUMNS : ROW_LABEL_COLUMNS;
    for (int x = 0; x == 0 || (shape->across - x) * shape->width >= ROW_LABEL_COLUMNS; x += every)
        mvprintw(top - 1, left + x * shape->width, "%s%.0f", x ? "" : "row ",
                 tiles->origin.x + x * shape->shrink.x * tiles->step.x);
    for (int line = 0; line < shape->lines; line++)
        mvprintw(top + line, left - margin, "%*.0f", margin - 1,
                 tiles->origin.y + line * (shape->halves ? 2 : 1) * shape->shrink.y * tiles->step.y);
}

int ka_map_draw(const ka_channel_table *channel_table, const ka_map_view *view, ka_area area)
{
    if (!channel_table->count || area.lines - LEGEND_LINES < 2 || area.columns < LEGEND_COLUMNS)
        return 0;
    double *scratch = ka_allocate(channel_table->count, sizeof *scratch), ends[2];
    layout tiles = place_tiles(channel_table, view->by_readout, scratch);
    find_scale(channel_table, view->metric, scratch, ends);
    double last_column = tiles.origin.y + (tiles.extent.y - 1) * tiles.step.y;
    int margin = tiles.by_readout ? 1 + snprintf(NULL, 0, "%3.0f", last_column) : 0;
    int top = area.top + tiles.by_readout, lines = area.lines - LEGEND_LINES - tiles.by_readout;
    grid shape = fit_grid(&tiles, lines, area.columns - margin);
    int *cells = ka_allocate((size_t)shape.across * (size_t)(shape.down + 1), sizeof *cells);
    for (size_t i = 0; i < channel_table->count; i++) {
        point place = tiles.places[i];
        int *cell = &cells[(int)(place.y / shape.shrink.y) * shape.across + (int)(place.x / shape.shrink.x)];
        int shade = shade_of(&channel_table->tiles[i], view, ends);
        *cell = shade > *cell ? shade : *cell;
    }
    set_palette(view->faded);
    int needed = margin + shape.across * shape.width,
        taken = needed > LEGEND_COLUMNS ? needed : LEGEND_COLUMNS;
    int left = area.left + (taken - needed) / 2 + margin;
    draw_cells(cells, &shape, top, left);
    if (tiles.by_readout)
        draw_axes(&tiles, &shape, top, left, margin);
    draw_legend(view->metric, ends, top + shape.lines + (shape.lines < lines),
                area.left + (taken - LEGEND_COLUMNS) / 2);
    free(cells);
    free(scratch);
    free(tiles.places);
    return taken;
}
