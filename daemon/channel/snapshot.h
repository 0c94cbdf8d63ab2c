/* Copies of a channel's counts, for a worker to fit. */
#ifndef KA_SNAPSHOT_H
#define KA_SNAPSHOT_H

#include "channel/channel.h"

/* All zeros is the whole window. */
typedef struct {
    int64_t from_ns, to_ns; /* from the one up to, and without, the other; 0 for no limit */
    int64_t last_ns;        /* or the last so long */
} ka_span;

/* All that a result says besides the fit. */
typedef struct {
    int64_t channel; /* -1 for a sum */
    int64_t start_ns, end_ns;
    ka_tally tally;
    double slope_error; /* relative; NaN if there is no calibration at this line */
    double drift_ev;
    double spared; /* the share of the Poisson variance that weighted counts do not have */
    ka_height height;
    bool stale;
    char hint[sizeof(
        ((ka_calibration *)0)->reason)]; /* why it is uncalibrated, doubtful or cut short, or empty */
} ka_snapshot;

/* Write the channel's histogram in any bins, over a span, to `counts`. The line lies at `peak_ev`. */
void ka_channel_snapshot(const ka_channel *channel, const ka_binning *binning, const ka_histogram *bins,
                         double peak_ev, const ka_span *span, double *counts, ka_snapshot *view);

/* Fill in what the channel's calibration, if it has one, means for a line. */
void ka_snapshot_calibration(ka_snapshot *view, const ka_channel *channel, double peak_ev);

#define KA_AWAITING_PULSES "waiting for enough pulses to learn from"

/* The hint that goes with a result: the view's, unless the fit has more to say. NULL for none. */
const char *ka_snapshot_hint(const ka_snapshot *view, const ka_result *result);

/* Views being added up. All zeros, with zeroed counts, is empty. */
typedef struct {
    ka_snapshot view;
    size_t channels, uncalibrated;
    double counts, count_variance, slope_variance;
} ka_snapshot_sum;

/* Add one view, and its `bins` counts times `weight`, to `sum` and `total`. An uncalibrated one is left out.
 */
void ka_snapshot_sum_add(ka_snapshot_sum *sum, double *total, const ka_snapshot *view, const double *counts,
                         size_t bins, double weight);
ka_snapshot ka_snapshot_sum_finish(const ka_snapshot_sum *sum);

/* NaN if the span has no length. */
double ka_snapshot_rate_hz(const ka_snapshot *view);

#endif
