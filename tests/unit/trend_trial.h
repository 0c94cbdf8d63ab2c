/* A simulated channel in front of a trend, for the unit test and the benchmark. */
#ifndef KA_TREND_TRIAL_H
#define KA_TREND_TRIAL_H

#include "alerts/trend.h"
#include "proto/base/buffer.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { TRIAL_BINS = 280, TRIAL_QUANTILES = 65536 };

/* The bin at each quantile, so that a photon costs 16 random bits. */
typedef struct {
    uint16_t bin[TRIAL_QUANTILES];
} trial_spectrum;

typedef struct {
    double fwhm_ev, shift_ev, tail_fraction, background_share;
} trial_line;

typedef struct {
    ka_shape *shape;
    ka_fitter *fitter;
    ka_fit_options options;
    ka_random random;
    ka_trend *trend;
    ka_histogram slice;
    double counts[TRIAL_BINS];
    double slice_s, time_s;
} trial;

static inline void trial_restart(trial *t)
{
    ka_trend_destroy(t->trend);
    t->trend = ka_trend_new(TRIAL_BINS);
}

static inline trial *trial_new(const ka_line *line, uint64_t seed)
{
    trial *t = ka_allocate(1, sizeof *t);
    t->shape = ka_shape_new(line);
    t->fitter = ka_fitter_new(TRIAL_BINS);
    t->random = ka_random_seed(seed, 0);
    t->slice =
        (ka_histogram){line->low_ev, (line->high_ev - line->low_ev) / TRIAL_BINS, TRIAL_BINS, t->counts};
    t->slice_s = 10;
    t->time_s = 1.7e9;
    trial_restart(t);
    return t;
}

static inline void trial_destroy(trial *t)
{
    ka_trend_destroy(t->trend);
    ka_fitter_destroy(t->fitter);
    ka_shape_destroy(t->shape);
    free(t);
}

static inline void trial_tabulate(trial *t, trial_line line, trial_spectrum *spectrum)
{
    double value[KA_PARAMETER_COUNT] = {[KA_FWHM] = line.fwhm_ev,
                                        [KA_PEAK] = ka_shape_line(t->shape)->peak_ev + line.shift_ev,
                                        [KA_SIGNAL] = 1,
                                        [KA_SCALE] = 1,
                                        [KA_TAIL_FRACTION] = line.tail_fraction,
                                        [KA_TAIL_TAU] = 8};
    double expected[TRIAL_BINS], total = 0, below = 0;
    if (!ka_model(t->fitter, t->shape, &t->slice, value, expected))
        abort();
    for (size_t bin = 0; bin < TRIAL_BINS; bin++)
        total += expected[bin];
    size_t at = 0;
    for (size_t bin = 0; bin < TRIAL_BINS; bin++) {
        below += (1 - line.background_share) * expected[bin] / total + line.background_share / TRIAL_BINS;
        while (at < TRIAL_QUANTILES && (double)at + 0.5 < below * TRIAL_QUANTILES)
            spectrum->bin[at++] = (uint16_t)bin;
    }
}

static inline void trial_expose(trial *t, const trial_spectrum *spectrum, double mean_counts)
{
    uint64_t bits = 0;
    for (long i = 0, count = (long)ka_random_poisson(&t->random, mean_counts); i < count; i++) {
        bits = i % 4 ? bits >> 16 : ka_random_bits(&t->random);
        t->counts[spectrum->bin[bits & 0xffff]]++;
    }
}

/* Close the slice. Returns whether the channel is now degraded. */
static inline bool trial_close(trial *t)
{
    t->time_s += t->slice_s;
    ka_trend_add(t->trend, t->fitter, t->shape, &t->options, &t->slice, (int64_t)(t->time_s * 1e9));
    memset(t->counts, 0, sizeof t->counts);
    return ka_trend_get(t->trend).degraded;
}

/* Run for a time. Returns how many alerts were raised. */
static inline int trial_run(trial *t, const trial_spectrum *spectrum, double rate_hz, double span_s)
{
    int raised = 0;
    bool was = ka_trend_get(t->trend).degraded;
    for (long slices = lround(span_s / t->slice_s); slices > 0; slices--) {
        trial_expose(t, spectrum, rate_hz * t->slice_s);
        bool is = trial_close(t);
        raised += is && !was;
        was = is;
    }
    return raised;
}

/* Step at a random moment of the next slice. Returns the seconds until the alert; infinity past `most_s`. */
static inline double trial_step(trial *t, const trial_spectrum *before, const trial_spectrum *after,
                                double rate_hz, double most_s)
{
    double waited_s = ka_random_uniform(&t->random) * t->slice_s;
    trial_expose(t, before, rate_hz * (t->slice_s - waited_s));
    trial_expose(t, after, rate_hz * waited_s);
    while (!trial_close(t)) {
        waited_s += t->slice_s;
        if (waited_s > most_s)
            return INFINITY;
        trial_expose(t, after, rate_hz * t->slice_s);
    }
    return waited_s;
}

#endif
