/* The array's model is a prior, whose width goes into the errors, and a channel's own photons can overrule
 * it.
 */
#include "measure/measure.h"

#include "calibrate/catalogue.h"
#include "measure/hints.h"
#include "measure/limit.h"
#include "measure/terms.h"

#include <math.h>
#include <string.h>

/* The fall in deviance at which a channel takes a term for itself, with no array to go by and against one.
 * Chance gives them to about one channel in 1,000 and in 10,000. */
#define OWN_EVIDENCE 14.0
#define OVERRULING_EVIDENCE 18.0
/* A score test with a trial length finds at least this part of the true fall. */
#define SCORE_SHARE 0.6
/* A line wants the wider range once its FWHM is this part of the usual one, and until it is under this part.
 */
#define TOO_BROAD (1.0 / 5)
#define NARROW_AGAIN (1.0 / 6)
/* A wrong slope stretches the natural line too, and a fit that holds the scale puts that down to the
 * resolution. Fits to stretched K lines show so many natural widths, and at most this part of the energy. */
#define STRETCHED_WIDTHS 1.5
#define MOST_STRETCHED 7e-4
#define FWHM_SQUARED_PER_VARIANCE (8 * M_LN2)

typedef struct {
    const ka_fit_setup *setup;
    const ka_conditions *conditions;
    ka_fitter *fitter;
    ka_histogram histogram;
    ka_base_model base;
    ka_line_model model;
    ka_line_fit fit;
} fitting;

static void apply_design(const fitting *work, const ka_design *design, ka_line_model *model)
{
    const ka_base_model *base = &work->base;
    *model = base->model;
    for (int term = 0; term < KA_MODEL_TERMS; term++) {
        int p = ka_term_size(term), neighbour = term - KA_TERM_NEIGHBOUR;
        if (!((design->terms & base->open) >> term & 1) ||
            (neighbour >= 0 && base->neighbours[neighbour] != work->setup->array.neighbours[neighbour]))
            continue;
        memcpy(&model->priors[p], &design->priors[p], (1 + ka_term_is_tail(term)) * sizeof *model->priors);
    }
    /* A sum's slope error has been averaged down, but its channels' common curvature has not. */
    double error = work->conditions->slope_error, channels = fmax(work->conditions->summed_channels, 1);
    const ka_prior *curvature = &design->priors[KA_SCALE];
    if (base->open_scale)
        model->priors[KA_SCALE] =
            (ka_prior){fmax(1 + curvature->value * error * sqrt(channels), 0.5), curvature->width * error};
}

/* What the sum of two designs' pixels looks like. */
static ka_design blend(const ka_design designs[KA_MAX_DESIGNS])
{
    ka_design both = {.share = 1, .terms = designs[0].terms | designs[1].terms};
    for (int p = KA_SCALE; p < KA_N; p++) {
        bool length = ka_parameters[p].kind == KA_IS_LENGTH;
        const ka_prior *a = &designs[0].priors[p], *b = &designs[1].priors[p];
        double first = designs[0].share * (length ? a[-1].value : 1),
               second = designs[1].share * (length ? b[-1].value : 1);
        if (first + second > 0)
            both.priors[p] = (ka_prior){(first * a->value + second * b->value) / (first + second),
                                        fmax(a->width, b->width)};
    }
    return both;
}

/* Widen the FWHM's error, and the interval's ends, by these amounts in quadrature. */
static void widen(ka_result *result, double below_ev, double above_ev)
{
    double fwhm_ev = result->value[KA_FWHM];
    result->error[KA_FWHM] = hypot(result->error[KA_FWHM], fmax(below_ev, above_ev));
    result->covariance[KA_FWHM][KA_FWHM] = result->error[KA_FWHM] * result->error[KA_FWHM];
    result->fwhm_hi_ev = fwhm_ev + hypot(result->fwhm_hi_ev - fwhm_ev, above_ev);
    result->fwhm_lo_ev = fwhm_ev - hypot(fwhm_ev - result->fwhm_lo_ev, below_ev);
    if (result->fwhm_lo_ev < 0)
        result->fwhm_lo_ev = 0;
}

