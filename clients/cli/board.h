/* The latest of every channel, from any number of daemons: what `watch` and `top` draw. */
#ifndef KA_BOARD_H
#define KA_BOARD_H

#include "kalpha.h"
#include "proto/buffer.h"
#include "proto/json.h"

/* An unknown number is NaN, and texts are safe for a terminal. */
typedef struct {
    uint32_t channel;
    ka_status status;
    bool stale, disabled;
    double fwhm_ev, fwhm_err_ev, counts, rate_hz, drift_ev, column, row, x, y;
    char name[24], hint[160];
} ka_tile;

/* All zeros is empty. The tiles are in order of channel. */
typedef struct {
    size_t count, capacity;
    ka_tile *tiles;
} ka_board;

void ka_board_free(ka_board *board);

/* NULL if the board lacks the channel. */
ka_tile *ka_board_find(const ka_board *board, uint32_t channel);

/* Take in a result, or the `channels` of a reply to `overview`. */
void ka_board_add_result(ka_board *board, const cJSON *result);
void ka_board_add_overview(ka_board *board, const cJSON *columns);

/* The enabled channels, summed up as the daemon sums up its array. */
typedef struct {
    size_t channels, fitted, stale, by_status[KA_STATUS_COUNT];
    double median_ev, q25_ev, q75_ev, rate_hz;
} ka_headline;

ka_headline ka_board_headline(const ka_board *board);

/* Add "234 ok, 3 no_line". */
void ka_headline_write_statuses(ka_buffer *out, const ka_headline *headline);

/* Sort `values`, and return them interpolated at each share; NaN if there are none. */
void ka_quantiles(double *values, size_t count, const double *shares, double *quantiles, size_t wanted);

#endif
