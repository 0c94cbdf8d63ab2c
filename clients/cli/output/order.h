/* The orders in which channels are listed, by `--sort` and in `top`. */
#ifndef KA_ORDER_H
#define KA_ORDER_H

#include "clients/cli/base/cli.h"

typedef enum {
    KA_WORST_FIRST,
    KA_IN_CHANNEL_ORDER,
    KA_BUSIEST_FIRST,
    KA_FULLEST_FIRST,
    KA_MOST_DRIFT_FIRST,
    KA_IN_COLUMN_ORDER,
    KA_IN_NAME_ORDER,
    KA_BEST_FIRST,
    KA_ORDERS
} ka_order_kind;

typedef struct {
    ka_order_kind kind;
    bool reversed;
} ka_order;

/* Sets a ka_order_kind. */
ka_flag_reader ka_read_order;

#define KA_ORDER_FLAGS(order)                                                                       \
    KA_FLAG("sort", "ORDER", ka_read_order, &(order)->kind,                                         \
            "worst, best, channel, name, column; or rate, counts or drift, from the highest down"), \
        KA_SWITCH("reverse", &(order)->reversed, "turn the order round")

const char *ka_order_name(ka_order_kind kind);

/* What a channel is sorted by. An unknown is NaN or NULL. */
typedef struct {
    const void *item;
    bool disabled;
    double channel, fwhm_ev, rate_hz, counts, drift_ev, column;
    const char *name;
} ka_sortable;

/* Channels with no resolution are the worst. Other unknowns come last, and ties keep their order. */
void ka_sort(ka_sortable *items, size_t count, ka_order order);

/* The same for an array of results, with their places. */
void ka_sort_results(cJSON *results, ka_order order);

#endif
