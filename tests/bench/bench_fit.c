/* Times libkalpha and a GSL peer on the histograms that fits.py sends.
 *
 * Standard input, as doubles: for each histogram, three sets of counts: plain, the same with 1% more photons,
 * and one with a tail. Standard output: one JSON object, with each case's seconds for one fit and the optima
 * that it found, and libkalpha's starting values, which every peer is given. With the argument "line", it
 * prints the line's components instead. */
#include "fit/start.h"
#include "measure/array_model.h"
#include "measure/measure.h"
#include "proto/base/buffer.h"

#include <cerf.h>
#include <complex.h>
#include <gsl/gsl_blas.h>
#include <gsl/gsl_multifit_nlinear.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { BINS = 280, MAX_HISTOGRAMS = 256, PEER_PARAMETERS = 4 };
enum { PLAIN, GROWN, TAILED, KINDS };

typedef struct {
    double start[KINDS][KA_N];
    double counts[KINDS][BINS];
    ka_result earlier;
} sample;

typedef struct {
    const ka_line *line;
    ka_shape *shape;
    ka_fitter *fitter;
    ka_fit_setup array; /* of the tailed histograms */
    gsl_multifit_nlinear_workspace *workspace;
    const double *counts;
    /* GSL asks for residuals and then for their derivatives at the same point; one pass gives both. */
    double cached_at[PEER_PARAMETERS], expected[BINS], derivative[BINS][PEER_PARAMETERS];
} bench;

typedef struct {
    double fwhm_ev, error_ev;
} answer;

/* One Faddeeva call for each component and bin. Adding the bin's variance to the Gaussian's integrates over
 * the bin to second order, with no further calls. GSL has no bounds, so the parameter is the background's
 * root. */
static void peer_model(bench *b, const gsl_vector *x)
{
    double at[PEER_PARAMETERS];
    bool same = true;
    for (size_t j = 0; j < PEER_PARAMETERS; j++) {
        at[j] = gsl_vector_get(x, j);
        same &= at[j] == b->cached_at[j];
        b->cached_at[j] = at[j];
    }
    if (same)
        return;
    double bin = b->line->bin_width_ev, signal = at[2], own_sigma = at[0] / KA_FWHM_PER_SIGMA;
    double sigma = sqrt(own_sigma * own_sigma + bin * bin / 12), unit = 1 / (sigma * M_SQRT2);
    for (size_t i = 0; i < BINS; i++) {
        double energy = b->line->low_ev + ((double)i + 0.5) * bin - at[1] + b->line->peak_ev;
        double value = 0, by_energy = 0, by_sigma = 0;
        for (size_t k = 0; k < b->line->component_count; k++) {
            const ka_lorentzian *part = &b->line->components[k];
            double complex z = (energy - part->center_ev + part->lorentz_fwhm_ev / 2 * I) * unit;
            double complex w = w_of_z(z), slope = M_2_SQRTPI * I - 2 * z * w;
            value += part->area * creal(w);
            by_energy += part->area * creal(slope) * unit;
            by_sigma -= part->area * creal(w + z * slope) / sigma;
        }
        double norm = bin * unit * M_2_SQRTPI / 2;
        b->expected[i] = signal * norm * value + at[3] * at[3] * bin;
        b->derivative[i][0] = signal * norm * by_sigma * own_sigma / (KA_FWHM_PER_SIGMA * sigma);
        b->derivative[i][1] = -signal * norm * by_energy;
        b->derivative[i][2] = norm * value;
        b->derivative[i][3] = 2 * at[3] * bin;
    }
}

/* Their squares add up to the deviance, so least squares on them is the Poisson fit. */
static double deviance_residual(double c, double y)
{
    return copysign(sqrt(fmax(2 * (y - c + (c > 0 ? c * log(c / y) : 0)), 0)), y - c);
}

