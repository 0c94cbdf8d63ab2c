/* A simulated detector for the calibration's tests. It draws each photon from the line's components. */
#ifndef KA_TEST_DETECTOR_H
#define KA_TEST_DETECTOR_H

#include "calibrate/calibration.h"

enum { MAX_SOURCES = 6 };

typedef struct {
    const char *line; /* NULL ends the list */
    double weight;
} source;

/* Drifts are given by the rms, in eV, that they would add to a line at 5,900 eV. Zero leaves a flaw out. */
typedef struct {
    ka_random random;
    source sources[MAX_SOURCES]; /* a K-alpha line brings its K-beta */
    double beta_ratio, continuum_weight, noise_weight;
    double fwhm_ev, tail_fraction;
    double height, power;                   /* at 5,900 eV */
    bool saturating;                        /* the power falls with energy */
    double baseline_drift_ev, drift_growth; /* the latter is the drift's power of energy */
    double baseline_memory;                 /* in pulses; 0 for independent baselines */
    double time_drift_ev, time_period;      /* a sine, with its period in pulses */
    double phase_drift_ev;
    double flux_quantum, flux_chance;
    double pileup;
    double residual_growth; /* the residual's power of energy */
    bool no_baseline, no_residual, no_phase;

    size_t drawn;
    double wander, baseline_offset;
} detector;

/* A plain detector of 3 eV under 55Fe, with 5% pile-up and no drift. */
detector detector_plain(uint64_t seed, uint64_t stream);

/* One of a wide range: gain over a factor of 10, power 0.7 to 1, 2 to 5 eV, drift of either sign that
 * widens the line up to 10 times, and flux jumps in a quarter. */
detector detector_varied(uint64_t seed, uint64_t stream);

/* Draw pulses, 10 a second. */
void detector_draw(detector *d, ka_pulse *pulses, size_t count);

/* How many pulses hold this many clean photons of the first source, on average. */
size_t detector_pulses_for(const detector *d, double photons);

/* The height of an energy, with no drift. */
double detector_height(const detector *d, double energy_ev);

/* Fit a line to pulses as the daemon would. */
ka_result fit_pulses(const ka_calibration *calibration, const ka_shape *shape, const ka_pulse *pulses,
                     size_t count);

#endif
