/* The screen of `top`: what it shows, and the keys that change the view. */
#ifndef KA_TOP_SCREEN_H
#define KA_TOP_SCREEN_H

#include "clients/cli/output/order.h"
#include "clients/cli/top/map.h"

typedef struct {
    ka_channel_table channel_table;
    cJSON *alerts;
    const char *title;
    char lost[400];     /* what to say of a daemon that does not answer; else empty */
    double sum_fwhm_ev; /* NaN if unknown */
    double time_s;
    cJSON *histogram; /* the reply for the open channel or the followed column; NULL until it comes */
    /* The view. */
    ka_metric metric;
    ka_order order;
    double column;     /* the followed one, or NaN */
    uint32_t selected; /* the channel under the cursor, when it was last drawn */
    int cursor, scroll;
    bool by_readout;
    bool opened; /* the selected channel fills the screen, and stays selected until the cursor is `moved` */
    bool moved;
} ka_screen;

/* The channels that are listed, in order, each with its ka_tile as the item. The caller frees the array. */
ka_sortable *ka_screen_list(const ka_screen *screen, size_t *count);

/* Returns false if the terminal is of a kind that curses does not know. */
bool ka_screen_open(void);
void ka_screen_close(void);
void ka_screen_draw(ka_screen *screen);

typedef enum { KA_KEY_NONE, KA_KEY_TAKEN, KA_KEY_QUIT } ka_key_effect;

/* Wait a moment for a key, and act on it. */
ka_key_effect ka_screen_take_key(ka_screen *screen);

#endif
