/* Some channels' share of a sweep: copied on the loop, fitted on a worker, and taken back on the loop. */
#ifndef KA_BATCH_H
#define KA_BATCH_H

#include "daemon.h"

typedef struct {
    ka_job job; /* the caller sets `done` */
    void *owner;
    ka_target targets[KA_MAX_LINES];
    int64_t slice_ns;
    ka_buffer entries, counts, json;
} ka_batch;

typedef struct {
    size_t fits, published, debias_pending;
} ka_batch_outcome;

ka_batch *ka_batch_new(const ka_daemon *daemon);
void ka_batch_destroy(ka_batch *batch);

/* Whether it is enough work for one job. */
bool ka_batch_is_full(const ka_batch *batch);

/* Add a channel, whose first line has been viewed already. If it is not `touched`, its results are published
 * again only if their debiased FWHM has come. */
void ka_batch_add(ka_batch *batch, ka_channel *channel, const ka_binning *binning, const ka_snapshot *view,
                  const double *counts);

/* Store and publish the results. */
ka_batch_outcome ka_batch_take(ka_batch *batch, ka_daemon *daemon);

#endif