/* Fit under the likelier design, and allow for the chance that it is the other. */
static void fit_designs(fitting *work)
{
    const ka_array_model *array = &work->setup->array;
    ka_design design = array->design_count ? array->designs[0] : (ka_design){.priors[KA_SCALE].width = 1};
    bool two = array->design_count > 1 && work->base.open;
    if (two && work->conditions->summed_channels > 0) {
        design = blend(array->designs);
        two = false;
    }
    apply_design(work, &design, &work->model);
    ka_line_model_fit(work->fitter, &work->model, &work->histogram, NULL, &work->fit);
    if (!two)
        return;
    ka_line_model model;
    ka_line_fit other;
    apply_design(work, &array->designs[1], &model);
    ka_line_model_fit(work->fitter, &model, &work->histogram, NULL, &other);
    if (!ka_result_has_fit(&other.summary))
        return;
    double lead = (other.summary.deviance - work->fit.summary.deviance) / 2 +
                  log(design.share / array->designs[1].share);
    double shift_ev = other.value[KA_FWHM] - work->fit.value[KA_FWHM];
    if (!(lead >= 0)) {
        work->model = model;
        work->fit = other;
        shift_ev = -shift_ev;
    }
    if (isnan(lead) || isnan(work->fit.error[KA_FWHM]))
        return;
    double doubt_ev = fabs(shift_ev) / sqrt(1 + exp(fabs(lead)));
    widen(&work->fit.summary, shift_ev < 0 ? doubt_ev : 0, shift_ev > 0 ? doubt_ev : 0);
}

/* The fall in deviance that each of these terms promises, were it free. */
static void score_terms(fitting *work, unsigned terms, double gains[KA_MODEL_TERMS])
{
    double value[KA_N];
    memcpy(value, work->fit.value, sizeof value);
    for (int term = 0; ka_term_is_tail(term); term++)
        if (terms >> term & 1 && value[ka_term_size(term)] == 0)
            value[ka_term_size(term) + 1] = ka_trial_length_ev(&work->model, term, value[KA_FWHM]);
    ka_normal_equations score;
    unsigned present = 0;
    for (int term = 0; term < KA_MODEL_TERMS; term++)
        present |= (unsigned)(value[ka_term_size(term)] > 0) << term;
    unsigned wanted = ka_term_parameters(terms, false) | ka_term_parameters(terms & present, true);
    bool known =
        terms && ka_line_model_score(work->fitter, &work->model, &work->histogram, value, wanted, &score);
    for (int term = 0; term < KA_MODEL_TERMS; term++) {
        int p = ka_term_size(term);
        gains[term] = 0;
        if (!known || !(terms >> term & 1) || !(score.alpha[p][p] > 0))
            continue;
        double step = fmax(score.beta[p] / score.alpha[p][p], -value[p]);
        gains[term] = step * (2 * score.beta[p] - step * score.alpha[p][p]);
        if (ka_term_is_tail(term) && value[p] > 0 && score.alpha[p + 1][p + 1] > 0)
            gains[term] += score.beta[p + 1] * score.beta[p + 1] / score.alpha[p + 1][p + 1];
    }
}

/* Set free, one by one, the terms that the channel's own photons demand. Returns those that it may not have.
 */
