#include "clients/cli/study/trials.h"

#include "clients/cli/base/cli.h"
#include "clients/cli/base/progress.h"
#include "measure/quantile.h"

#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

/* Beyond this many photons, bins are drawn from the model instead, so that time does not grow with them. */
#define MOST_PHOTONS_DRAWN 1000

void *ka_study_need(void *made)
{
    if (!made)
        exit(ka_failure("out of memory"));
    return made;
}

void ka_study_begin(ka_study *study, const char *title, size_t points)
{
    study->title = title;
    study->points = points;
    study->points_done = 0;
}

size_t ka_study_fits(const ka_study *study, size_t usual)
{
    return study->fits ? study->fits : usual;
}

static void show_progress(const ka_study *study, double share_of_point)
{
    double share = ((double)study->points_done + share_of_point) / (double)study->points;
    if (share < 1)
        ka_progress_show(study->title, share);
    else
        ka_progress_end();
}

typedef struct {
    const ka_study *study;
    size_t trials;
    ka_trial *trial;
    void *context;
    atomic_size_t next;
} batch;

static void take_trials(batch *work, bool with_bar)
{
    const ka_study *study = work->study;
    ka_fitter *fitter = ka_study_need(ka_fitter_new(KA_MAX_BINS));
    double *counts = ka_allocate(KA_MAX_BINS, sizeof *counts), shown_s = ka_steady_s();
    uint64_t seed = ka_random_seed(study->seed, study->points << 32 | study->points_done).state;
    for (size_t i; (i = atomic_fetch_add(&work->next, 1)) < work->trials;) {
        ka_random random = ka_random_seed(seed, i);
        work->trial(work->context, i, &random, fitter, counts);
        if (with_bar && ka_steady_s() > shown_s + 0.1) {
            show_progress(study, (double)i / (double)work->trials);
            shown_s = ka_steady_s();
        }
    }
    free(counts);
    ka_fitter_destroy(fitter);
}

static void *run_thread(void *work)
{
    take_trials(work, false);
    return NULL;
}

void ka_study_run(ka_study *study, size_t trials, ka_trial *trial, void *context)
{
    batch work = {study, trials, trial, context, 0};
    pthread_t threads[KA_MAX_STUDY_THREADS];
    size_t started = 0;
    /* If a thread fails to start, the others do its share. */
    while (started + 1 < study->threads && pthread_create(&threads[started], NULL, run_thread, &work) == 0)
        started++;
    take_trials(&work, true);
    for (size_t i = 0; i < started; i++)
        pthread_join(threads[i], NULL);
    study->points_done++;
    show_progress(study, 0);
}

typedef struct {
    ka_status status;
    bool covers, rejected;
    double fwhm_ev, debiased_ev;
} record;

typedef struct {
    const ka_experiment *experiment;
    size_t trials, method_count;
    double *expected; /* NULL if photons are drawn one by one */
    record *records;
} simulation;

/* Returns NULL if the experiment's values are impossible. */
static double *expected_counts(const ka_experiment *e, ka_fitter *fitter)
{
    double *expected = ka_allocate(e->bins.bins, sizeof *expected);
    double truth[KA_PARAMETER_COUNT] = {[KA_FWHM] = e->fwhm_ev,
                                        [KA_PEAK] = ka_shape_line(e->shape)->peak_ev,
                                        [KA_SIGNAL] = e->photons,
                                        [KA_BACKGROUND] =
                                            e->background / (e->bins.bin_width_ev * (double)e->bins.bins),
                                        [KA_SCALE] = 1,
                                        [KA_TAIL_FRACTION] = e->tail_fraction,
                                        [KA_TAIL_TAU] = e->tail_tau_ev};
    if (ka_model(fitter, e->shape, &e->bins, truth, expected))
        return expected;
    free(expected);
    return NULL;
}

static void draw_spectrum(const simulation *run, ka_random *random, double *counts)
{
    const ka_experiment *e = run->experiment;
    const ka_line *line = ka_shape_line(e->shape);
    double bins = (double)e->bins.bins;
    for (size_t i = 0; i < e->bins.bins; i++)
        counts[i] = ka_random_poisson(random, run->expected ? run->expected[i] : e->background / bins);
    for (int photon = 0; !run->expected && photon < fmin(e->photons, MOST_PHOTONS_DRAWN); photon++) {
        double energy_ev = ka_line_draw(line, e->fwhm_ev, random);
        if (e->tail_fraction > 0 && ka_random_uniform(random) < e->tail_fraction)
            energy_ev -= e->tail_tau_ev * ka_random_exponential(random);
        double bin = (energy_ev - e->bins.low_ev) / e->bins.bin_width_ev;
        if (bin >= 0 && bin < bins)
            counts[(size_t)bin]++;
    }
}

