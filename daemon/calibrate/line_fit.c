/* Fits of a line to heights, for which libkalpha is given the energies that a trial power implies. */
#include "calibrate/learner.h"

#include <string.h>

static bool same_shape(const ka_line *a, const ka_line *b)
{
    if (a->peak_ev != b->peak_ev || a->component_count != b->component_count)
        return false;
    for (size_t i = 0; i < a->component_count; i++) {
        const ka_lorentzian *x = &a->components[i], *y = &b->components[i];
        if (x->center_ev != y->center_ev || x->lorentz_fwhm_ev != y->lorentz_fwhm_ev || x->area != y->area)
            return false;
    }
    return true;
}

/* Returns NULL if memory runs out. */
static const ka_shape *shape_of(ka_learner *learner, const ka_line *line)
{
    ka_shape **shapes = learner->shapes;
    size_t at = 0;
    while (at + 1 < KA_KEPT_SHAPES && shapes[at] && !same_shape(ka_shape_line(shapes[at]), line))
        at++;
    ka_shape *shape = shapes[at];
    if (!shape || !same_shape(ka_shape_line(shape), line)) {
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

double ka_line_mean_ev(const ka_line *line)
{
    double area = 0, moment = 0;
    for (size_t i = 0; i < line->component_count; i++) {
        area += line->components[i].area;
        moment += line->components[i].area * line->components[i].center_ev;
    }
    return moment / area;
}

void ka_take_excerpt(const ka_learner *learner, double at, double reach, size_t bins, double residual_limit,
                     ka_excerpt *excerpt)
{
    *excerpt = (ka_excerpt){.at = at, .reach = reach, .bins = bins};
    const ka_cuts cuts = {.residual_limit = residual_limit};
    for (size_t i = 0; i < learner->sample_count; i++) {
        double bin = ka_excerpt_bin(excerpt, learner->samples[i].at);
        if (bin >= 0 && bin < (double)bins && !ka_residual_is_cut(&cuts, learner->samples[i].pulse->residual))
            excerpt->counts[(size_t)bin]++;
    }
}

bool ka_fit_excerpt(ka_learner *learner, const ka_excerpt *excerpt, const ka_line *line, double power,
                    const ka_fit_options *options, ka_result *result, double *expected)
{
    const ka_shape *shape = shape_of(learner, line);
    if (!shape)
        return false;
    double mean_ev = ka_line_mean_ev(line), reach_ev = mean_ev * excerpt->reach / power;
    ka_histogram histogram = {mean_ev - reach_ev, 2 * reach_ev / (double)excerpt->bins, excerpt->bins,
                              excerpt->counts};
    ka_fit_options quick = *options;
    quick.skip_interval = true;
    ka_fit(learner->fitter, shape, &histogram, &quick, NULL, result);
    return ka_result_has_fit(result) &&
           (!expected || ka_model(learner->fitter, shape, &histogram, result->value, expected));
}

void ka_place_sighting(ka_sighting *sighting, const ka_excerpt *excerpt, const ka_result *result)
{
    double mean_ev = ka_line_mean_ev(sighting->line), per_ev = sighting->power / mean_ev;
    double shift = ka_clamp((result->value[KA_PEAK] - mean_ev) * per_ev, -excerpt->reach, excerpt->reach);
    sighting->at = excerpt->at + log1p(shift);
    if (result->error[KA_PEAK] > 0)
        sighting->error = fmin(result->error[KA_PEAK] * per_ev, excerpt->reach);
    sighting->photons = ka_clamp(result->value[KA_SIGNAL], 0, 2 * result->counts);
    sighting->fwhm_ev = result->value[KA_FWHM];
}

ka_sighting ka_sight(const ka_line *line, const ka_peak *peak, double power)
{
    return (ka_sighting){.line = line,
                         .at = peak->at + power * log(line->peak_ev / ka_line_mean_ev(line)),
                         .error = 2e-4 + 1e-3 / sqrt(peak->counts),
                         .power = power,
                         .photons = peak->counts};
}
