/* The array as a coloured map in a terminal, and the colours of `top`. */
#ifndef KA_TOP_MAP_H
#define KA_TOP_MAP_H

#include "clients/cli/top/channel_table.h"

typedef enum { KA_BY_FWHM, KA_BY_RATE, KA_BY_DRIFT, KA_METRICS } ka_metric;

/* Curses colour pairs. */
enum { KA_PAIR_ALARM = 1, KA_PAIR_WARNING, KA_PAIR_ALERT, KA_PAIR_FIRST_OF_MAP };

typedef struct {
    int top, left, lines, columns;
} ka_area;

/* Call once curses has started. */
void ka_map_init_colours(void);

/* Draw the map with its legend below, in greys if `faded`. `selected` may be NULL. Where channels must share
 * a cell, it shows one that has no value, or else the highest. Returns the columns taken. */
int ka_map_draw(const ka_channel_table *channel_table, ka_metric metric, const ka_tile *selected, bool faded,
                ka_area area);

#endif
