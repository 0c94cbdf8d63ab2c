/* The latest of every channel, from any number of daemons: what `watch` and `top` draw. */
#ifndef KA_CHANNEL_TABLE_H
#define KA_CHANNEL_TABLE_H

#include "kalpha.h"
#include "measure/quantile.h"
#include "measure/setup.h"
#include "proto/base/buffer.h"
#include "proto/base/json.h"

/* An unknown number is NaN, and texts are safe for a terminal. */
typedef struct {
    uint32_t channel;
    ka_status status;
    bool stale, disabled;
    double fwhm_ev, fwhm_err_ev, tail, high_tail, counts, rate_hz, drift_ev, column, row, x, y;
    char name[64], hint[2 * KA_HINT_SIZE]; /* all hints, in one text */
} ka_tile;

/* Whether it is in a readout column. A `column` of NaN matches every channel. */
bool ka_tile_is_in(const ka_tile *tile, double column);

/* "channel 17 B7, column 1 row 7". Returns `text`. */
enum { KA_TILE_TITLE_SIZE = 160 };
const char *ka_tile_title(const ka_tile *tile, char text[KA_TILE_TITLE_SIZE]);

/* Whether its name says more than its number, as DASTARD's "chan17" does not. */
bool ka_tile_has_own_name(const ka_tile *tile);

/* All zeros is empty. The tiles are in order of channel. */
typedef struct {
    size_t count, capacity;
    ka_tile *tiles;
} ka_channel_table;

void ka_channel_table_free(ka_channel_table *table);

/* NULL if the table lacks the channel. */
ka_tile *ka_channel_table_find(const ka_channel_table *table, uint32_t channel);

/* Take in a result, or the `channels` of a reply to `overview`. */
void ka_channel_table_add_result(ka_channel_table *table, const cJSON *result);
void ka_channel_table_add_overview(ka_channel_table *table, const cJSON *columns);

/* Enabled channels, summed up as the daemon sums up its array. */
typedef struct {
    size_t channels, fitted, stale, by_status[KA_STATUS_COUNT];
    double median_ev, q25_ev, q75_ev, rate_hz;
    double tail, high_tail; /* the mean fractions */
} ka_headline;

/* Of one readout column, or with NaN of all. */
ka_headline ka_channel_table_headline(const ka_channel_table *table, double column);

/* Add "234 ok, 3 no_line". */
void ka_headline_write_statuses(ka_buffer *out, const ka_headline *headline);

#endif
