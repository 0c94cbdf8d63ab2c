#include "clients/cli/sim/simulator.h"

#include "clients/cli/sim/layout.h"
#include "clients/cli/sim/record_maker.h"

#include <math.h>
#include <stdlib.h>

static const double BACKGROUND_SHARE = 0.08, K_BETA_RATIO = 0.135, COPPER_RATIO = 1.5;
static const double FAULTY_SHARE = 0.0125, OUTLIER_SHARE = 0.025, DEAD_RATE_HZ = 0.5;
static const double STRAY_TRIGGERS = 200; /* of a typical channel, in a magnet cycle */

static const double SLOWER_PER_BIAS = 0.3; /* what each bias, and the change, add to a pulse's decay time */

/* K-alpha and K-beta of each element. */
enum { LINES = 10 };

struct ka_simulator {
    ka_sim_options options;
    ka_random photons, readout, records;
    ka_record_maker *record_maker; /* NULL until it is needed */
    const ka_line *lines[LINES];
    double line_odds[LINES]; /* cumulative */
    ka_detector *detectors;
    ka_pixel *pixels;
    double *rates_hz; /* cumulative */
    double time_s;
};

/* Give a share of the good channels another health. */
static void afflict(ka_simulator *simulator, ka_pixel_health fault, double share, ka_random *random)
{
    size_t count = simulator->options.channels;
    for (size_t left = (size_t)(share * (double)count); count && left;) {
        ka_pixel *victim = &simulator->pixels[ka_random_bits(random) % count];
        if (victim->health != KA_PIXEL_GOOD)
            continue;
        victim->health = fault;
        victim->fwhm_ratio *= ka_between(random, 1.4, 2.4);
        if (fault == KA_PIXEL_DEAD)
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
    afflict(simulator, KA_PIXEL_DEAD, FAULTY_SHARE, &random);
    afflict(simulator, KA_PIXEL_NOISY, FAULTY_SHARE, &random);
    afflict(simulator, KA_PIXEL_OUTLIER, OUTLIER_SHARE, &random);
}

static void choose_lines(ka_simulator *simulator)
{
    const ka_sim_options *options = &simulator->options;
    static const char *const names[LINES] = {"MnKAlpha", "MnKBeta",  "CuKAlpha", "CuKBeta",  "CrKAlpha",
                                             "CrKBeta",  "FeKAlpha", "FeKBeta",  "NiKAlpha", "NiKBeta"};
    /* For each Mn photon. Stainless steel is 18% Cr, 70% Fe and 8% Ni. */
    double steel = options->steel ? 3 : 0;
    const double strengths[LINES / 2] = {1, options->copper ? COPPER_RATIO : 0, 0.18 * steel, 0.7 * steel,
                                         0.08 * steel};
    for (size_t i = 0; i < LINES; i++) {
        simulator->lines[i] = ka_line_find(names[i]);
        simulator->line_odds[i] =
            strengths[i / 2] * (i % 2 ? K_BETA_RATIO : 1) + (i ? simulator->line_odds[i - 1] : 0);
    }
}

/* The pixels of a column share a bias line, and so like much the same bias. */
static void choose_best_biases(ka_simulator *simulator)
{
    const ka_sim_options *options = &simulator->options;
    ka_random random = ka_random_seed(options->seed, UINT32_MAX);
    double last = (double)options->schedule.biases - 1, of_column = 0;
    for (size_t i = 0; i < options->channels; i++) {
        if (i % options->column_size == 0)
            of_column = ka_between(&random, 0.2, 0.8);
        double best = last * (of_column + 0.12 * ka_random_normal(&random));
        simulator->pixels[i].best_bias = (size_t)fmin(fmax(round(best), 0), last);
    }
}

ka_simulator *ka_simulator_new(const ka_sim_options *options)
{
    size_t count = options->channels;
    ka_simulator *simulator = ka_allocate(1, sizeof *simulator);
    *simulator = (ka_simulator){.options = *options,
                                .photons = ka_random_seed(options->seed, 0),
                                .readout = ka_random_seed(options->seed, 1),
                                .detectors = ka_sim_lay_out(count, options->column_size),
                                .pixels = ka_allocate(count, sizeof(ka_pixel)),
                                .rates_hz = ka_allocate(count, sizeof(double))};
    choose_lines(simulator);
    for (size_t i = 0; i < count; i++) {
        ka_detector *detector = &simulator->detectors[i];
        ka_random random = ka_random_seed(options->seed, 3 + i);
        simulator->pixels[i] =
            ka_pixel_make(options, ka_sim_radius(detector) / sqrt((double)count / M_PI), &random);
        *detector = (ka_detector){(uint32_t)(options->first_channel + i), detector->x * KA_SIM_SPACING,
                                  detector->y * KA_SIM_SPACING};
    }
    if (!options->uniform)
        add_faults(simulator);
    if (options->schedule.biases)
        choose_best_biases(simulator);
    for (size_t i = 0; i < count; i++)
        simulator->rates_hz[i] = simulator->pixels[i].rate_hz + (i ? simulator->rates_hz[i - 1] : 0);
    return simulator;
}

void ka_simulator_destroy(ka_simulator *simulator)
{
    ka_record_maker_destroy(simulator->record_maker);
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

/* Draws nothing for a share of 0, so that an option that is off leaves a seed's events alone. */
static bool by_chance(ka_random *random, double share)
{
    return share > 0 && ka_random_uniform(random) < share;
}

static double draw_tail_ev(const ka_sim_tail *tail, ka_random *random)
{
    return by_chance(random, tail->share) ? tail->tau_ev * ka_random_exponential(random) : 0;
}

/* The energy of a trigger that is no line's photon, or NaN. */
static double draw_background_ev(const ka_sim_options *options, const ka_pixel *source, double time_s,
                                 ka_random *random)
{
    if (source->health == KA_PIXEL_DEAD || by_chance(random, options->noise_triggers))
        return 40 * ka_random_exponential(random);
    if (source->health == KA_PIXEL_NOISY || ka_schedule_is_cycling(&options->schedule, time_s))
        return ka_random_uniform(random) < 0.5 ? 300 * ka_random_exponential(random)
                                               : ka_between(random, 0, 9000);
    return by_chance(random, BACKGROUND_SHARE) ? ka_between(random, 200, 10000) : NAN;
}

static void draw_energy(ka_simulator *simulator, const ka_pixel *source, ka_photon *photon)
{
    const ka_sim_options *options = &simulator->options;
    ka_random *random = &simulator->photons;
    photon->energy_ev = photon->true_ev = draw_background_ev(options, source, photon->time_s, random);
    if (!isnan(photon->energy_ev))
        return;
    const ka_line *line = simulator->lines[choose(simulator->line_odds, LINES, random)];
    ka_random same_draw = *random;
    double true_ev = ka_line_draw(line, 0, &same_draw), seen_ev = ka_line_draw(line, photon->fwhm_ev, random),
           tails_ev = 0;
    if (source->tailed) {
        tails_ev -= draw_tail_ev(&options->tail, random);
        tails_ev += draw_tail_ev(&options->crosstalk, random);
    }
    photon->true_ev = fabs(true_ev + tails_ev);
    photon->energy_ev = fabs(seen_ev + tails_ev);
}

/* The rate differs during a magnet cycle, so a wait that crosses its start or its end begins again there. */
static void wait_for_trigger(ka_simulator *simulator)
{
    const ka_sim_options *options = &simulator->options;
    const ka_schedule *schedule = &options->schedule;
    for (double from_s = simulator->time_s;;) {
        bool cycling = ka_schedule_is_cycling(schedule, from_s);
        double rate_hz = simulator->rates_hz[options->channels - 1] *
                         (cycling ? STRAY_TRIGGERS / schedule->magnet_s / options->rate_hz
                                  : 1 / (1 - options->noise_triggers));
        double until_s = cycling                          ? schedule->magnet_at_s + schedule->magnet_s
                         : from_s < schedule->magnet_at_s ? schedule->magnet_at_s
                                                          : INFINITY;
        simulator->time_s = from_s + ka_random_exponential(&simulator->photons) / rate_hz;
        if (simulator->time_s < until_s)
            return;
        from_s = until_s;
    }
}

ka_photon ka_simulator_next(ka_simulator *simulator)
{
    wait_for_trigger(simulator);
    size_t detector = choose(simulator->rates_hz, simulator->options.channels, &simulator->photons);
    ka_photon photon = ka_pixel_trigger(&simulator->pixels[detector], &simulator->options, simulator->time_s);
    photon.detector = detector;
    draw_energy(simulator, &simulator->pixels[detector], &photon);
    return photon;
}

ka_summary ka_simulator_read_out(ka_simulator *simulator, const ka_photon *photon)
{
    return ka_pixel_read_out(&simulator->pixels[photon->detector], &simulator->options, photon,
                             &simulator->readout);
}

ka_pulse_record ka_simulator_record(ka_simulator *simulator, const ka_photon *photon)
{
    ka_random *random = &simulator->records;
    ka_sim_options options = simulator->options;
    if (!simulator->record_maker) {
        *random = ka_random_seed(options.seed, UINT32_MAX - 1);
        simulator->record_maker = ka_record_maker_new(options.channels, random);
    }
    /* A record's noise and pile-up are in its samples, so its pulse is read out without them. */
    ka_pixel pixel = simulator->pixels[photon->detector];
    ka_photon exact = *photon;
    exact.energy_ev = photon->true_ev;
    options.pile_up = 0;
    options.whole_heights = false;
    ka_summary clean = ka_pixel_read_out(&pixel, &options, &exact, random);
    double peak_ev = simulator->lines[0]->peak_ev;
    double biases = (double)photon->bias_step + (photon->time_s >= options.schedule.change_at_s);
    const ka_sim_pulse pulse = {.detector = photon->detector,
                                .baseline = clean.pretrig_mean,
                                .height = clean.filt_value,
                                .arrival = clean.filt_value > 0 ? clean.phase / clean.filt_value : 0,
                                .energy_ratio = photon->true_ev / peak_ev,
                                .slowness = 1 + SLOWER_PER_BIAS * biases,
                                .line_height = pixel.height * photon->gain,
                                .power = pixel.power,
                                .relative_sigma = photon->fwhm_ev / sqrt(8 * M_LN2) / peak_ev,
                                .piled_up = by_chance(random, simulator->options.pile_up)};
    return ka_record_maker_draw(simulator->record_maker, &pulse, random);
}

void ka_simulator_write_truth(const ka_simulator *simulator, FILE *out)
{
    static const char *const kinds[] = {"good", "outlier", "dead", "noisy"};
    const ka_sim_options *options = &simulator->options;
    fputs("channel,kind,fwhm_ev,rate_hz,column,row,x,y,kalpha_height,power,drift_ev,tail_fraction,high_tail_"
          "fraction,best_step\n",
          out);
    for (size_t i = 0; i < options->channels; i++) {
        const ka_pixel *one = &simulator->pixels[i];
        const ka_detector *detector = &simulator->detectors[i];
        fprintf(out, "%u,%s,", detector->channel, kinds[one->health]);
        if (one->health == KA_PIXEL_GOOD || one->health == KA_PIXEL_OUTLIER)
            fprintf(out, "%.6g", options->fwhm_ev * one->fwhm_ratio);
        fprintf(out, ",%.6g,%zu,%zu,%d,%d,%.8g,%.6g,%.6g", one->rate_hz, i / (size_t)options->column_size,
                i % (size_t)options->column_size, detector->x, detector->y,
                one->height * (options->projectors ? 1 : KA_RMS_PER_HEIGHT), one->power, one->drift_ev);
        char best[KA_LABEL_SIZE] = "";
        if (options->schedule.biases)
            ka_bias_label(one->best_bias, best);
        fprintf(out, ",%.6g,%.6g,%s\n", one->tailed * options->tail.share,
                one->tailed * options->crosstalk.share, best);
    }
}
