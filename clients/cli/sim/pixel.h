/* One simulated detector, and its readout. */
#ifndef KA_SIM_PIXEL_H
#define KA_SIM_PIXEL_H

#include "clients/cli/sim/options.h"
#include "kalpha.h"
#include "proto/dastard/summary.h"

typedef struct {
    double time_s; /* from the start */
    size_t detector;
    double energy_ev; /* with the detector's resolution */
    double true_ev;   /* what was absorbed */
    double fwhm_ev;   /* the resolution at that time */
    double gain;      /* the factor from the bias and the magnet */
    size_t bias_step;
} ka_photon;

typedef enum { KA_PIXEL_GOOD, KA_PIXEL_OUTLIER, KA_PIXEL_DEAD, KA_PIXEL_NOISY } ka_pixel_health;

enum { KA_WANDER_WAVES = 6 };

#define KA_RMS_PER_HEIGHT 0.36 /* a simulated pulse's RMS, over its filtered height */

typedef struct {
    ka_pixel_health health;
    double fwhm_ratio, rate_hz;
    bool tailed;
    double height, power; /* at Mn K-alpha, and its growth with energy there */
    double saturation;    /* Mn K-alpha's energy over the scale of a tanh; 0 for a power law */
    double baseline, swing, period_s[2], angle[2];
    double gain_per_baseline, drift_ev;
    double wander_per_s[KA_WANDER_WAVES], wander_angle[KA_WANDER_WAVES];
    double arrival_curvature, residual;
    double next_jump_s, flux_offset;
    size_t best_bias;
    double gain_per_bias; /* in its logarithm */
} ka_pixel;

/* `from_centre` is 1 at the array's rim. */
ka_pixel ka_pixel_make(const ka_sim_options *options, double from_centre, ka_random *random);

/* A trigger with no energy yet: its resolution and gain are those of that time. */
ka_photon ka_pixel_trigger(const ka_pixel *pixel, const ka_sim_options *options, double time_s);

/* What the readout makes of it; the time and the frame are left to the caller. */
ka_summary ka_pixel_read_out(ka_pixel *pixel, const ka_sim_options *options, const ka_photon *photon,
                             ka_random *random);

static inline double ka_between(ka_random *random, double low, double high)
{
    return low + (high - low) * ka_random_uniform(random);
}

#endif
