#include "clients/cli/sim/pixel.h"

#include <math.h>

enum { FLUX_QUANTUM = 4096, PRESAMPLES = 256, SAMPLES = 1024 };

static const double MN_KALPHA_EV = 5898.8, FLUX_JUMP_PERIOD_S = 300;
static const double WANDER_S = 100; /* the correlation time */
/* The most that the logarithm of a gain changes over a scan: 15% at each of five biases. */
static const double SCAN_GAIN = 0.56;
static const double BASELINE_PER_GAIN = -3000;

/* The x at which d ln(tanh x) / d ln x, or 2x / sinh 2x, is `power`. */
static double tanh_scale(double power)
{
    double low = 0, high = 4;
    while (high - low > 1e-9) {
        double x = (low + high) / 2;
        *(2 * x / sinh(2 * x) > power ? &low : &high) = x;
    }
    return high;
}

ka_pixel ka_pixel_make(const ka_sim_options *options, double from_centre, ka_random *random)
{
    ka_pixel made = {.fwhm_ratio = exp(0.06 * ka_random_normal(random))};
    made.rate_hz = options->rate_hz * (1.2 - 0.4 * from_centre * from_centre);
    made.rate_hz *= exp(0.05 * ka_random_normal(random));
    if (options->uniform)
        made = (ka_pixel){.fwhm_ratio = 1, .rate_hz = options->rate_hz};
    made.height = 8000 * pow(10, ka_between(random, -0.25, 0.25));
    made.power = ka_between(random, 0.75, 0.98);
    made.baseline = ka_between(random, 5000, 12000);
    made.swing = ka_between(random, 10, 40);
    for (size_t i = 0; i < 2; i++) {
        made.period_s[i] = i ? ka_between(random, 20, 60) : ka_between(random, 200, 900);
        made.angle[i] = ka_between(random, 0, 2 * M_PI);
    }
    made.drift_ev = options->drift_ev * ka_between(random, 0.2, 1);
    made.gain_per_baseline = -made.power * made.drift_ev / MN_KALPHA_EV / made.swing;
    made.arrival_curvature = ka_between(random, -1, 1) * (options->arrival_time ? 1e-3 : 0);
    made.residual = ka_between(random, 6, 12);
    bool jumps = ka_random_uniform(random) < 0.2 && options->flux_jumps;
    made.next_jump_s = FLUX_JUMP_PERIOD_S * ka_random_exponential(random) + (jumps ? 0 : INFINITY);
    made.tailed = ka_random_uniform(random) < options->tail_pixels;
    made.saturation = options->saturation ? tanh_scale(made.power) : 0;
    for (size_t i = 0; i < KA_WANDER_WAVES; i++) {
        made.wander_per_s[i] = ka_random_normal(random) / WANDER_S;
        made.wander_angle[i] = ka_between(random, 0, 2 * M_PI);
    }
    made.gain_per_bias = ka_between(random, 0, SCAN_GAIN) / fmax((double)options->schedule.biases - 1, 4);
    return made;
}

ka_photon ka_pixel_trigger(const ka_pixel *pixel, const ka_sim_options *options, double time_s)
{
    const ka_schedule *schedule = &options->schedule;
    size_t bias = ka_schedule_bias(schedule, time_s);
    double fwhm_ev = time_s < schedule->change_at_s ? options->fwhm_ev : options->change_fwhm_ev;
    double detuned = fabs((double)bias - (double)pixel->best_bias);
    return (ka_photon){.time_s = time_s,
                       .fwhm_ev = fwhm_ev * pixel->fwhm_ratio + options->scan_cost_ev * detuned,
                       .gain = exp(-pixel->gain_per_bias * (double)bias) *
                               ka_schedule_magnet_gain(schedule, time_s),
                       .bias_step = bias};
}

/* The height, over that of Mn K-alpha. */
static double response(const ka_pixel *pixel, double energy_ev)
{
    double x = pixel->saturation;
    return x > 0 ? tanh(x * energy_ev / MN_KALPHA_EV) / tanh(x) : pow(energy_ev / MN_KALPHA_EV, pixel->power);
}

/* What moves Mn K-alpha, and does not show in the baseline. */
static double hidden_ev(const ka_pixel *pixel, const ka_sim_options *options, double time_s, double arrival)
{
    double wander = 0;
    for (size_t i = 0; options->wander_ev > 0 && i < KA_WANDER_WAVES; i++)
        wander += sqrt(2.0 / KA_WANDER_WAVES) * cos(pixel->wander_per_s[i] * time_s + pixel->wander_angle[i]);
    return options->wander_ev * wander + options->arrival_ev * sqrt(48) * (fabs(arrival) - 0.25);
}

ka_summary ka_pixel_read_out(ka_pixel *pixel, const ka_sim_options *options, const ka_photon *photon,
                             ka_random *random)
{
    if (photon->time_s > pixel->next_jump_s) {
        pixel->flux_offset = pixel->flux_offset != 0      ? 0
                             : ka_random_bits(random) % 2 ? FLUX_QUANTUM
                                                          : -FLUX_QUANTUM;
        pixel->next_jump_s += FLUX_JUMP_PERIOD_S * ka_random_exponential(random);
    }
    /* The bath's temperature moves baseline and gain together. The two waves have an rms of `swing`. */
    double turn = 2 * M_PI * photon->time_s;
    double shift = pixel->swing * (1.3 * sin(turn / pixel->period_s[0] + pixel->angle[0]) +
                                   0.55 * sin(turn / pixel->period_s[1] + pixel->angle[1])) +
                   0.5 * ka_random_normal(random);
    double arrival = ka_between(random, -0.5, 0.5);
    double height = pixel->height * photon->gain * response(pixel, photon->energy_ev) *
                    (1 + pixel->power * hidden_ev(pixel, options, photon->time_s, arrival) / MN_KALPHA_EV) *
                    (1 + pixel->gain_per_baseline * shift) *
                    (1 + pixel->arrival_curvature * (arrival * arrival - 1.0 / 12));
    double residual = pixel->residual * (1 + 0.04 * ka_random_normal(random));
    residual *= photon->time_s < options->schedule.change_at_s ? 1 : options->change_residual;
    shift += BASELINE_PER_GAIN * (photon->gain - 1);
    if (ka_random_uniform(random) < options->pile_up) {
        /* A second pulse later in the record, or the tail of an earlier one under the baseline. */
        double intruder = pixel->height * pow(10, ka_between(random, -2, 0));
        bool earlier = ka_random_uniform(random) < 0.4;
        height += (earlier ? -0.05 : 0.5) * intruder;
        shift += earlier ? 0.2 * intruder : 0;
        residual = hypot(residual, (earlier ? 0.05 : 0.3) * intruder);
    }
    /* Beside an optimal filter, the pulse RMS is the noisier height. */
    double rms = KA_RMS_PER_HEIGHT *
                 (height + (options->projectors ? 2e-4 * pixel->height * ka_random_normal(random) : 0));
    if (options->whole_heights) {
        height = round(height);
        rms = round(rms);
    }
    return (ka_summary){.index = (uint16_t)photon->detector,
                        .presamples = PRESAMPLES,
                        .samples = SAMPLES,
                        .pretrig_mean = (float)(pixel->baseline + pixel->flux_offset + shift),
                        .peak_value = (float)(height + pixel->residual * ka_random_normal(random)),
                        .pulse_rms = (float)rms,
                        .pulse_average = (float)(0.23 * height + 0.5 * ka_random_normal(random)),
                        .residual = options->projectors ? (float)residual : 0,
                        .filtered = options->projectors,
                        .phase = arrival * height,
                        .filt_value = height};
}
