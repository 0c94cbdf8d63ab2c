/* The array as a coloured map in a terminal, and the colours of `top`. */
#ifndef KA_TOP_MAP_H
#define KA_TOP_MAP_H

#include "clients/cli/top/channel_table.h"
#include "clients/cli/top/paint.h"

typedef enum { KA_BY_FWHM, KA_BY_RATE, KA_BY_DRIFT, KA_METRICS } ka_metric;

/* Curses colour pairs. */
enum { KA_PAIR_ALARM = 1, KA_PAIR_WARNING, KA_PAIR_ALERT, KA_PAIR_FIRST_OF_MAP };

typedef struct {
    ka_metric metric;
    const ka_tile *selected; /* may be NULL */
    double column;           /* the others are greyed out; NaN for none */
    bool by_readout;         /* by column and row, even if the pixels' positions are known */
    bool faded;              /* all in greys */
} ka_map_view;

/* Call once curses has started. */
void ka_map_init_colours(void);

/* Draw the map with its legend below. Where channels must share a cell, it shows one that has no value, or
 * else the highest. Returns the columns taken. */
int ka_map_draw(const ka_channel_table *channel_table, const ka_map_view *view, ka_area area);

#endif
