/* One channel's counts in one step, and their stored form.
 *
 * Little-endian: f64 low_ev, bin_width_ev; u32 bins; u8 height; u8 flags (from_pulses, assumed, contested,
 * lone, from the lowest bit); i64 start_ns, end_ns; f32 slope_error, spread_ev2, drift_ev; f64
 * gain; the hint and a NUL. Then varints: events, cut, and for each bin that is not empty, the empty bins
 * before it and its count. The widened bins follow the usual ones. */
#ifndef KA_STEP_HISTOGRAM_H
#define KA_STEP_HISTOGRAM_H

#include "channel/snapshot.h"

typedef struct {
    ka_snapshot snapshot;
    double gain;             /* height for each eV at the line; NaN for energies */
    ka_histogram bins, wide; /* with no counts */
    double *counts;          /* in `bins`, and then in `wide` */
} ka_step_histogram;

/* An empty one, in the first line's bins. */
ka_step_histogram ka_step_histogram_new(const ka_binning *binning, int64_t channel);
void ka_step_histogram_free(ka_step_histogram *histogram);

/* A ka_event_visitor, whose context is the histogram. */
void ka_step_histogram_count(void *context, int64_t time_ns, double energy_ev, bool cut);

/* Say which calibration its counts are under. */
void ka_step_histogram_calibrated(ka_step_histogram *histogram, const ka_calibration *calibration,
                                  double peak_ev);

/* Add another of the same channel and bins. */
void ka_step_histogram_pool(ka_step_histogram *into, const ka_step_histogram *other);

/* Its snapshot and counts in the usual bins, or in the widened. */
const double *ka_step_histogram_view(const ka_step_histogram *histogram, bool wide, ka_snapshot *snapshot);

void ka_step_histogram_encode(const ka_step_histogram *histogram, ka_buffer *out);

/* Fill a histogram that has its bins. Returns false, and leaves it empty, if the bytes are malformed or were
 * counted in other bins. */
bool ka_step_histogram_decode(ka_step_histogram *histogram, const void *bytes, size_t size);

#endif
