/* libkalpha: Poisson maximum-likelihood fits of X-ray and gamma lines to histograms.
 * The method is J. W. Fowler's, doi:10.1007/s10909-014-1098-4. No I/O and no global state.
 * The structs and named enums here are frozen. What is added goes into the opaque ka_line_model. */
#ifndef KALPHA_H
#define KALPHA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

enum { KA_MAX_COMPONENTS = 32, KA_MAX_BINS = 16384, KA_LINE_NAME_SIZE = 32 };

typedef struct {
    double center_ev;
    double lorentz_fwhm_ev; /* 0 for a line with no natural width */
    double area;
} ka_lorentzian;

/* A line's natural shape, with the range and bin width that suit it. A plain value. */
typedef struct {
    char name[KA_LINE_NAME_SIZE];
    const char *source; /* the citation; NULL for the user's own line */
    double peak_ev;     /* the maximum of the unbroadened shape */
    double low_ev, high_ev, bin_width_ev;
    size_t component_count;
    ka_lorentzian components[KA_MAX_COMPONENTS];
} ka_line;

/* The built-in line at `index`, or NULL past the last one. */
const ka_line *ka_line_at(size_t index);

/* A built-in line by name, as people type it ("MnKAlpha", "mnka", "Mn Kα"). NULL if there is none. */
const ka_line *ka_line_find(const char *name);

/* Whether it is a built-in line whose natural shape has not been measured, but only estimated. */
bool ka_line_is_approximate(const ka_line *line);

/* Make a line from Lorentzians, whose areas need not add up to 1; one of no width is a plain Gaussian.
 * Returns NULL, or a static sentence that says what is wrong. */
const char *ka_line_define(ka_line *line, const char *name, const ka_lorentzian *components, size_t count);

/* A line prepared for fitting. It never changes, so threads may share it. */
typedef struct ka_shape ka_shape;

/* Returns NULL if memory runs out, or if ka_line_define would refuse the components. */
ka_shape *ka_shape_new(const ka_line *line);
void ka_shape_destroy(ka_shape *shape);
const ka_line *ka_shape_line(const ka_shape *shape);

/* Counts in bins of equal width. */
typedef struct {
    double low_ev; /* the first bin's lower edge */
    double bin_width_ev;
    size_t bins;
    const double *counts;
} ka_histogram;

typedef enum {
    KA_MLE,
    KA_ITERATIVE,
    KA_NEYMAN,
    KA_PEARSON,
    KA_MIGHELL,
    KA_GAUSS_MLE,
    KA_METHOD_COUNT
} ka_method;

typedef enum {
    KA_OK,
    KA_POOR_FIT, /* numbers are given, but the model is rejected */
    KA_TOO_FEW_COUNTS,
    KA_NO_LINE,
    KA_UNCALIBRATED, /* never from ka_fit: for callers whose events have no energy yet */
    KA_NOT_CONVERGED,
    KA_STATUS_COUNT
} ka_status;

typedef enum {
    KA_FWHM,             /* eV, of the Gaussian */
    KA_PEAK,             /* eV, where the line's peak_ev falls */
    KA_SIGNAL,           /* photons in the whole line, inside the range or not */
    KA_BACKGROUND,       /* counts per eV, at the middle of the range */
    KA_BACKGROUND_SLOPE, /* counts per eV, per eV */
    KA_SCALE,            /* measured eV for each true eV */
    KA_TAIL_FRACTION,
    KA_TAIL_TAU, /* eV */
    KA_PARAMETER_COUNT
} ka_parameter;

/* The names used in messages: "gauss-mle", "poor_fit", "fwhm_ev". */
const char *ka_method_name(ka_method method);
const char *ka_status_name(ka_status status);
const char *ka_parameter_name(ka_parameter parameter);

/* All zeros asks for a plain maximum-likelihood fit with its interval. */
typedef struct {
    ka_method method;
    bool tail, free_scale, sloped_background;
    bool held[KA_PARAMETER_COUNT]; /* keep a parameter at its `held_value` */
    double held_value[KA_PARAMETER_COUNT];
    double min_counts;  /* fewer give KA_TOO_FEW_COUNTS */
    bool skip_interval; /* leave out the profile-likelihood interval, to save time */
} ka_fit_options;

/* An unknown is NaN. Unless the status is KA_OK or KA_POOR_FIT, only `counts` is known. */
typedef struct {
    ka_status status;
    const char *hint;                 /* a static sentence on what may be wrong, or NULL */
    double value[KA_PARAMETER_COUNT]; /* a parameter outside the model has its neutral value */
    double error[KA_PARAMETER_COUNT]; /* standard errors; NaN unless the parameter was free */
    double covariance[KA_PARAMETER_COUNT][KA_PARAMETER_COUNT];
    double fwhm_lo_ev, fwhm_hi_ev; /* 68.3% profile-likelihood interval */
    double counts;
    double cost;     /* the method's own, at its minimum */
    double deviance; /* the paper's chi-squared lambda */
    double p_value;
    int dof;
    int iterations;
} ka_result;

/* Fill in a result that has a status and counts, and nothing else. */
void ka_result_clear(ka_result *result, ka_status status, double counts);

/* Whether the result gives a resolution. */
static inline bool ka_result_has_fit(const ka_result *result)
{
    return result->status == KA_OK || result->status == KA_POOR_FIT;
}

/* Working memory for fits, so that a fit allocates nothing. One for each thread. */
typedef struct ka_fitter ka_fitter;

/* For histograms of up to `max_bins` bins. Returns NULL past KA_MAX_BINS, or if memory runs out. */
ka_fitter *ka_fitter_new(size_t max_bins);
void ka_fitter_destroy(ka_fitter *fitter);