static int peer_residuals(const gsl_vector *x, void *context, gsl_vector *residuals)
{
    bench *b = context;
    peer_model(b, x);
    for (size_t i = 0; i < BINS; i++)
        gsl_vector_set(residuals, i, deviance_residual(b->counts[i], b->expected[i]));
    return GSL_SUCCESS;
}

static int peer_jacobian(const gsl_vector *x, void *context, gsl_matrix *jacobian)
{
    bench *b = context;
    peer_model(b, x);
    for (size_t i = 0; i < BINS; i++) {
        double c = b->counts[i], y = b->expected[i], residual = deviance_residual(c, y);
        double by_y = fabs(residual) > 1e-5 ? (1 - c / y) / residual : 1 / sqrt(y);
        for (size_t j = 0; j < PEER_PARAMETERS; j++)
            gsl_matrix_set(jacobian, i, j, by_y * b->derivative[i][j]);
    }
    return GSL_SUCCESS;
}

/* It stops when a step gains less than 1e-4 in the deviance. */
static answer fit_gsl(bench *b, const sample *s)
{
    gsl_multifit_nlinear_fdf functions = {
        .f = peer_residuals, .df = peer_jacobian, .n = BINS, .p = PEER_PARAMETERS, .params = b};
    const double *from = s->start[PLAIN];
    double start[PEER_PARAMETERS] = {from[KA_FWHM], from[KA_PEAK], from[KA_SIGNAL],
                                     sqrt(from[KA_BACKGROUND])};
    double covariance[PEER_PARAMETERS * PEER_PARAMETERS], last = INFINITY;
    gsl_vector_view x = gsl_vector_view_array(start, PEER_PARAMETERS);
    gsl_matrix_view matrix = gsl_matrix_view_array(covariance, PEER_PARAMETERS, PEER_PARAMETERS);
    b->counts = s->counts[PLAIN];
    gsl_multifit_nlinear_init(&x.vector, &functions, b->workspace);
    for (int i = 0; i < 100 && gsl_multifit_nlinear_iterate(b->workspace) == GSL_SUCCESS; i++) {
        double deviance = pow(gsl_blas_dnrm2(gsl_multifit_nlinear_residual(b->workspace)), 2);
        if (last - deviance < 1e-4)
            break;
        last = deviance;
    }
    gsl_multifit_nlinear_covar(gsl_multifit_nlinear_jac(b->workspace), 0, &matrix.matrix);
    return (answer){gsl_vector_get(gsl_multifit_nlinear_position(b->workspace), 0), sqrt(covariance[0])};
}

static ka_histogram histogram_of(const bench *b, const double *counts)
{
    return (ka_histogram){b->line->low_ev, b->line->bin_width_ev, BINS, counts};
}

static answer fit_ours(bench *b, ka_fitter *fitter, const double *counts, const ka_fit_options *options,
                       const ka_result *start)
{
    ka_histogram histogram = histogram_of(b, counts);
    ka_result result;
    ka_fit(fitter, b->shape, &histogram, options, start, &result);
    return (answer){result.value[KA_FWHM], result.error[KA_FWHM]};
}

static const ka_fit_options ERRORS_ONLY = {.skip_interval = true};

static answer fit_cold(bench *b, const sample *s)
{
    return fit_ours(b, b->fitter, s->counts[PLAIN], &ERRORS_ONLY, NULL);
}

/* With the array's priors, the interval, the tests for terms of the channel's own, and the hints. */
static answer fit_in_array(bench *b, const sample *s)
{
    ka_measurement measurement;
    ka_measure(&b->array, b->fitter, &(ka_conditions){0}, s->counts[TAILED], &measurement);
    return (answer){measurement.fit.value[KA_FWHM], measurement.fit.error[KA_FWHM]};
}

