#include "clients/cli/top/screen.h"

#include "clients/cli/output/table.h"
#include "clients/cli/top/channel_view.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { HEAD_LINES = 3, LIST_COLUMNS = 42, MORE_COLUMNS = 16, NAME_COLUMNS = 12 };
enum { KEY_WAIT_MS = 100, ESCAPE_WAIT_MS = 50 };
/* Room under the list for a channel's place and hint, in characters. */
enum { DETAIL_SIZE = 230 };

static SCREEN *terminal;

bool ka_screen_open(void)
{
    terminal = newterm(NULL, stdout, stdin);
    if (!terminal)
        return false;
    cbreak();
    noecho();
    keypad(stdscr, TRUE);
    timeout(KEY_WAIT_MS);
    set_escdelay(ESCAPE_WAIT_MS);
    curs_set(0);
    ka_map_init_colours();
    return true;
}

void ka_screen_close(void)
{
    endwin();
    delscreen(terminal);
}

static attr_t banner(int colours)
{
    return has_colors() ? COLOR_PAIR(colours) | (colours == KA_PAIR_ALARM ? A_BOLD : 0) : A_REVERSE | A_BOLD;
}

static void draw_title(const ka_screen *screen, const ka_headline *headline)
{
    char time[32];
    ka_time_text(screen->time_s, time);
    if (*screen->lost)
        ka_paint(0, 0, banner(KA_PAIR_ALARM), " CONNECTION LOST, the numbers are old: %s", screen->lost);
    else if (headline->stale)
        ka_paint(0, 0, banner(KA_PAIR_WARNING), " STALE since %s: the source of %zu channels is silent", time,
                 headline->stale);
    else
        ka_paint(0, 0, A_REVERSE, " kalpha top   %s   %s", screen->title, isnan(screen->time_s) ? "" : time);
}

static void draw_head(const ka_screen *screen, const ka_headline *headline, attr_t style)
{
    if (!screen->channel_table.count) {
        ka_paint(2, 1, style, "Waiting for events. kalpha status shows the sources.");
        return;
    }
    ka_buffer text = {0};
    char tails[KA_TAILS_SIZE];
    double sum_ev = screen->sum_fwhm_ev;
    if (!isnan(screen->column)) {
        ka_buffer_printf(&text, "column %.0f   ", screen->column);
        sum_ev = ka_json_get_number(ka_json_get(screen->histogram, "result"), "fwhm_ev");
    }
    if (headline->fitted)
        ka_buffer_printf(&text, "median %.3f eV%s   quartiles %.2f-%.2f   ", headline->median_ev,
                         ka_tails_text(headline->tail, headline->high_tail, tails), headline->q25_ev,
                         headline->q75_ev);
    else
        ka_buffer_text(&text, "no resolution yet   ");
    if (!isnan(sum_ev))
        ka_buffer_printf(&text, "sum %.2f eV   ", sum_ev);
    ka_paint(1, 1, style ? style : A_BOLD, "%syield %.1f%%", text.data,
             100 * (double)headline->by_status[KA_OK] / fmax((double)headline->channels, 1));
    text.size = 0;
    ka_headline_write_statuses(&text, headline);
    ka_paint(2, 1, style, "%.0f events/s   %zu channels: %s", headline->rate_hz, headline->channels,
             text.data);
    ka_buffer_free(&text);
}

/* The newest come first, as many as fit whole. Returns the lines taken; with a negative `top` it only counts.
 */
static int draw_alerts(const cJSON *alerts, int top)
{
    int count = cJSON_GetArraySize(alerts), room = LINES / 6 > 2 ? LINES / 6 : 2, lines = 0;
    attr_t style = A_BOLD | (has_colors() ? COLOR_PAIR(KA_PAIR_ALERT) : 0);
    for (; count > 0; count--) {
        const cJSON *alert = cJSON_GetArrayItem(alerts, count - 1);
        char time[32], text[1024];
        snprintf(text, sizeof text, "! %s  %s", ka_time_text(ka_json_get_number(alert, "raised_time"), time),
                 ka_member_text(alert, "message"));
        ka_area area = {top < 0 ? top : top + lines, 1, room - lines - (count > 1), COLS - 2};
        if (lines && ka_paint_wrapped((ka_area){-1, 1, room, area.columns}, style, "%s", text) > area.lines)
            break;
        lines += ka_paint_wrapped(area, style, "%s", text);
    }
    if (count && top >= 0)
        ka_paint(top + lines, 1, style, "! and %d more; see kalpha alerts", count);
    return lines + (count > 0);
}

static const char *status_text(const ka_tile *tile)
{
    return tile->disabled ? "disabled" : ka_status_name(tile->status);
}

static bool has_names(const ka_channel_table *table)
{
    for (size_t i = 0; i < table->count; i++)
        if (ka_tile_has_own_name(&table->tiles[i]))
            return true;
    return false;
}