/* The fitter's vector instructions, "avx512", "avx2" or "portable"; a new one has the fastest that the
 * processor runs. Choosing another returns false if it cannot run here. Results differ only by rounding. */
const char *ka_fitter_kernel(const ka_fitter *fitter);
bool ka_fitter_use_kernel(ka_fitter *fitter, const char *name);

/* Fit one histogram. `options` may be NULL; `start` is NULL, or an earlier result to start from.
 * Without `start`, the same input always gives the same bits. Returns result->status.
 * Impossible counts, bins or options give KA_NOT_CONVERGED, with the cause as the hint. */
ka_status ka_fit(ka_fitter *fitter, const ka_shape *shape, const ka_histogram *histogram,
                 const ka_fit_options *options, const ka_result *start, ka_result *result);

/* The level that a method fits to counts that all have the same mean: the paper's simplest model.
 * Returns NaN if the fitter is too small or the counts are impossible. */
double ka_fit_constant(ka_fitter *fitter, const double *counts, size_t bins, ka_method method);

/* Write the expected counts in each of the histogram's bins; its `counts` are not read.
 * Returns false if the fitter is too small or the values are impossible. */
bool ka_model(ka_fitter *fitter, const ka_shape *shape, const ka_histogram *histogram,
              const double value[KA_PARAMETER_COUNT], double *expected);

/* The general form of ka_fit: a model with further parameters, priors and neighbouring lines. */
typedef struct ka_line_model ka_line_model;
typedef struct ka_line_fit ka_line_fit;

/* Its parameters are those of ka_parameter, and these. */
enum {
    KA_HIGH_TAIL_FRACTION = 8,
    KA_HIGH_TAIL_TAU,  /* eV */
    KA_NEIGHBOUR_RATIO /* the first neighbour's photons, for each of the line's */
};

/* NULL for a number that is no parameter. */
const char *ka_line_parameter_name(int parameter);

/* The model that ka_fit would use. `options` may be NULL. Shapes must outlive the model.
 * Returns NULL if memory runs out. */
ka_line_model *ka_line_model_new(const ka_shape *shape, const ka_fit_options *options);
void ka_line_model_destroy(ka_line_model *model);

/* A `width` of 0 holds the parameter at `value`, and INFINITY sets it free. Any other gives it a Gaussian
 * prior, which the scale, the tails and the neighbours can have. A tail's length is free until it is set.
 * Returns false, and changes nothing, if the parameter is unknown or cannot have such a prior. */
bool ka_line_model_set(ka_line_model *model, int parameter, double value, double width);

/* Add a line that shares the resolution, tails and energy scale. Returns the parameter of its ratio, which
 * is free, or -1 if the model has two already. */
int ka_line_model_add_neighbour(ka_line_model *model, const ka_shape *shape);

/* Room for a fit. Returns NULL if memory runs out. */
ka_line_fit *ka_line_fit_new(void);
void ka_line_fit_destroy(ka_line_fit *fit);

/* As ka_fit. The deviance includes the priors' terms. */
ka_status ka_line_model_fit(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                            const ka_line_fit *start, ka_line_fit *fit);

/* The status, interval and goodness of fit, with the parameters of ka_parameter. */
const ka_result *ka_line_fit_summary(const ka_line_fit *fit);

/* NaN if it is unknown. */
double ka_line_fit_value(const ka_line_fit *fit, int parameter);
double ka_line_fit_error(const ka_line_fit *fit, int parameter);
double ka_line_fit_covariance(const ka_line_fit *fit, int first, int second);

/* Write the counts that the fit expects in each bin. Returns false if there is no fit. */
bool ka_line_fit_expected(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                          const ka_line_fit *fit, double *expected);

/* Median-unbiased resolutions for small peaks, by seeded simulation, kept in a cache of bounded size.
 * Threads may share one. Shapes given to it must outlive it. */
typedef struct ka_debiaser ka_debiaser;

typedef enum {
    KA_DEBIAS_NONE,    /* there will be none: 1,000 counts or more, or no fit */
    KA_DEBIAS_PENDING, /* ask again after ka_debiaser_work */
    KA_DEBIAS_READY
} ka_debias_state;

/* Returns NULL if memory runs out. */
ka_debiaser *ka_debiaser_new(void);
void ka_debiaser_destroy(ka_debiaser *debiaser);

/* Look up the estimate, or note what it needs. Never simulates, so it returns at once.
 * The histogram's `counts` are not read. `*fwhm_ev` is NaN unless the answer is KA_DEBIAS_READY. */
ka_debias_state ka_debiaser_get(ka_debiaser *debiaser, const ka_shape *shape, const ka_histogram *histogram,
                                const ka_fit_options *options, const ka_result *result, double *fwhm_ev);

/* Do a few milliseconds of the simulation that has been asked for. Returns false if there was none. */
bool ka_debiaser_work(ka_debiaser *debiaser, ka_fitter *fitter);

/* A seeded generator for simulations, not for secrets. A plain value; one for each thread. */
typedef struct {
    uint64_t state;
} ka_random;

/* Different streams of one seed are independent: give each channel or trial its own. */
ka_random ka_random_seed(uint64_t seed, uint64_t stream);
uint64_t ka_random_bits(ka_random *random);
double ka_random_uniform(ka_random *random);              /* between 0 and 1, and never either */
double ka_random_normal(ka_random *random);               /* mean 0, variance 1 */
double ka_random_exponential(ka_random *random);          /* mean 1 */
double ka_random_poisson(ka_random *random, double mean); /* 0 unless the mean is finite and above 0 */

/* One photon's energy, seen with a Gaussian resolution. Drawn from the components, not from the fit's model.
 * Lorentzian wings are long: a rare photon lands far away, even below 0. */
double ka_line_draw(const ka_line *line, double fwhm_ev, ka_random *random);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif
#endif
