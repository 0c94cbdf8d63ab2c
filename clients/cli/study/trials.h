/* Seeded trials on several threads. A trial's random numbers depend on the seed and on what is simulated,
 * never on the thread that runs it. */
#ifndef KA_TRIALS_H
#define KA_TRIALS_H

#include "kalpha.h"

enum { KA_MAX_STUDY_THREADS = 256 };

typedef struct {
    uint64_t seed, threads;
    uint64_t fits;      /* for each point; 0 for the study's own number */
    const char *folder; /* for the files */
    /* For the progress bar. */
    const char *title;
    size_t points, points_done;
} ka_study;

/* Name the next part of the work, which will call ka_study_run `points` times. */
void ka_study_begin(ka_study *study, const char *title, size_t points);

size_t ka_study_fits(const ka_study *study, size_t usual);

/* `counts` is the thread's own scratch space, of KA_MAX_BINS. */
typedef void ka_trial(void *context, size_t trial, ka_random *random, ka_fitter *fitter, double *counts);

void ka_study_run(ka_study *study, size_t trials, ka_trial *trial, void *context);

/* Spectra to simulate, and how to fit them. */
typedef struct {
    const ka_shape *shape;
    ka_histogram bins;
    ka_fit_options options;
    double photons;    /* from the line, inside the range or not */
    double background; /* counts in the range */
    double fwhm_ev, tail_fraction, tail_tau_ev;
    const ka_method *methods; /* each fits every spectrum; NULL for the options' own */
    size_t method_count;
    ka_debiaser *debiaser; /* may be NULL */
} ka_experiment;

/* Shares are of the trials that gave a resolution, except those of `status`, which are of all. */
typedef struct {
    size_t fits;
    double status[KA_STATUS_COUNT];
    double q25_ev, median_ev, q75_ev, scatter_ev;
    double debiased_median_ev;
    double coverage;
    double rejected; /* with a p-value under 0.05 */
} ka_outcome;

/* Run one point, and write an outcome for each method. */
void ka_experiment_run(ka_study *study, const ka_experiment *experiment, size_t trials, ka_outcome *outcomes);

/* The Cramer-Rao bound on the FWHM: the error of a fit to the expected counts. NaN if that fit fails. */
double ka_experiment_bound(const ka_experiment *experiment, const char **hint);

/* End the process with a message if the library ran out of memory. Returns its argument. */
void *ka_study_need(void *made) __attribute__((returns_nonnull));

#endif
