#include "clients/cli/sim/simulator.h"

#include "kalpha.h"

#include <math.h>
#include <stdlib.h>

enum { FLUX_QUANTUM = 4096, PRESAMPLES = 256, SAMPLES = 1024, LINES = 4 };

static const double BACKGROUND_SHARE = 0.08, K_BETA_RATIO = 0.135, COPPER_RATIO = 1.5, MN_KALPHA_EV = 5898.8;
static const double FAULTY_SHARE = 0.0125, OUTLIER_SHARE = 0.025, DEAD_RATE_HZ = 0.5,
                    FLUX_JUMP_PERIOD_S = 300;

typedef enum { GOOD, OUTLIER, DEAD, NOISY } health;

typedef struct {
    health health;
    double fwhm_ratio, rate_hz;
    double height, power; /* at Mn K-alpha, and its growth with energy */
    double baseline, swing, period_s[2], angle[2];
    double gain_per_baseline, drift_ev;
    double arrival_curvature, residual;
    double next_jump_s, flux_offset;
} pixel;

struct ka_simulator {
    ka_sim_options options;
    ka_random photons, readout;
    const ka_line *lines[LINES];
    double line_odds[LINES]; /* cumulative */
    ka_detector *detectors;
    pixel *pixels;
    double *rates_hz; /* cumulative */
    double time_s;
};

static double between(ka_random *random, double low, double high)
{
    return low + (high - low) * ka_random_uniform(random);
}

static double radius(const ka_detector *place)
{
    return hypot(place->x - 0.5, place->y - 0.5);
}

static double bearing(const ka_detector *place)
{
    return atan2(place->y - 0.5, place->x - 0.5);
}

static int in_order(double first_a, double first_b, double second_a, double second_b)
{
    double difference = first_a != first_b ? first_a - first_b : second_a - second_b;
    return (difference > 0) - (difference < 0);
}

static int by_radius(const void *a, const void *b)
{
    return in_order(radius(a), radius(b), bearing(a), bearing(b));
}

static int by_bearing(const void *a, const void *b)
{
    return in_order(bearing(a), bearing(b), radius(a), radius(b));
}

/* A round array on a square grid. The wiring leaves at the rim, so each column reads one wedge. */
static ka_detector *lay_out(const ka_sim_options *options)
{
    size_t count = options->channels, side = 2 * (size_t)ceil(sqrt((double)count / M_PI) + 1);
    ka_detector *places = ka_allocate(side * side, sizeof *places);
    int corner = 1 - (int)(side / 2);
    for (size_t i = 0; i < side * side; i++)
        places[i] = (ka_detector){.x = corner + (int)(i % side), .y = corner + (int)(i / side)};
    qsort(places, side * side, sizeof *places, by_radius);
    qsort(places, count, sizeof *places, by_bearing);
    for (size_t first = 0; first < count; first += options->column_size) {
        size_t left = count - first;
        qsort(places + first, left < options->column_size ? left : options->column_size, sizeof *places,
              by_radius);
    }
    return places;
}

static pixel make_pixel(const ka_sim_options *options, double from_centre, ka_random *random)
{
    pixel made = {.fwhm_ratio = exp(0.06 * ka_random_normal(random))};
    made.rate_hz = options->rate_hz * (1.2 - 0.4 * from_centre * from_centre);
    made.rate_hz *= exp(0.05 * ka_random_normal(random));
    if (options->uniform)
        made = (pixel){.fwhm_ratio = 1, .rate_hz = options->rate_hz};
    made.height = 8000 * pow(10, between(random, -0.25, 0.25));
    made.power = between(random, 0.75, 0.98);
    made.baseline = between(random, 5000, 12000);
    made.swing = between(random, 10, 40);
    for (size_t i = 0; i < 2; i++) {
        made.period_s[i] = i ? between(random, 20, 60) : between(random, 200, 900);
        made.angle[i] = between(random, 0, 2 * M_PI);
    }
    made.drift_ev = options->drift_ev * between(random, 0.2, 1);
    made.gain_per_baseline = -made.power * made.drift_ev / MN_KALPHA_EV / made.swing;
    made.arrival_curvature = between(random, -1, 1) * (options->arrival_time ? 1e-3 : 0);
    made.residual = between(random, 6, 12);
    bool jumps = ka_random_uniform(random) < 0.2 && options->flux_jumps;
    made.next_jump_s = FLUX_JUMP_PERIOD_S * ka_random_exponential(random) + (jumps ? 0 : INFINITY);
    return made;
}

