/* Some channels' share of a sweep: copied on the loop, fitted on a worker, and taken back on the loop. */
#ifndef KA_SWEEP_JOB_H
#define KA_SWEEP_JOB_H

#include "channel/results.h"
#include "engine/state.h"

typedef struct {
    ka_job job; /* the caller sets `done` */
    void *owner;
    ka_fit_setup setups[KA_MAX_LINES];
    int64_t slice_ns;
    ka_buffer entries, counts, json;
} ka_sweep_job;

typedef struct {
    size_t fits, published, debias_pending, unsettled; /* the last want another range */
} ka_sweep_job_outcome;

ka_sweep_job *ka_sweep_job_new(const ka_engine *engine);
void ka_sweep_job_destroy(ka_sweep_job *self);

/* Whether it is enough work for one job. */
bool ka_sweep_job_is_full(const ka_sweep_job *self);

/* Add a channel. If it is not `touched`, its results are published again only if their debiased FWHM has
 * come. Returns its snapshot and counts at the first line, which last until the next call. */
const ka_snapshot *ka_sweep_job_add(ka_sweep_job *self, ka_channel *channel, const ka_binning *binning,
                                    const double **counts);

/* Store and publish the results. */
ka_sweep_job_outcome ka_sweep_job_take(ka_sweep_job *self, ka_engine *engine);

#endif
