/* The cuts and corrections of one pulse, shared by learning and applying so that the two cannot differ. */
#ifndef KA_CORRECT_H
#define KA_CORRECT_H

#include "calibrate/calibration.h"

#include <float.h>
#include <math.h>
#include <string.h>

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

/* A pulse's residual over the noise level of its time. */
static inline double ka_level_residual(const ka_cuts *cuts, const ka_pulse *pulse)
{
    size_t at = cuts->level_count;
    while (at > 1 && pulse->time_ns < cuts->level_ns[at - 1])
        at--;
    return at ? pulse->residual / cuts->level[at - 1] : pulse->residual;
}

static inline bool ka_residual_is_cut(double limit, double residual)
{
    return (limit > 0 && residual > limit) || residual == INFINITY;
}

/* The height, the right way up. A whole number is moved by up to a half, by a hash of the pulse, so that its
 * spikes cannot beat against the bins. */
static inline double ka_height_of(const ka_calibration *calibration, const ka_pulse *pulse)
{
    double height = calibration->inverted ? -pulse->height : pulse->height;
    if (!calibration->whole_heights)
        return height;
    uint32_t bits[2];
    memcpy(&bits[0], &pulse->height, sizeof *bits);
    memcpy(&bits[1], &pulse->baseline, sizeof *bits);
    ka_random random = ka_random_seed((uint64_t)pulse->time_ns, (uint64_t)bits[0] << 32 | bits[1]);
    return height + ka_random_uniform(&random) - 0.5;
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

/* How many pieces along the curve a phase lies, short of its very end. */
static inline double ka_phase_place(const ka_phase_curve *curve, double phase)
{
    return ka_clamp((phase - curve->low) / (curve->high - curve->low), 0, 1 - DBL_EPSILON) *
           (curve->count - 1);
}

static inline double ka_drift_in_phase(const ka_phase_curve *curve, double phase)
{
    if (curve->count == 0)
        return 0;
    double place = ka_phase_place(curve, phase);
    const float *value = &curve->value[(size_t)place];
    return value[0] + (place - floor(place)) * (value[1] - value[0]);
}

/* What to add to the logarithm of the height. */
static inline double ka_drift_at(const ka_drift *drift, const double terms[KA_TERM_COUNT], int64_t time_ns)
{
    double sum = drift->offset + ka_drift_in_time(drift, time_ns) +
                 ka_drift_in_phase(&drift->phase_curve, terms[KA_TERM_PHASE]);
    for (int term = 0; term < KA_TERM_COUNT; term++)
        sum += drift->coefficient[term] * terms[term];
    return sum;
}

/* The point of the scale that is nearest to a corrected height. */
static inline size_t ka_nearest_anchor(const ka_calibration *calibration, double height)
{
    const ka_anchor *anchors = calibration->anchors;
    size_t nearest = 0;
    for (size_t i = 1; i < calibration->anchor_count; i++)
        nearest += height * height > anchors[i - 1].height * anchors[i].height;
    return nearest;
}

/* What that point adds to ka_drift_at. */
static inline double ka_further_drift(const ka_anchor *anchor, const double terms[KA_TERM_COUNT])
{
    double sum = 0;
    for (int term = 0; term < KA_TERM_COUNT; term++)
        sum += anchor->coefficient[term] * terms[term];
    return sum;
}

#endif