/* Give a share of the good channels another health. */
static void afflict(ka_simulator *simulator, health fault, double share, ka_random *random)
{
    size_t count = simulator->options.channels;
    for (size_t left = (size_t)(share * (double)count); count && left;) {
        pixel *victim = &simulator->pixels[ka_random_bits(random) % count];
        if (victim->health != GOOD)
            continue;
        victim->health = fault;
        victim->fwhm_ratio *= between(random, 1.4, 2.4);
        if (fault == DEAD)
            victim->rate_hz = fmin(DEAD_RATE_HZ, victim->rate_hz);
        left--;
    }
}

static void add_faults(ka_simulator *simulator)
{
    const ka_sim_options *options = &simulator->options;
    ka_random random = ka_random_seed(options->seed, 2);
    size_t columns = (options->channels + options->column_size - 1) / options->column_size;
    for (size_t column = 0, worst = ka_random_bits(&random) % columns; column < columns; column++) {
        double ratio = column == worst && columns >= 4 ? 1.25 : exp(0.02 * ka_random_normal(&random));
        for (size_t i = column * options->column_size;
             i < options->channels && i < (column + 1) * options->column_size; i++)
            simulator->pixels[i].fwhm_ratio *= ratio;
    }
    afflict(simulator, DEAD, FAULTY_SHARE, &random);
    afflict(simulator, NOISY, FAULTY_SHARE, &random);
    afflict(simulator, OUTLIER, OUTLIER_SHARE, &random);
}

ka_simulator *ka_simulator_new(const ka_sim_options *options)
{
    size_t count = options->channels;
    ka_simulator *simulator = ka_allocate(1, sizeof *simulator);
    *simulator = (ka_simulator){.options = *options,
                                .photons = ka_random_seed(options->seed, 0),
                                .readout = ka_random_seed(options->seed, 1),
                                .detectors = lay_out(options),
                                .pixels = ka_allocate(count, sizeof(pixel)),
                                .rates_hz = ka_allocate(count, sizeof(double))};
    static const char *const names[LINES] = {"MnKAlpha", "MnKBeta", "CuKAlpha", "CuKBeta"};
    for (size_t i = 0; i < LINES; i++) {
        double odds = (i % 2 ? K_BETA_RATIO : 1) * (i < 2 ? 1 : options->copper ? COPPER_RATIO : 0);
        simulator->lines[i] = ka_line_find(names[i]);
        simulator->line_odds[i] = odds + (i ? simulator->line_odds[i - 1] : 0);
    }
    for (size_t i = 0; i < count; i++) {
        ka_detector *detector = &simulator->detectors[i];
        ka_random random = ka_random_seed(options->seed, 3 + i);
        simulator->pixels[i] = make_pixel(options, radius(detector) / sqrt((double)count / M_PI), &random);
        *detector = (ka_detector){(uint32_t)(options->first_channel + i), detector->x * KA_SIM_SPACING,
                                  detector->y * KA_SIM_SPACING};
    }
    if (!options->uniform)
        add_faults(simulator);
    for (size_t i = 0; i < count; i++)
        simulator->rates_hz[i] = simulator->pixels[i].rate_hz + (i ? simulator->rates_hz[i - 1] : 0);
    return simulator;
}

void ka_simulator_destroy(ka_simulator *simulator)
{
    free(simulator->detectors);
    free(simulator->pixels);
    free(simulator->rates_hz);
    free(simulator);
}

const ka_detector *ka_simulator_detectors(const ka_simulator *simulator)
{
    return simulator->detectors;
}

/* An index, drawn with cumulative odds. */
static size_t choose(const double *odds, size_t count, ka_random *random)
{
    double drawn = odds[count - 1] * ka_random_uniform(random);
    size_t low = 0;
    for (; count > 1; count -= count / 2)
        low += odds[low + count / 2 - 1] < drawn ? count / 2 : 0;
    return low;
}

static double draw_energy_ev(ka_simulator *simulator, const pixel *source)
{
    const ka_sim_options *options = &simulator->options;
    ka_random *random = &simulator->photons;
    if (source->health == DEAD)
        return 40 * ka_random_exponential(random);
    if (source->health == NOISY)
        return ka_random_uniform(random) < 0.5 ? 300 * ka_random_exponential(random)
                                               : between(random, 0, 9000);
    if (ka_random_uniform(random) < BACKGROUND_SHARE)
        return between(random, 200, 10000);
    double fwhm_ev = simulator->time_s < options->change_at_s ? options->fwhm_ev : options->change_fwhm_ev;
    const ka_line *line = simulator->lines[choose(simulator->line_odds, LINES, random)];
    return fabs(ka_line_draw(line, fwhm_ev * source->fwhm_ratio, random));
}

