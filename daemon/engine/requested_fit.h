/* Fits that a command asks for: of some channels, on the workers, whose JSON comes back in order. */
#ifndef KA_REQUESTED_FIT_H
#define KA_REQUESTED_FIT_H

#include "channel/snapshot.h"
#include "engine/host.h"

enum { KA_MAX_SPANS = 2 };

/* Runs on a worker. There is a snapshot for each span, and their histograms follow each other in `counts`. */
typedef void ka_fit_writer(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                           const ka_snapshot *snapshots, const double *counts);

typedef struct {
    ka_fit_setup setup;
    ka_numbers numbers;
    ka_span spans[KA_MAX_SPANS];
    size_t span_count;
    ka_fit_writer *write_each; /* for each channel; may be NULL */
    ka_fit_writer *write_sum;  /* for their sum, last; may be NULL */
    const char *before_sum;    /* text to put before that, or NULL */
    bool keep_single;          /* the sum of one channel is that channel, with its number */
    ka_buffer out;             /* the writers add to what is there */

    /* Takes `out`, which is NULL if the daemon is stopping. */
    void (*done)(void *context, ka_buffer *out);
    void *context;
} ka_requested_fit;

/* Takes the plan's numbers and text. `done` may be called before this returns. Calibrations that lag behind
 * their pulses are first brought up to date, for up to two seconds. */
void ka_requested_fit_start(ka_engine *engine, const ka_requested_fit *plan);

#endif
