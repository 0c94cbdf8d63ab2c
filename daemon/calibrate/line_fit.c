/* Fits of a line to heights, for which libkalpha is given the energies that a trial power implies. */
#include "calibrate/learner.h"

#include <string.h>

/* The fall in deviance that a tail must bring, since most detectors have none, besides Occam's factor for its
 * fraction. Without tails, a low one passes for the wider doublet of a heavier element. */
#define TAIL_PRICE 2.0
/* The priors of the low and the high tail: the spread of a fraction about 0, and a length, in widths of the
 * peak, that is known to a half. */
#define TAIL_SPREAD 0.2
static const double TAIL_WIDTHS[] = {2.5, 1.2};
static const int TAILS[] = {KA_TAIL_FRACTION, KA_HIGH_TAIL_FRACTION};

/* Returns NULL if memory runs out. */
static const ka_shape *shape_of(ka_learner *learner, const ka_line *line)
{
    const ka_line *known = ka_known_line(line);
    if (known) {
        learner->out_of_memory |= !ka_known_shape(known);
        return ka_known_shape(known);
    }
    ka_shape **shapes = learner->shapes;
    size_t at = 0;
    while (at + 1 < KA_KEPT_SHAPES && shapes[at] && !ka_line_same(ka_shape_line(shapes[at]), line))
        at++;
    ka_shape *shape = shapes[at];
    if (!shape || !ka_line_same(ka_shape_line(shape), line)) {
        shape = ka_shape_new(line);
        if (!shape) {
            learner->out_of_memory = true;
            return NULL;
        }
        if (shapes[at])
            ka_shape_destroy(shapes[at]);
    }
    for (; at > 0; at--)
        shapes[at] = shapes[at - 1];
    return shapes[0] = shape;
}

double ka_line_reach(const ka_line *line, double power, double least)
{
    return ka_clamp(power * (line->high_ev - line->low_ev) / (2 * line->peak_ev), least, 2 * KA_WIDE_REACH);
}

void ka_take_excerpt(const ka_learner *learner, double at, double reach, size_t bins, double residual_limit,
                     ka_excerpt *excerpt)
{
    *excerpt = (ka_excerpt){.at = at, .reach = reach, .bins = bins};
    for (size_t i = 0; i < learner->sample_count; i++) {
        double bin = ka_excerpt_bin(excerpt, learner->samples[i].at);
        if (bin >= 0 && bin < (double)bins &&
            !ka_residual_is_cut(residual_limit, learner->samples[i].residual)) {
            excerpt->counts[(size_t)bin]++;
            excerpt->total++;
        }
    }
}

/* Replace a plain fit, and its model, by one with tails if that is better by their price. */
static void try_tails(ka_fitter *fitter, const ka_histogram *histogram, ka_line_model *model,
                      ka_line_fit *fit)
{
    ka_line_model tailed = *model;
    ka_line_fit other = *fit;
    double width_ev = hypot(fit->value[KA_FWHM], ka_line_natural_width_ev(ka_shape_line(model->shape))) +
                      histogram->bin_width_ev;
    for (int side = 0; side < 2; side++)
        other.value[TAILS[side] + 1] = TAIL_WIDTHS[side] * width_ev;
    ka_normal_equations score;
    if (!ka_line_model_score(fitter, model, histogram, other.value, 1U << TAILS[0] | 1U << TAILS[1], &score))
        return;
    double price = 0;
    for (int side = 0; side < 2; side++) {
        int p = TAILS[side];
        double own_price = TAIL_PRICE + log1p(score.alpha[p][p] * TAIL_SPREAD * TAIL_SPREAD);
        /* The score is only a guess at the fall, so half of the price will do. */
        if (score.beta[p] > 0 && score.beta[p] * score.beta[p] > own_price / 2 * score.alpha[p][p]) {
            tailed.priors[p] = (ka_prior){0, TAIL_SPREAD};
            tailed.priors[p + 1] = (ka_prior){other.value[p + 1], other.value[p + 1] / 2};
            price = fmax(price, own_price);
        }
    }
    if (price == 0)
        return;
    ka_line_model_fit(fitter, &tailed, histogram, NULL, &other);
    other.summary.deviance += price;
    if (other.summary.deviance < fit->summary.deviance) {
        *model = tailed;
        *fit = other;
    }
}

bool ka_fit_excerpt(ka_learner *learner, const ka_excerpt *excerpt, const ka_line *line, double power,
                    double slope_error, const ka_line_fit *profile, ka_line_fit *fit, double *expected)
{
    const ka_shape *shape = shape_of(learner, line);
    if (!shape)
        return false;
    double mean_ev = ka_line_mean_ev(line), reach_ev = mean_ev * excerpt->reach / power;
    ka_histogram histogram = {mean_ev - reach_ev, 2 * reach_ev / (double)excerpt->bins, excerpt->bins,
                              excerpt->counts};
    ka_line_model model;
    ka_line_model_init(&model, shape, &(ka_fit_options){.skip_interval = true});
    model.priors[KA_SCALE].width = slope_error;
    for (int p = KA_TAIL_FRACTION; profile && ka_result_has_fit(&profile->summary) && p <= KA_HIGH_TAIL_TAU;
         p++)
        model.priors[p].value = profile->value[p];
    ka_line_model_fit(learner->fitter, &model, &histogram, NULL, fit);
    if (!ka_result_has_fit(&fit->summary))
        return false;
    if (!profile)
        try_tails(learner->fitter, &histogram, &model, fit);
    return !expected || ka_line_fit_expected(learner->fitter, &model, &histogram, fit, expected);
}

void ka_place_sighting(ka_sighting *sighting, const ka_excerpt *excerpt, const ka_result *result)
{
    double mean_ev = ka_line_mean_ev(sighting->line), per_ev = sighting->power / mean_ev;
    double shift = ka_clamp((result->value[KA_PEAK] - mean_ev) * per_ev, -excerpt->reach, excerpt->reach);
    sighting->at = excerpt->at + log1p(shift);
    if (result->error[KA_PEAK] > 0)
        sighting->error = fmin(result->error[KA_PEAK] * per_ev, excerpt->reach);
    sighting->photons = ka_clamp(result->value[KA_SIGNAL], 0, 2 * result->counts);
}
