/* Fits that a command asks for: of some channels, on the workers, whose JSON comes back in order. */
#ifndef KA_REQUESTED_FIT_H
#define KA_REQUESTED_FIT_H

#include "channel/snapshot.h"
#include "engine/host.h"

enum { KA_MAX_SPANS = 2 };

/* Runs on a worker. There is a snapshot for each span, and their histograms follow each other in `counts`. */
typedef void ka_fit_writer(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                           const ka_snapshot *snapshots, const double *counts);

/* Likewise. Write a channel's counts for one of the spans, in the setup's bins or with `wide` in those
 * widened. */
typedef void ka_counts_taker(void *context, const ka_channel *channel, const ka_fit_setup *setup, size_t span,
                             bool wide, double *counts, ka_snapshot *snapshot);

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

    /* In place of the spans; all zeros for none. `release` is called at the end. */
    struct {
        ka_counts_taker *take;
        void (*release)(void *context);
        void *context;
    } taker;

    /* Takes `out`. */
    void (*done)(void *context, ka_buffer *out);
    void *context;
} ka_requested_fit;

/* For a reader of the engine. Takes the plan's numbers and text. `done` may be called before this returns. */
void ka_requested_fit_start(ka_engine *engine, const ka_requested_fit *plan);

#endif