static void fit_spectrum(void *context, size_t trial, ka_random *random, ka_fitter *fitter, double *counts)
{
    const simulation *run = context;
    const ka_experiment *e = run->experiment;
    ka_histogram histogram = e->bins;
    ka_fit_options options = e->options;
    histogram.counts = counts;
    draw_spectrum(run, random, counts);
    /* Every method begins with the maximum-likelihood fit, so they share one. */
    ka_result shared;
    if (e->methods)
        ka_fit(fitter, e->shape, &histogram, &options, NULL, &shared);
    for (size_t m = 0; m < run->method_count; m++) {
        ka_result result;
        options.method = e->methods ? e->methods[m] : options.method;
        ka_fit(fitter, e->shape, &histogram, &options, e->methods ? &shared : NULL, &result);
        record *kept = &run->records[m * run->trials + trial];
        *kept = (record){result.status, result.fwhm_lo_ev <= e->fwhm_ev && e->fwhm_ev <= result.fwhm_hi_ev,
                         result.p_value < 0.05, result.value[KA_FWHM], NAN};
        while (e->debiaser && ka_debiaser_get(e->debiaser, e->shape, &histogram, &options, &result,
                                              &kept->debiased_ev) == KA_DEBIAS_PENDING) {
            if (!ka_debiaser_work(e->debiaser, fitter))
                sched_yield();
        }
    }
}

static ka_outcome summarize(const record *records, size_t trials)
{
    ka_outcome outcome = {0};
    double *plain = ka_allocate(2 * trials, sizeof *plain), *debiased = plain + trials, sum = 0, squares = 0;
    size_t debiased_count = 0;
    for (const record *r = records; r < records + trials; r++) {
        outcome.status[r->status]++;
        if (isnan(r->fwhm_ev))
            continue;
        sum += plain[outcome.fits++] = r->fwhm_ev;
        outcome.coverage += r->covers;
        outcome.rejected += r->rejected;
        if (!isnan(r->debiased_ev))
            debiased[debiased_count++] = r->debiased_ev;
    }
    double fits = outcome.fits ? (double)outcome.fits : NAN;
    for (size_t i = 0; i < outcome.fits; i++)
        squares += pow(plain[i] - sum / fits, 2);
    for (int status = 0; status < KA_STATUS_COUNT; status++)
        outcome.status[status] /= (double)trials;
    double quartiles[3];
    ka_quantiles(plain, outcome.fits, (const double[]){0.25, 0.5, 0.75}, quartiles, 3);
    outcome.q25_ev = quartiles[0];
    outcome.median_ev = quartiles[1];
    outcome.q75_ev = quartiles[2];
    outcome.debiased_median_ev = ka_median(debiased, debiased_count);
    outcome.scatter_ev = fits > 1 ? sqrt(squares / (fits - 1)) : NAN;
    outcome.coverage /= fits;
    outcome.rejected /= fits;
    free(plain);
    return outcome;
}

void ka_experiment_run(ka_study *study, const ka_experiment *experiment, size_t trials, ka_outcome *outcomes)
{
    simulation run = {experiment, trials, experiment->methods ? experiment->method_count : 1, NULL, NULL};
    run.records = ka_allocate(trials * run.method_count, sizeof *run.records);
    if (experiment->photons > MOST_PHOTONS_DRAWN) {
        ka_fitter *fitter = ka_study_need(ka_fitter_new(experiment->bins.bins));
        run.expected = expected_counts(experiment, fitter);
        ka_fitter_destroy(fitter);
    }
    ka_study_run(study, trials, fit_spectrum, &run);
    for (size_t m = 0; m < run.method_count; m++)
        outcomes[m] = summarize(run.records + m * trials, trials);
    free(run.records);
    free(run.expected);
}

double ka_experiment_bound(const ka_experiment *experiment, const char **hint)
{
    /* At this size the errors are the asymptotic ones, whatever the width. */
    const double many = 1e10;
    ka_experiment large = *experiment;
    large.background *= many / experiment->photons;
    large.photons = many;
    large.options.method = KA_MLE;
    large.options.held_value[KA_SIGNAL] = many;
    for (int p = KA_BACKGROUND; p <= KA_BACKGROUND_SLOPE; p++)
        large.options.held_value[p] *= many / experiment->photons;
    ka_fitter *fitter = ka_study_need(ka_fitter_new(large.bins.bins));
    double *expected = expected_counts(&large, fitter);
    ka_result result;
    large.bins.counts = expected;
    ka_fit(fitter, large.shape, &large.bins, &large.options, NULL, &result);
    *hint = expected ? result.hint : "the resolution or the tail is out of all proportion to the line";
    free(expected);
    ka_fitter_destroy(fitter);
    return result.status == KA_OK ? result.error[KA_FWHM] * sqrt(many / experiment->photons) : NAN;
}
