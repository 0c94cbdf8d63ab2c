/* The keys of `top`, and the choice of channels that they change. */
#include "clients/cli/top/screen.h"

#include <math.h>
#include <stdlib.h>

enum { ESCAPE = 27, DELETE = 127 };

ka_sortable *ka_screen_list(const ka_screen *screen, size_t *count)
{
    const ka_channel_table *table = &screen->channel_table;
    ka_sortable *list = ka_allocate(table->count + 1, sizeof *list);
    *count = 0;
    for (const ka_tile *tile = table->tiles; tile < table->tiles + table->count; tile++)
        if (ka_tile_is_in(tile, screen->column))
            list[(*count)++] =
                (ka_sortable){tile,         tile->disabled, tile->channel, tile->fwhm_ev, tile->rate_hz,
                              tile->counts, tile->drift_ev, tile->column,  tile->name};
    ka_sort(list, *count, screen->order);
    return list;
}

/* The nearest column after the followed one (`step` 1) or before it (-1), or the same if there is none.
 * With none followed, the first or the last. */
static double next_column(const ka_screen *screen, int step)
{
    double nearest = NAN;
    for (size_t i = 0; i < screen->channel_table.count; i++) {
        double column = step * screen->channel_table.tiles[i].column;
        if (!(column <= step * screen->column))
            nearest = fmin(nearest, column);
    }
    return isnan(nearest) ? screen->column : step * nearest;
}

/* Follow a column, or none with NaN. The selected channel stays selected if it is still listed. */
static void follow(ka_screen *screen, double column)
{
    screen->column = column;
    screen->cursor = screen->scroll = 0;
    size_t count;
    ka_sortable *list = ka_screen_list(screen, &count);
    for (size_t i = 0; i < count; i++)
        if (list[i].channel == screen->selected)
            screen->cursor = (int)i;
    free(list);
}

static void move_cursor(ka_screen *screen, int rows)
{
    if (screen->opened) /* the list has been sorted again since, and the open channel has moved in it */
        follow(screen, screen->column);
    screen->cursor += rows;
    screen->moved = true;
}

static void go_back(ka_screen *screen)
{
    follow(screen, screen->opened ? screen->column : NAN);
    screen->opened = false;
}

static bool take_list_key(ka_screen *screen, int key)
{
    const ka_tile *selected = ka_channel_table_find(&screen->channel_table, screen->selected);
    switch (key) {
    case '\n':
    case KEY_ENTER:
        screen->opened = selected && ka_tile_is_in(selected, screen->column);
        break;
    case 'c':
        follow(screen, isnan(screen->column) && selected ? selected->column : NAN);
        break;
    case KEY_RIGHT:
    case KEY_LEFT:
        follow(screen, next_column(screen, key == KEY_RIGHT ? 1 : -1));
        break;
    case 's':
        screen->order.kind = (screen->order.kind + 1) % KA_ORDERS;
        screen->cursor = 0;
        break;
    case 'r':
        screen->order.reversed = !screen->order.reversed;
        screen->cursor = 0;
        break;
    case 'm':
        screen->metric = (screen->metric + 1) % KA_METRICS;
        break;
    case 'l':
        screen->by_readout = !screen->by_readout;
        break;
    default:
        return false;
    }
    return true;
}

ka_key_effect ka_screen_take_key(ka_screen *screen)
{
    int key = getch(), all = (int)screen->channel_table.count;
    if (key == ERR)
        return KA_KEY_NONE;
    if (!screen->opened && take_list_key(screen, key))
        return KA_KEY_TAKEN;
    switch (key) {
    case 'q':
    case 'Q':
        return KA_KEY_QUIT;
    case '\n':
    case KEY_ENTER:
    case ESCAPE:
    case DELETE:
    case KEY_BACKSPACE:
        go_back(screen);
        break;
    case KEY_DOWN:
    case KEY_UP:
    case 'j':
    case 'k':
        move_cursor(screen, key == KEY_DOWN || key == 'j' ? 1 : -1);
        break;
    case KEY_NPAGE:
    case KEY_PPAGE:
        move_cursor(screen, key == KEY_NPAGE ? LINES / 2 : -LINES / 2);
        break;
    case KEY_HOME:
    case KEY_END:
        move_cursor(screen, key == KEY_END ? all : -all);
        break;
    default: /* such as a new size, or ^L */
        clearok(stdscr, TRUE);
    }
    return KA_KEY_TAKEN;
}