static void draw_list(ka_screen *screen, const ka_sortable *list, int count, ka_area area, attr_t style)
{
    int rows = area.lines - 1;
    if (rows < 1)
        return;
    screen->scroll = screen->cursor < screen->scroll ? screen->cursor : screen->scroll;
    screen->scroll = screen->cursor >= screen->scroll + rows ? screen->cursor - rows + 1 : screen->scroll;
    bool named = area.columns >= LIST_COLUMNS + NAME_COLUMNS && has_names(&screen->channel_table);
    bool wide = area.columns >= LIST_COLUMNS + MORE_COLUMNS + named * NAME_COLUMNS;
    ka_paint(area.top, area.left, A_UNDERLINE, "%6s %6s %5s %6s %s%s", "chan", "FWHM", "+/-", "rate",
             wide ? "  counts  drift " : "", named ? "status         name" : "status");
    for (int row = 0, i = screen->scroll; row < rows && i < count; row++, i++) {
        const ka_tile *tile = list[i].item;
        char texts[5][16], more[40] = "";
        if (wide)
            snprintf(more, sizeof more, "%8s %6s ", ka_number_text(texts[3], tile->counts, 0),
                     ka_number_text(texts[4], tile->drift_ev, 2));
        ka_paint(area.top + 1 + row, area.left,
                 (i == screen->cursor ? A_REVERSE : 0) | (tile->stale ? A_DIM : style),
                 "%6u %6s %5s %6s %s%-*s%s%s", tile->channel, ka_number_text(texts[0], tile->fwhm_ev, 2),
                 ka_number_text(texts[1], tile->fwhm_err_ev, 2), ka_number_text(texts[2], tile->rate_hz, 1),
                 more, named ? 15 : 0, status_text(tile), named ? tile->name : "",
                 tile->stale ? " (stale)" : "");
    }
}

/* The tile under the cursor, or the open one. NULL if the list is empty. */
static const ka_tile *select_tile(ka_screen *screen, const ka_sortable *list, int count)
{
    const ka_tile *open = ka_channel_table_find(&screen->channel_table, screen->selected);
    bool stays = screen->opened && !screen->moved;
    screen->opened &= open != NULL;
    screen->moved = false;
    if (stays && open)
        return open;
    if (!count)
        return NULL;
    screen->cursor = screen->cursor < 0 ? 0 : screen->cursor >= count ? count - 1 : screen->cursor;
    const ka_tile *tile = list[screen->cursor].item;
    screen->selected = tile->channel;
    return tile;
}

static void draw_array(ka_screen *screen, const ka_sortable *list, int count, const ka_map_view *view,
                       attr_t style)
{
    int alerts_top = LINES - 1 - draw_alerts(screen->alerts, -1);
    draw_alerts(screen->alerts, alerts_top);
    int detail_lines = (int)fmax(1, fmin(ceil(DETAIL_SIZE / fmax(COLS - 2, 1)), floor(LINES / 8.0)));
    ka_area detail = {alerts_top - detail_lines, 1, detail_lines, COLS - 2};
    ka_area area = {HEAD_LINES + (LINES > 26), 1, 0, COLS - LIST_COLUMNS - 2};
    area.lines = detail.top - area.top;
    int taken = ka_map_draw(&screen->channel_table, view, area);
    area.left = taken ? taken + 2 : 0;
    area.columns = COLS - area.left;
    const ka_tile *tile = view->selected;
    char title[KA_TILE_TITLE_SIZE], tails[KA_TAILS_SIZE];
    if (tile) {
        draw_list(screen, list, count, area, style);
        ka_paint_wrapped(detail, style, "%s%s: %s", ka_tile_title(tile, title),
                         ka_tails_text(tile->tail, tile->high_tail, tails),
                         *tile->hint && !tile->disabled ? tile->hint : status_text(tile));
    } else if (screen->channel_table.count) {
        ka_paint_wrapped(detail, style, "No channel is in column %.0f. Esc shows them all.", screen->column);
    }
}

static void draw_keys(const ka_screen *screen)
{
    int line = LINES > 1 ? LINES - 1 : 1;
    if (screen->opened)
        ka_paint(line, 0, A_REVERSE, " q quit  Esc back  up, down: other channels");
    else
        ka_paint(line, 0, A_REVERSE, " q quit  Enter open  %s  s sort (%s%s)  r reverse  m colour  l layout",
                 isnan(screen->column) ? "c column" : "Esc all", screen->order.reversed ? "-" : "",
                 ka_order_name(screen->order.kind));
}

void ka_screen_draw(ka_screen *screen)
{
    erase();
    ka_headline headline = ka_channel_table_headline(&screen->channel_table, screen->column);
    bool faded = *screen->lost || (headline.stale && headline.stale == headline.channels);
    attr_t style = faded ? A_DIM : A_NORMAL;
    size_t count;
    ka_sortable *list = ka_screen_list(screen, &count);
    uint32_t shown = screen->selected;
    const ka_tile *selected = select_tile(screen, list, (int)count);
    if (screen->opened && selected) {
        ka_channel_view_draw(selected, shown == selected->channel ? screen->histogram : NULL, screen->alerts,
                             (ka_area){1, 1, LINES - 2, COLS - 2}, style);
    } else {
        draw_array(screen, list, (int)count,
                   &(ka_map_view){screen->metric, selected, screen->column, screen->by_readout, faded},
                   style);
        draw_head(screen, &headline, style);
    }
    free(list);
    draw_title(screen, &headline);
    draw_keys(screen);
    refresh();
}
