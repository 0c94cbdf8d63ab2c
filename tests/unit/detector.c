#include "detector.h"

#include "measure/measure.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REFERENCE_EV 5900.0
#define BASELINE_RMS 30.0

detector detector_plain(uint64_t seed, uint64_t stream)
{
    return (detector){.random = ka_random_seed(seed, stream),
                      .sources = {{"MnKAlpha", 1}},
                      .beta_ratio = 0.135,
                      .fwhm_ev = 3,
                      .height = 9000,
                      .power = 0.85,
                      .baseline_memory = 300,
                      .pileup = 0.05};
}

static double between(detector *d, double low, double high)
{
    return low + (high - low) * ka_random_uniform(&d->random);
}

detector detector_varied(uint64_t seed, uint64_t stream)
{
    detector d = detector_plain(seed, stream);
    d.height = 3000 * pow(10, between(&d, 0, 1));
    d.power = between(&d, 0.7, 1);
    d.fwhm_ev = between(&d, 2, 5);
    d.beta_ratio = between(&d, 0.11, 0.2);
    d.continuum_weight = between(&d, 0, 0.3);
    double widening = between(&d, 1, 10);
    d.baseline_drift_ev = copysign(d.fwhm_ev / 2.355 * sqrt(widening * widening - 1), between(&d, -1, 1));
    d.baseline_memory = between(&d, 0, 1) < 0.3 ? 0 : between(&d, 20, 600);
    d.flux_quantum = 4096;
    d.flux_chance = between(&d, 0, 1) < 0.25 ? 0.001 : 0;
    d.residual_growth = between(&d, 0, 1);
    return d;
}

double detector_height(const detector *d, double energy_ev)
{
    double x = energy_ev / REFERENCE_EV;
    return d->height * (d->saturating ? x / (d->power + (1 - d->power) * x) : pow(x, d->power));
}

typedef struct {
    const ka_line *lines[2 * MAX_SOURCES];
    double weights[2 * MAX_SOURCES], total;
    size_t count;
} spectrum;

static spectrum list_lines(const detector *d)
{
    spectrum list = {.total = d->continuum_weight + d->noise_weight};
    for (const source *s = d->sources; s < d->sources + MAX_SOURCES && s->line; s++) {
        char beta[KA_LINE_NAME_SIZE];
        snprintf(beta, sizeof beta, "%.*sKBeta", (int)strcspn(s->line, "K"), s->line);
        const ka_line *lines[] = {ka_line_find(s->line), ka_line_find(beta)};
        for (int i = 0; i < 2 && lines[i]; i++) {
            list.lines[list.count] = lines[i];
            list.total += list.weights[list.count++] = s->weight * (i ? d->beta_ratio : 1);
        }
    }
    return list;
}

size_t detector_pulses_for(const detector *d, double photons)
{
    return (size_t)(photons * list_lines(d).total / d->sources[0].weight / (1 - d->pileup));
}

/* Returns 0 for a noise trigger. */
static double draw_energy(detector *d, const spectrum *list)
{
    double pick = between(d, 0, list->total);
    for (size_t i = 0; i < list->count; i++) {
        pick -= list->weights[i];
        if (pick < 0) {
            double tail_ev = between(d, 0, 1) < d->tail_fraction ? 15 * ka_random_exponential(&d->random) : 0;
            return fmax(ka_line_draw(list->lines[i], d->fwhm_ev, &d->random) - tail_ev, 1);
        }
    }
    return pick < d->continuum_weight ? 300 + 10000 * between(d, 0, 1) * between(d, 0.3, 1) : 0;
}

static ka_pulse draw_pulse(detector *d, const spectrum *list)
{
    ka_random *random = &d->random;
    double kept = d->drawn && d->baseline_memory > 0 ? exp(-1 / d->baseline_memory) : 0;
    d->wander = kept * d->wander + sqrt(1 - kept * kept) * ka_random_normal(random);
    if (between(d, 0, 1) < d->flux_chance)
        d->baseline_offset += copysign(d->flux_quantum, between(d, -1, 1));
    double energy_ev = draw_energy(d, list), x = energy_ev / REFERENCE_EV, delay = between(d, -1, 1);
    double drift_ev = d->baseline_drift_ev * d->wander * pow(x, d->drift_growth) +
                      d->phase_drift_ev * (delay * delay - 1.0 / 3) / 0.298;
    if (d->time_period > 0)
        drift_ev += d->time_drift_ev * M_SQRT2 * sin(2 * M_PI * (double)d->drawn / d->time_period);
    double height = energy_ev > 0 ? detector_height(d, energy_ev) * (1 + d->power * drift_ev / REFERENCE_EV)
                                  : d->height * 0.001 * (1 + ka_random_normal(random));
    double baseline = 8000 + d->baseline_offset + BASELINE_RMS * d->wander;
    double residual = 20 * pow(0.2 + x, d->residual_growth) * (1 + 0.04 * ka_random_normal(random));
    if (between(d, 0, 1) < d->pileup) {
        double size = ka_random_exponential(random);
        residual *= 2 + 20 * size;
        if (between(d, 0, 1) < 0.5) { /* on the tail of the pulse before */
            baseline += 300 * size;
            height *= 1 - 0.01 * size;
        } else {
            height *= 1 + 0.2 * size * size;
        }
    }
    return (ka_pulse){.time_ns = 1700000000000000000 + 100000000 * (int64_t)d->drawn++,
                      .height = (float)height,
                      .baseline = d->no_baseline ? NAN : (float)baseline,
                      .residual = d->no_residual ? NAN : (float)residual,
                      .phase = d->no_phase ? NAN : (float)(0.1 * delay * height)};
}

void detector_draw(detector *d, ka_pulse *pulses, size_t count)
{
    spectrum list = list_lines(d);
    for (size_t i = 0; i < count; i++)
        pulses[i] = draw_pulse(d, &list);
}

ka_result fit_pulses(const ka_calibration *calibration, const ka_shape *shape, const ka_pulse *pulses,
                     size_t count)
{
    const ka_line *line = ka_shape_line(shape);
    size_t bins = (size_t)lrint((line->high_ev - line->low_ev) / line->bin_width_ev);
    double *counts = calloc(bins, sizeof *counts);
    ka_fitter *fitter = ka_fitter_new(bins);
    if (!counts || !fitter)
        abort();
    for (size_t i = 0; i < count; i++) {
        double energy_ev = 0;
        if (pulses[i].time_ns < calibration->since_ns ||
            ka_calibration_apply(calibration, &pulses[i], &energy_ev) != KA_PULSE_GOOD)
            continue;
        double bin = (energy_ev - line->low_ev) / line->bin_width_ev;
        if (bin >= 0 && bin < (double)bins)
            counts[(size_t)bin]++;
    }
    ka_fit_setup setup = {.shape = shape, .bins = {line->low_ev, line->bin_width_ev, bins, NULL}};
    ka_fit_spec_init(&setup.spec);
    setup.spec.line = *line;
    ka_conditions conditions = {0};
    ka_conditions_of_calibration(&conditions, calibration, line->peak_ev);
    ka_measurement measurement;
    ka_measure(&setup, fitter, &conditions, counts, &measurement);
    ka_fitter_destroy(fitter);
    free(counts);
    return measurement.fit;
}