ka_photon ka_simulator_next(ka_simulator *simulator)
{
    size_t count = simulator->options.channels;
    simulator->time_s += ka_random_exponential(&simulator->photons) / simulator->rates_hz[count - 1];
    size_t detector = choose(simulator->rates_hz, count, &simulator->photons);
    return (ka_photon){simulator->time_s, detector, draw_energy_ev(simulator, &simulator->pixels[detector])};
}

ka_summary ka_simulator_read_out(ka_simulator *simulator, const ka_photon *photon)
{
    const ka_sim_options *options = &simulator->options;
    ka_random *random = &simulator->readout;
    pixel *source = &simulator->pixels[photon->detector];
    if (photon->time_s > source->next_jump_s) {
        source->flux_offset = source->flux_offset != 0     ? 0
                              : ka_random_bits(random) % 2 ? FLUX_QUANTUM
                                                           : -FLUX_QUANTUM;
        source->next_jump_s += FLUX_JUMP_PERIOD_S * ka_random_exponential(random);
    }
    /* The bath's temperature moves baseline and gain together. The two waves have an rms of `swing`. */
    double turn = 2 * M_PI * photon->time_s;
    double shift = source->swing * (1.3 * sin(turn / source->period_s[0] + source->angle[0]) +
                                    0.55 * sin(turn / source->period_s[1] + source->angle[1])) +
                   0.5 * ka_random_normal(random);
    double arrival = between(random, -0.5, 0.5);
    double height = source->height * pow(photon->energy_ev / MN_KALPHA_EV, source->power) *
                    (1 + source->gain_per_baseline * shift) *
                    (1 + source->arrival_curvature * (arrival * arrival - 1.0 / 12));
    double residual = source->residual * (1 + 0.04 * ka_random_normal(random));
    if (ka_random_uniform(random) < options->pile_up) {
        /* A second pulse later in the record, or the tail of an earlier one under the baseline. */
        double intruder = source->height * pow(10, between(random, -2, 0));
        bool earlier = ka_random_uniform(random) < 0.4;
        height += (earlier ? -0.05 : 0.5) * intruder;
        shift += earlier ? 0.2 * intruder : 0;
        residual = hypot(residual, (earlier ? 0.05 : 0.3) * intruder);
    }
    /* Beside an optimal filter, the pulse RMS is the noisier height. */
    double rms =
        0.36 * (height + (options->projectors ? 2e-4 * source->height * ka_random_normal(random) : 0));
    return (ka_summary){.index = (uint16_t)photon->detector,
                        .presamples = PRESAMPLES,
                        .samples = SAMPLES,
                        .pretrig_mean = (float)(source->baseline + source->flux_offset + shift),
                        .peak_value = (float)(height + source->residual * ka_random_normal(random)),
                        .pulse_rms = (float)rms,
                        .pulse_average = (float)(0.23 * height + 0.5 * ka_random_normal(random)),
                        .residual = options->projectors ? (float)residual : 0,
                        .filtered = options->projectors,
                        .phase = arrival * height,
                        .filt_value = height};
}

void ka_simulator_write_truth(const ka_simulator *simulator, FILE *out)
{
    static const char *const kinds[] = {"good", "outlier", "dead", "noisy"};
    const ka_sim_options *options = &simulator->options;
    fputs("channel,kind,fwhm_ev,rate_hz,column,row,x,y,kalpha_height,power,drift_ev\n", out);
    for (size_t i = 0; i < options->channels; i++) {
        const pixel *one = &simulator->pixels[i];
        const ka_detector *detector = &simulator->detectors[i];
        fprintf(out, "%u,%s,", detector->channel, kinds[one->health]);
        if (one->health == GOOD || one->health == OUTLIER)
            fprintf(out, "%.6g", options->fwhm_ev * one->fwhm_ratio);
        fprintf(out, ",%.6g,%zu,%zu,%d,%d,%.8g,%.6g,%.6g\n", one->rate_hz, i / (size_t)options->column_size,
                i % (size_t)options->column_size, detector->x, detector->y,
                one->height * (options->projectors ? 1 : 0.36), one->power, one->drift_ev);
    }
}