/* The same fit with its errors, and no more: all that the peer does. */
static answer fit_with_priors(bench *b, const sample *s)
{
    ka_histogram histogram = histogram_of(b, s->counts[TAILED]);
    ka_line_model model;
    ka_line_fit fit;
    ka_line_model_init(&model, b->shape, &ERRORS_ONLY);
    for (int p = KA_TAIL_FRACTION; p <= KA_TAIL_TAU; p++)
        model.priors[p] = b->array.array.designs[0].priors[p];
    ka_line_model_fit(b->fitter, &model, &histogram, NULL, &fit);
    return (answer){fit.value[KA_FWHM], fit.error[KA_FWHM]};
}

static answer fit_interval(bench *b, const sample *s)
{
    return fit_ours(b, b->fitter, s->counts[PLAIN], NULL, NULL);
}

static answer fit_tail(bench *b, const sample *s)
{
    static const ka_fit_options options = {.tail = true, .skip_interval = true};
    return fit_ours(b, b->fitter, s->counts[TAILED], &options, NULL);
}

static answer fit_warm(bench *b, const sample *s)
{
    return fit_ours(b, b->fitter, s->counts[GROWN], &ERRORS_ONLY, &s->earlier);
}

static answer fit_grown(bench *b, const sample *s)
{
    return fit_ours(b, b->fitter, s->counts[GROWN], &ERRORS_ONLY, NULL);
}

static double cpu_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void time_case(ka_buffer *out, const char *name, answer (*fit)(bench *, const sample *), bench *b,
                      const sample *samples, size_t count)
{
    answer answers[MAX_HISTOGRAMS];
    double began = cpu_seconds(), fits = 0;
    do {
        for (size_t i = 0; i < count; i++)
            answers[i] = fit(b, &samples[i]);
        fits += (double)count;
    } while (cpu_seconds() - began < 0.05);
    double seconds = (cpu_seconds() - began) / fits;
    ka_json_open(out, name, '{');
    ka_json_number(out, "seconds", seconds);
    ka_json_open(out, "optima", '[');
    for (size_t i = 0; i < count; i++) {
        ka_json_open(out, NULL, '[');
        ka_json_number(out, NULL, answers[i].fwhm_ev);
        ka_json_number(out, NULL, answers[i].error_ev);
        ka_json_close(out, ']');
    }
    ka_json_close(out, ']');
    ka_json_close(out, '}');
}

