/* The cuts and corrections of one pulse, shared by learning and applying so that the two cannot differ. */
#ifndef KA_CORRECT_H
#define KA_CORRECT_H

#include "calibrate/calibration.h"

#include <math.h>

/* Unlike fmin and fmax, this is inlined. NaN gives `low`. */
static inline double ka_clamp(double value, double low, double high)
{
    return value > low ? (value < high ? value : high) : low;
}

/* Exact for near times, and free of overflow for any. */
static inline double ka_elapsed_ns(int64_t from_ns, int64_t to_ns)
{
    return to_ns >= from_ns ? (double)((uint64_t)to_ns - (uint64_t)from_ns)
                            : -(double)((uint64_t)from_ns - (uint64_t)to_ns);
}

/* Set the baseline's three terms. Returns false if the baseline is cut. */
static inline bool ka_baseline_terms(const ka_cuts *cuts, double baseline, double terms[KA_TERM_COUNT])
{
    double offset = 0, quanta = 0;
    if (cuts->baseline_low < cuts->baseline_high) {
        offset = baseline - cuts->baseline_center;
        if (cuts->flux_quantum > 0) {
            quanta = ka_clamp(rint(offset / cuts->flux_quantum), cuts->quanta_low, cuts->quanta_high);
            offset -= quanta * cuts->flux_quantum;
        }
    }
    terms[KA_TERM_BASELINE] = offset;
    terms[KA_TERM_BASELINE_SQUARED] = offset * offset;
    terms[KA_TERM_QUANTA] = quanta;
    return cuts->baseline_low >= cuts->baseline_high ||
           (offset >= cuts->baseline_low && offset <= cuts->baseline_high);
}

static inline bool ka_residual_is_cut(const ka_cuts *cuts, double residual)
{
    return cuts->residual_limit > 0 && residual > cuts->residual_limit;
}

/* Set the phase's two terms. DASTARD's coefficient is the height times the delay, hence the ratio. */
static inline void ka_phase_terms(const ka_drift *drift, const ka_pulse *pulse, double terms[KA_TERM_COUNT])
{
    double phase = 0;
    if (drift->phase_reach > 0 && pulse->height != 0 && !isnan(pulse->phase))
        phase = ka_clamp((double)pulse->phase / pulse->height - drift->phase_center, -drift->phase_reach,
                         drift->phase_reach);
    terms[KA_TERM_PHASE] = phase;
    terms[KA_TERM_PHASE_SQUARED] = phase * phase;
}

static inline double ka_drift_in_time(const ka_drift *drift, int64_t time_ns)
{
    if (drift->knot_count == 0)
        return 0;
    size_t low = 0, high = drift->knot_count - 1;
    if (time_ns >= drift->knot_ns[high])
        return drift->knot_value[high];
    if (time_ns <= drift->knot_ns[low])
        return drift->knot_value[low];
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(time_ns < drift->knot_ns[middle] ? &high : &low) = middle;
    }
    double part = ka_elapsed_ns(drift->knot_ns[low], time_ns) /
                  ka_elapsed_ns(drift->knot_ns[low], drift->knot_ns[high]);
    return drift->knot_value[low] + part * (drift->knot_value[high] - drift->knot_value[low]);
}

/* What to add to the logarithm of the height. */
static inline double ka_drift_at(const ka_drift *drift, const double terms[KA_TERM_COUNT], int64_t time_ns)
{
    double sum = drift->offset + ka_drift_in_time(drift, time_ns);
    for (int term = 0; term < KA_TERM_COUNT; term++)
        sum += drift->coefficient[term] * terms[term];
    return sum;
}

#endif
