#include "clients/cli/sim/record_maker.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdlib.h>

/* Records take their noise from anywhere in one long stretch, which is far faster than drawing it. */
enum { SAMPLES = 1024, PRESAMPLES = 256, NOISE_SAMPLES = 1 << 20 };

static const float PERIOD_S = 4e-6F;
static const double RISE_SAMPLES = 3, DECAY_SAMPLES = 110, DECAY_PER_ENERGY = 0.1;
/* A unit of white noise, and slow noise of this variance and this correlation from sample to sample. */
static const double SLOW_VARIANCE = 1, SLOW_CORRELATION = 0.9;

typedef struct {
    double slowness;
    double sigma; /* of the ideal filter's relative height, for a unit of noise and of height */
    double gain;  /* what the longer decay adds to its d ln height / d ln energy */
} ideal_filter;

struct ka_record_maker {
    ideal_filter *ideals; /* each detector's, at its latest bias */
    uint16_t samples[SAMPLES];
    float noise[NOISE_SAMPLES];
};

ka_record_maker *ka_record_maker_new(size_t detectors, ka_random *random)
{
    ka_record_maker *maker = ka_allocate(1, sizeof *maker);
    maker->ideals = ka_allocate(detectors, sizeof *maker->ideals);
    double slow = 0, kick = sqrt(SLOW_VARIANCE * (1 - SLOW_CORRELATION * SLOW_CORRELATION));
    for (size_t i = 0; i < NOISE_SAMPLES; i++) {
        slow = SLOW_CORRELATION * slow + kick * ka_random_normal(random);
        maker->noise[i] = (float)(slow + ka_random_normal(random));
    }
    return maker;
}

void ka_record_maker_destroy(ka_record_maker *maker)
{
    if (maker)
        free(maker->ideals);
    free(maker);
}

/* Add a pulse that begins at `start`, which may lie before the record. */
static void add_pulse(double *x, double height, double start, double decay_samples)
{
    double first = fmax(ceil(start), 0);
    double unrisen = exp((start - first) / RISE_SAMPLES),
           left = height * exp((start - first) / decay_samples);
    double rise = exp(-1 / RISE_SAMPLES), decay = exp(-1 / decay_samples);
    for (size_t i = (size_t)first; i < SAMPLES; i++) {
        x[i] += (1 - unrisen) * (1 - unrisen) * left;
        unrisen *= rise;
        left *= decay;
    }
}

static double decay_of(double slowness, double energy_ratio)
{
    return DECAY_SAMPLES * slowness * (1 + DECAY_PER_ENERGY * (fmin(energy_ratio, 10) - 1));
}

/* Kalman's filter leaves of the noise its innovations, which are white. */
static void whiten(double *x)
{
    double slow = 0, variance = SLOW_VARIANCE, memory = SLOW_CORRELATION * SLOW_CORRELATION;
    for (size_t i = 0; i < SAMPLES; i++) {
        double surprise = x[i] - slow, gain = variance / (variance + 1);
        x[i] = surprise / sqrt(variance + 1);
        slow = SLOW_CORRELATION * (slow + gain * surprise);
        variance = memory * variance * (1 - gain) + SLOW_VARIANCE * (1 - memory);
    }
}

static double dot(const double *a, const double *b)
{
    double sum = 0;
    for (size_t i = 0; i < SAMPLES; i++)
        sum += a[i] * b[i];
    return sum;
}

/* The filter that knows the shape and the noise, and is blind to the baseline and the arrival time. It is
 * worked out in another way than the daemon's, which it is there to check. */
static ideal_filter ideal_for(double slowness)
{
    enum { LEVEL, BY_TIME, PULSE, BY_ENERGY, TERMS };
    const double step = 0.01, decay = decay_of(slowness, 1);
    double terms[TERMS][SAMPLES] = {0};
    for (size_t i = 0; i < SAMPLES; i++)
        terms[LEVEL][i] = 1;
    add_pulse(terms[PULSE], 1, PRESAMPLES, decay);
    for (int side = -1; side <= 1; side += 2) {
        add_pulse(terms[BY_TIME], side, PRESAMPLES + side * 0.25, decay);
        add_pulse(terms[BY_ENERGY], side / (2 * step), PRESAMPLES, decay_of(slowness, 1 + side * step));
    }
    for (size_t k = 0; k < TERMS; k++) {
        whiten(terms[k]);
        for (size_t j = 0; j < k && j < PULSE; j++) {
            double overlap = dot(terms[k], terms[j]) / dot(terms[j], terms[j]);
            for (size_t i = 0; i < SAMPLES; i++)
                terms[k][i] -= overlap * terms[j][i];
        }
    }
    double norm = dot(terms[PULSE], terms[PULSE]);
    return (ideal_filter){slowness, 1 / sqrt(norm), dot(terms[BY_ENERGY], terms[PULSE]) / norm};
}

ka_pulse_record ka_record_maker_draw(ka_record_maker *maker, const ka_sim_pulse *pulse, ka_random *random)
{
    ideal_filter *ideal = &maker->ideals[pulse->detector];
    if (ideal->slowness != pulse->slowness)
        *ideal = ideal_for(pulse->slowness);
    double x[SAMPLES] = {0};
    add_pulse(x, pulse->height, PRESAMPLES + pulse->arrival, decay_of(pulse->slowness, pulse->energy_ratio));
    if (pulse->piled_up)
        add_pulse(x, pulse->line_height * pow(10, -2 * ka_random_uniform(random)),
                  (SAMPLES + PRESAMPLES) * ka_random_uniform(random) - PRESAMPLES,
                  decay_of(pulse->slowness, 1));
    double loudness =
        pulse->relative_sigma * (pulse->power + ideal->gain) * pulse->line_height / ideal->sigma;
    const float *noise = maker->noise + ka_random_bits(random) % (NOISE_SAMPLES - SAMPLES);
    for (size_t i = 0; i < SAMPLES; i++) {
        float sample = (float)(pulse->baseline + x[i] + loudness * noise[i] + 0.5);
        maker->samples[i] = (uint16_t)(sample < 0 ? 0 : sample > UINT16_MAX ? UINT16_MAX : sample);
    }
    return (ka_pulse_record){.form = {SAMPLES, PRESAMPLES, false, PERIOD_S}, .samples = maker->samples};
}