static unsigned overrule(fitting *work)
{
    const ka_base_model *base = &work->base;
    double needed = (work->setup->array.design_count ? OVERRULING_EVIDENCE : OWN_EVIDENCE) +
                    KA_LEAST_GAIN_PER_PHOTON * work->fit.summary.counts;
    unsigned untried = base->absent, demanded = 0;
    for (int term = 0; term < KA_MODEL_TERMS; term++)
        untried &= ~((unsigned)isinf(work->model.priors[ka_term_size(term)].width) << term);
    while (untried) {
        double gains[KA_MODEL_TERMS];
        score_terms(work, untried, gains);
        int best = 0;
        for (int term = 1; term < KA_MODEL_TERMS; term++)
            best = gains[term] > gains[best] ? term : best;
        if (!(gains[best] > SCORE_SHARE * needed))
            break;
        untried &= ~(1U << best);
        ka_line_model model = work->model;
        ka_line_fit fit;
        ka_free_term(&model, best);
        ka_line_model_fit(work->fitter, &model, &work->histogram, NULL, &fit);
        if (!(fit.summary.deviance < work->fit.summary.deviance - needed))
            continue;
        if (!(base->open >> best & 1)) {
            demanded |= 1U << best;
            untried &= base->open;
            continue;
        }
        work->model = model;
        work->fit = fit;
    }
    return demanded;
}

static double without_spread(double fwhm_ev, double spread_ev2)
{
    double square = fwhm_ev * fwhm_ev - FWHM_SQUARED_PER_VARIANCE * spread_ev2;
    return sqrt(square < 0 ? 0 : square);
}

/* Take from the FWHM what whole heights added, and add the error of a scale that was held. */
static void allow_for_scale(const fitting *work, ka_measurement *measurement)
{
    ka_result *result = &measurement->fit;
    double spread_ev2 = work->conditions->spread_ev2, slope_error = work->conditions->slope_error;
    if (spread_ev2 > 0 && work->model.priors[KA_FWHM].width > 0) {
        result->value[KA_FWHM] = without_spread(result->value[KA_FWHM], spread_ev2);
        result->fwhm_lo_ev = without_spread(result->fwhm_lo_ev, spread_ev2);
        result->fwhm_hi_ev = without_spread(result->fwhm_hi_ev, spread_ev2);
    }
    measurement->counting_err_ev = result->error[KA_FWHM];
    measurement->counting_lo_ev = result->fwhm_lo_ev;
    measurement->counting_hi_ev = result->fwhm_hi_ev;
    if (slope_error > 0 && work->model.priors[KA_SCALE].width == 0) {
        const ka_line *line = &work->setup->spec.line;
        double stretched_ev =
            fmin(STRETCHED_WIDTHS * ka_line_natural_width_ev(line), MOST_STRETCHED * line->peak_ev);
        double extra_ev = (result->value[KA_FWHM] + stretched_ev) * slope_error;
        widen(result, extra_ev, extra_ev);
    }
}

static bool wants_wide(const fitting *work)
{
    const ka_fit_setup *setup = work->setup;
    if (!ka_fit_spec_may_widen(&setup->spec))
        return false;
    double span_ev = setup->bins.bin_width_ev * (double)setup->bins.bins;
    return work->fit.summary.hint == KA_HINT_TOO_WIDE ||
           work->fit.value[KA_FWHM] > (work->conditions->widened ? NARROW_AGAIN : TOO_BROAD) * span_ev;
}

static void debias(const ka_fit_setup *setup, const ka_conditions *conditions, ka_measurement *measurement)
{
    measurement->fwhm_debiased_ev = NAN;
    measurement->debias_pending = false;
    /* The simulations know only the low tail. One that has a prior counts as held. */
    if (!setup->debiaser || measurement->value[KA_HIGH_TAIL_FRACTION] > 0)
        return;
    ka_fit_options options = setup->spec.options;
    bool asked = options.tail || options.held[KA_TAIL_FRACTION] || options.held[KA_TAIL_TAU];
    if (!asked && measurement->unknown_terms >> KA_TERM_TAIL & 1)
        options.tail = true;
    else if (!asked && measurement->value[KA_TAIL_FRACTION] > 0)
        options.held[KA_TAIL_FRACTION] = options.held[KA_TAIL_TAU] = true;
    ka_histogram bins = ka_setup_histogram(setup, conditions, NULL);
    measurement->debias_pending =
        ka_debiaser_get(setup->debiaser, setup->shape, &bins, &options, &measurement->fit,
                        &measurement->fwhm_debiased_ev) == KA_DEBIAS_PENDING;
}

