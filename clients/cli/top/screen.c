#include "clients/cli/top/screen.h"

#include "clients/cli/connection/query.h"

#include <curses.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { WORST, CHANNEL, RATE, COUNTS, DRIFT, ORDERS };
enum { HEAD_LINES = 3, LIST_COLUMNS = 42, KEY_WAIT_MS = 100 };

typedef struct {
    double key;
    const ka_tile *tile;
} entry;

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
    curs_set(0);
    ka_map_init_colours();
    return true;
}

void ka_screen_close(void)
{
    endwin();
    delscreen(terminal);
}

/* Text that is cut, never wrapped, at the screen's edge; its style runs on to there. */
__attribute__((format(printf, 4, 5))) static void put(int line, int column, attr_t style, const char *format,
                                                      ...)
{
    char text[1024];
    KA_FORMAT_SAFELY(text, format);
    if (MB_CUR_MAX == 1) { /* curses would spell such bytes out, at four columns each */
        for (char *at = text; *at; at++)
            *at = *at & 0x80 ? '?' : *at;
    }
    for (size_t length = strlen(text); length && ka_text_width(text) > COLS - column; text[length] = '\0') {
        while (--length && (text[length] & 0xc0) == 0x80)
            continue;
    }
    attrset(style);
    mvhline(line, column, ' ' | style, COLS);
    mvaddstr(line, column, text);
    attrset(A_NORMAL);
}

static attr_t banner(int colours)
{
    return has_colors() ? COLOR_PAIR(colours) | (colours == KA_PAIR_ALARM ? A_BOLD : 0) : A_REVERSE | A_BOLD;
}

static void draw_head(const ka_screen *screen, const ka_headline *headline, attr_t style)
{
    char time[32];
    ka_time_text(screen->time_s, time);
    if (*screen->lost)
        put(0, 0, banner(KA_PAIR_ALARM), " CONNECTION LOST, the numbers are old: %s", screen->lost);
    else if (headline->stale)
        put(0, 0, banner(KA_PAIR_WARNING), " STALE: the source of %zu channels is silent; these are from %s",
            headline->stale, time);
    else
        put(0, 0, A_REVERSE, " kalpha top   %s   %s", screen->title, isnan(screen->time_s) ? "" : time);
    if (!screen->channel_table.count) {
        put(2, 1, style, "Waiting for events. kalpha status shows the sources.");
        return;
    }
    ka_buffer text = {0};
    if (headline->fitted)
        ka_buffer_printf(&text, "median %.3f eV   quartiles %.2f-%.2f   ", headline->median_ev,
                         headline->q25_ev, headline->q75_ev);
    else
        ka_buffer_text(&text, "no resolution yet   ");
    if (!isnan(screen->sum_fwhm_ev))
        ka_buffer_printf(&text, "sum %.2f eV   ", screen->sum_fwhm_ev);
    put(1, 1, style ? style : A_BOLD, "%syield %.1f%%", text.data,
        100 * (double)headline->by_status[KA_OK] / fmax((double)headline->channels, 1));
    text.size = 0;
    ka_headline_write_statuses(&text, headline);
    put(2, 1, style, "%.0f events/s   %zu channels: %s", headline->rate_hz, headline->channels, text.data);
    ka_buffer_free(&text);
}

/* Returns the lines taken, above the line `below`. The newest come first. */
static int draw_alerts(const cJSON *alerts, int below)
{
    int count = cJSON_GetArraySize(alerts), room = LINES / 8 > 2 ? LINES / 8 : 2,
        lines = count < room ? count : room;
    attr_t style = A_BOLD | (has_colors() ? COLOR_PAIR(KA_PAIR_ALERT) : 0);
    for (int i = 0; i < lines; i++) {
        const cJSON *alert = cJSON_GetArrayItem(alerts, count - 1 - i);
        char time[32];
        if (i + 1 == lines && count > lines)
            put(below - lines + i, 1, style, "! and %d more; see kalpha alerts", count - i);
        else
            put(below - lines + i, 1, style, "! %s  %s",
                ka_time_text(ka_json_get_number(alert, "raised_time"), time),
                ka_member_text(alert, "message"));
    }
    return lines;
}

static int by_key(const void *a, const void *b)
{
    const entry *first = a, *second = b;
    if (first->key != second->key)
        return first->key > second->key ? -1 : 1;
    return first->tile < second->tile ? -1 : 1;
}

static entry *sort_tiles(const ka_screen *screen)
{
    entry *entries = ka_allocate(screen->channel_table.count + 1, sizeof *entries);
    for (size_t i = 0; i < screen->channel_table.count; i++) {
        const ka_tile *tile = &screen->channel_table.tiles[i];
        const double keys[ORDERS] = {tile->disabled         ? NAN
                                     : isnan(tile->fwhm_ev) ? INFINITY
                                                            : tile->fwhm_ev,
                                     -(double)tile->channel, tile->rate_hz, tile->counts, tile->drift_ev};
        double key = screen->reversed ? -keys[screen->order] : keys[screen->order];
        entries[i] = (entry){isnan(key) ? -INFINITY : key, tile};
    }
    qsort(entries, screen->channel_table.count, sizeof *entries, by_key);
    return entries;
}