static void share_starts(ka_buffer *out, const char *name, int kind, bench *b, sample *samples, size_t count)
{
    static const char *const keys[PEER_PARAMETERS] = {"fwhm", "peak", "signal", "background"};
    ka_json_open(out, name, '[');
    for (sample *s = samples; s < samples + count; s++) {
        ka_histogram histogram = histogram_of(b, s->counts[kind]);
        ka_problem problem;
        ka_line_model model;
        double inner[KA_N];
        ka_line_model_init(&model, b->shape, &ERRORS_ONLY);
        ka_problem_init(&problem, b->fitter, &model, &histogram);
        ka_problem_load(&problem, histogram.counts);
        ka_start_quick(&problem, inner);
        ka_problem_export(&problem, inner, s->start[kind]);
        ka_json_open(out, NULL, '{');
        for (size_t j = 0; j < PEER_PARAMETERS; j++)
            ka_json_number(out, keys[j], s->start[kind][j]);
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
}

/* Learn the tailed histograms' model as the daemon does, and give the peer its priors. */
static void share_priors(ka_buffer *out, bench *b, const sample *samples, size_t count)
{
    static ka_model_channel channels[MAX_HISTOGRAMS];
    ka_array_model learned;
    b->array = (ka_fit_setup){.shape = b->shape, .bins = histogram_of(b, NULL)};
    ka_fit_spec_init(&b->array.spec);
    for (size_t i = 0; i < count; i++)
        channels[i] = (ka_model_channel){histogram_of(b, samples[i].counts[TAILED]), 0};
    ka_array_model_learn(&b->array, b->fitter, channels, count, &learned);
    b->array.array = learned;
    ka_json_open(out, "priors", '{');
    for (int p = KA_TAIL_FRACTION; p <= KA_TAIL_TAU; p++) {
        ka_json_open(out, p == KA_TAIL_TAU ? "tau" : "fraction", '[');
        ka_json_number(out, NULL, learned.designs[0].priors[p].value);
        ka_json_number(out, NULL, learned.designs[0].priors[p].width);
        ka_json_close(out, ']');
    }
    ka_json_close(out, '}');
}

static bool time_all(ka_buffer *out, const ka_line *line)
{
    static sample samples[MAX_HISTOGRAMS];
    static bench b;
    gsl_multifit_nlinear_parameters settings = gsl_multifit_nlinear_default_parameters();
    settings.solver = gsl_multifit_nlinear_solver_cholesky;
    b.line = line;
    b.shape = ka_shape_new(line);
    b.fitter = ka_fitter_new(BINS);
    b.workspace = gsl_multifit_nlinear_alloc(gsl_multifit_nlinear_trust, &settings, BINS, PEER_PARAMETERS);
    if (!b.shape || !b.fitter)
        return false;
    size_t count = 0;
    for (sample *s = samples; count < MAX_HISTOGRAMS; s++, count++) {
        if (fread(s->counts, sizeof s->counts, 1, stdin) != 1)
            break;
        ka_histogram histogram = histogram_of(&b, s->counts[PLAIN]);
        ka_fit(b.fitter, b.shape, &histogram, &ERRORS_ONLY, NULL, &s->earlier);
    }
    if (count == 0)
        return false;
    ka_json_open(out, "starts", '{');
    share_starts(out, "kalpha", PLAIN, &b, samples, count);
    share_starts(out, "kalpha_tail", TAILED, &b, samples, count);
    ka_json_close(out, '}');
    share_priors(out, &b, samples, count);
    time_case(out, "kalpha", fit_cold, &b, samples, count);
    time_case(out, "kalpha_warm", fit_warm, &b, samples, count);
    time_case(out, "kalpha_grown", fit_grown, &b, samples, count);
    time_case(out, "kalpha_interval", fit_interval, &b, samples, count);
    time_case(out, "kalpha_tail", fit_tail, &b, samples, count);
    time_case(out, "kalpha_array", fit_in_array, &b, samples, count);
    time_case(out, "kalpha_priors", fit_with_priors, &b, samples, count);
    time_case(out, "gsl", fit_gsl, &b, samples, count);
    for (size_t i = 0; ka_kernel_at(i); i++) {
        char name[32];
        snprintf(name, sizeof name, "kernel_%s", ka_kernel_at(i)->name);
        ka_fitter_use_kernel(b.fitter, ka_kernel_at(i)->name);
        time_case(out, name, fit_cold, &b, samples, count);
    }
    return true;
}

static void describe(ka_buffer *out, const ka_line *line)
{
    ka_json_number(out, "peak_ev", line->peak_ev);
    ka_json_open(out, "components", '[');
    for (size_t i = 0; i < line->component_count; i++) {
        ka_json_open(out, NULL, '[');
        ka_json_number(out, NULL, line->components[i].center_ev);
        ka_json_number(out, NULL, line->components[i].lorentz_fwhm_ev);
        ka_json_number(out, NULL, line->components[i].area);
        ka_json_close(out, ']');
    }
    ka_json_close(out, ']');
}

int main(int argc, char **argv)
{
    const ka_line *line = ka_line_find("MnKAlpha");
    ka_buffer out = {0};
    bool done = true;
    ka_json_open(&out, NULL, '{');
    if (argc > 1 && strcmp(argv[1], "line") == 0)
        describe(&out, line);
    else
        done = time_all(&out, line);
    ka_json_close(&out, '}');
    if (done)
        puts(out.data);
    else
        fputs("bench_fit: no histograms on standard input, or no memory; run tests/bench/fits.py\n", stderr);
    ka_buffer_free(&out);
    return !done;
}
