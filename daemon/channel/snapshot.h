/* Copies of a channel's counts, for a worker to fit. */
#ifndef KA_SNAPSHOT_H
#define KA_SNAPSHOT_H

#include "channel/channel.h"

/* All zeros is the whole window. */
typedef struct {
    int64_t from_ns, to_ns; /* from the one up to, and without, the other; 0 for no limit */
    int64_t last_ns;        /* or the last so long */
} ka_span;

/* Where it begins, on the channel's clock. */
int64_t ka_span_from_ns(const ka_span *span, const ka_channel *channel);

/* All that a result says besides the fit. */
typedef struct {
    int64_t channel; /* -1 for a sum */
    int64_t start_ns, end_ns;
    ka_conditions conditions;
    double spared; /* the share of the Poisson variance that weighted counts do not have */
    ka_height height;
    bool stale;
} ka_snapshot;

/* Write the channel's histogram over a span to `counts`, in a setup's bins or with `wide` in those widened.
 */
void ka_channel_snapshot_for(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                             bool wide, const ka_span *span, double *counts, ka_snapshot *snapshot);

/* Snapshots being added up. All zeros, with zeroed counts, is empty. */
typedef struct {
    ka_snapshot snapshot;
    size_t channels, uncalibrated;
    double counts, count_variance, slope_variance, count_squares;
    char lacking[KA_HINT_SIZE];
} ka_snapshot_sum;

/* Add one snapshot, and its `bins` counts times `weight`, to `sum` and `total`. An uncalibrated one is left
 * out.
 */
void ka_snapshot_sum_add(ka_snapshot_sum *sum, double *total, const ka_snapshot *snapshot,
                         const double *counts, size_t bins, double weight);
ka_snapshot ka_snapshot_sum_finish(const ka_snapshot_sum *sum);

/* Write a channel's number, or null for a sum, as a member of an open object. */
void ka_snapshot_write_channel(ka_buffer *out, const ka_snapshot *snapshot);

/* Write the whole result of a snapshot, as an object. */
void ka_snapshot_write_result(ka_buffer *out, const char *key, const ka_snapshot *snapshot,
                              const ka_line *line, const ka_measurement *measurement);

/* NaN if the span has no length. */
double ka_snapshot_rate_hz(const ka_snapshot *snapshot);

#endif