static const char *number_text(char text[16], double value, int decimals)
{
    snprintf(text, 16, isnan(value) ? "-" : "%.*f", decimals, value);
    return text;
}

static const char *status_text(const ka_tile *tile)
{
    return tile->disabled ? "disabled" : ka_status_name(tile->status);
}

static void draw_list(ka_screen *screen, const entry *entries, ka_area area, attr_t style)
{
    int rows = area.lines - 1;
    if (rows < 1)
        return;
    screen->scroll = screen->cursor < screen->scroll ? screen->cursor : screen->scroll;
    screen->scroll = screen->cursor >= screen->scroll + rows ? screen->cursor - rows + 1 : screen->scroll;
    bool wide = area.columns >= LIST_COLUMNS + 16;
    put(area.top, area.left, A_UNDERLINE, "%6s %6s %5s %6s %s%s", "chan", "FWHM", "+/-", "rate",
        wide ? "  counts  drift " : "", "status");
    for (int row = 0, i = screen->scroll; row < rows && (size_t)i < screen->channel_table.count; row++, i++) {
        const ka_tile *tile = entries[i].tile;
        char texts[5][16], more[40] = "";
        if (wide)
            snprintf(more, sizeof more, "%8s %6s ", number_text(texts[3], tile->counts, 0),
                     number_text(texts[4], tile->drift_ev, 2));
        put(area.top + 1 + row, area.left,
            (i == screen->cursor ? A_REVERSE : 0) | (tile->stale ? A_DIM : style), "%6u %6s %5s %6s %s%s%s",
            tile->channel, number_text(texts[0], tile->fwhm_ev, 2),
            number_text(texts[1], tile->fwhm_err_ev, 2), number_text(texts[2], tile->rate_hz, 1), more,
            status_text(tile), tile->stale ? " (stale)" : "");
    }
}

static void draw_detail(const ka_tile *tile, int line, attr_t style)
{
    char place[64] = "";
    if (!isnan(tile->column))
        snprintf(place, sizeof place, ", column %.0f row %.0f", tile->column, tile->row);
    put(line, 1, style, "channel %u%s%s%s: %s", tile->channel, *tile->name ? " " : "", tile->name, place,
        *tile->hint && !tile->disabled ? tile->hint : status_text(tile));
}

void ka_screen_draw(ka_screen *screen)
{
    static const char *const orders[ORDERS] = {"worst", "channel", "rate", "counts", "drift"};
    erase();
    ka_headline headline = ka_channel_table_headline(&screen->channel_table);
    bool faded = *screen->lost || (headline.stale && headline.stale == headline.channels);
    attr_t style = faded ? A_DIM : A_NORMAL;
    int bottom = LINES - 2 - draw_alerts(screen->alerts, LINES - 1),
        last = (int)screen->channel_table.count - 1;
    if (last >= 0) {
        entry *entries = sort_tiles(screen);
        screen->cursor = screen->cursor < 0 ? 0 : screen->cursor > last ? last : screen->cursor;
        const ka_tile *selected = entries[screen->cursor].tile;
        ka_area area = {HEAD_LINES + (LINES > 26), 1, 0, COLS - LIST_COLUMNS - 2};
        area.lines = bottom - area.top;
        int taken = ka_map_draw(&screen->channel_table, screen->metric, selected, faded, area);
        area.left = taken ? taken + 2 : 0;
        area.columns = COLS - area.left;
        draw_list(screen, entries, area, style);
        draw_detail(selected, bottom, style);
        free(entries);
    }
    draw_head(screen, &headline, style);
    put(LINES > 1 ? LINES - 1 : 1, 0, A_REVERSE,
        " q quit   s sort (%s%s)   r reverse   m map   arrows select", orders[screen->order],
        screen->reversed ? ", reversed" : "");
    refresh();
}

ka_key_effect ka_screen_take_key(ka_screen *screen)
{
    int key = getch();
    switch (key) {
    case ERR:
        return KA_KEY_NONE;
    case 'q':
    case 'Q':
        return KA_KEY_QUIT;
    case 's':
        screen->order = (screen->order + 1) % ORDERS;
        screen->cursor = 0;
        break;
    case 'r':
        screen->reversed = !screen->reversed;
        screen->cursor = 0;
        break;
    case 'm':
        screen->metric = (screen->metric + 1) % KA_METRICS;
        break;
    case KEY_DOWN:
    case KEY_UP:
    case 'j':
    case 'k':
        screen->cursor += key == KEY_DOWN || key == 'j' ? 1 : -1;
        break;
    case KEY_NPAGE:
    case KEY_PPAGE:
        screen->cursor += key == KEY_NPAGE ? LINES / 2 : -LINES / 2;
        break;
    case KEY_HOME:
    case KEY_END:
        screen->cursor = key == KEY_END ? (int)screen->channel_table.count : 0;
        break;
    default: /* such as a new size, or ^L */
        clearok(stdscr, TRUE);
    }
    return KA_KEY_TAKEN;
}