void ka_measure_again(const ka_fit_setup *setup, const ka_conditions *conditions, ka_measurement *measurement)
{
    const ka_tally *tally = &conditions->tally;
    bool cuts_apply = conditions->from_pulses && !isnan(conditions->slope_error) && tally->events;
    measurement->cut_fraction = cuts_apply ? (double)tally->cut / (double)tally->events : NAN;
    measurement->predicted_fwhm_ev = conditions->predicted_fwhm_ev > 0 ? conditions->predicted_fwhm_ev : NAN;
    measurement->drift_ev = conditions->from_pulses ? conditions->drift_ev : NAN;
    ka_write_hints(setup, conditions, measurement);
    ka_find_limit(conditions, measurement);
    debias(setup, conditions, measurement);
}

void ka_measure(const ka_fit_setup *setup, ka_fitter *fitter, const ka_conditions *conditions,
                const double *counts, ka_measurement *measurement)
{
    fitting work = {.setup = setup,
                    .conditions = conditions,
                    .fitter = fitter,
                    .histogram = ka_setup_histogram(setup, conditions, counts)};
    *measurement = (ka_measurement){.method = setup->spec.options.method};
    if (isnan(conditions->slope_error)) {
        ka_line_fit_clear(&work.fit, KA_UNCALIBRATED, 0);
    } else {
        ka_base_model_init(&work.base, setup);
        fit_designs(&work);
    }
    bool fitted = ka_result_has_fit(&work.fit.summary);
    if (fitted && measurement->method == KA_MLE &&
        !(conditions->summed_channels > 0 && setup->array.design_count))
        measurement->demanded_terms = overrule(&work);
    const char *hint = work.fit.summary.hint;
    measurement->demanded_terms |= work.base.absent & ~work.base.open &
                                   ((unsigned)(hint == KA_HINT_LOW_TAIL) << KA_TERM_TAIL |
                                    (unsigned)(hint == KA_HINT_HIGH_TAIL) << KA_TERM_HIGH_TAIL);
    measurement->fit = work.fit.summary;
    memcpy(measurement->value, work.fit.value, sizeof measurement->value);
    memcpy(measurement->error, work.fit.error, sizeof measurement->error);
    for (int term = 0; fitted && term < KA_MODEL_TERMS; term++) {
        const ka_prior *prior = &work.model.priors[ka_term_size(term)];
        measurement->unknown_terms |= (unsigned)isinf(prior->width) << term;
        if (!ka_term_is_tail(term) && prior->width > 0)
            measurement->neighbours[term - KA_TERM_NEIGHBOUR] =
                work.base.neighbours[term - KA_TERM_NEIGHBOUR];
    }
    measurement->rejected = fitted && setup->array.rejected && setup->spec.auto_model;
    if (measurement->rejected)
        measurement->fit.status = KA_POOR_FIT;
    measurement->wants_wide = wants_wide(&work);
    measurement->wander_ev = ka_wander_ev(&conditions->scatter, &work.histogram);
    allow_for_scale(&work, measurement);
    ka_measure_again(setup, conditions, measurement);
}

bool ka_measure_model(const ka_fit_setup *setup, ka_fitter *fitter, const ka_conditions *conditions,
                      const ka_measurement *measurement, double *expected)
{
    ka_line_model model = {.shape = setup->shape};
    for (int i = 0; i < KA_MAX_NEIGHBOURS; i++)
        model.neighbours[i] = measurement->neighbours[i] ? ka_known_shape(measurement->neighbours[i]) : NULL;
    ka_histogram bins = ka_setup_histogram(setup, conditions, NULL);
    return ka_result_has_fit(&measurement->fit) &&
           ka_line_model_expect(fitter, &model, &bins, measurement->value, expected);
}
