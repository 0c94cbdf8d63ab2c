#include "measure/terms.h"

#include "calibrate/catalogue.h"
#include "linear.h"

#include <math.h>

/* A line's wing matters from this part of the range beyond either end. */
#define NEIGHBOUR_REACH 0.4
/* A known line this near to the fitted one, relatively, is the same line. */
#define SAME_LINE 0.001
/* Trial lengths of the low and the high tail, in widths of the line, as absorbers and crosstalk give them. */
static const double TRIAL_WIDTHS[] = {2.5, 1.2};

int ka_term_size(int term)
{
    return term == KA_TERM_TAIL        ? KA_TAIL_FRACTION
           : term == KA_TERM_HIGH_TAIL ? KA_HIGH_TAIL_FRACTION
                                       : KA_NEIGHBOUR_RATIO + term - KA_TERM_NEIGHBOUR;
}

static void find_neighbours(const ka_fit_setup *setup, const ka_line *found[KA_MAX_NEIGHBOURS])
{
    double peak_ev = setup->spec.line.peak_ev, span_ev = setup->bins.bin_width_ev * (double)setup->bins.bins;
    double middle_ev = setup->bins.low_ev + span_ev / 2;
    const ka_line *line;
    for (size_t i = 0; (line = ka_line_at(i)); i++) {
        if (fabs(line->peak_ev - middle_ev) > (0.5 + NEIGHBOUR_REACH) * span_ev ||
            fabs(line->peak_ev - peak_ev) < SAME_LINE * peak_ev)
            continue;
        for (size_t at = 0; line && at < KA_MAX_NEIGHBOURS; at++) {
            const ka_line *other = found[at];
            if (!other || fabs(line->peak_ev - peak_ev) < fabs(other->peak_ev - peak_ev)) {
                found[at] = line;
                line = other;
            }
        }
    }
}

void ka_free_term(ka_line_model *model, int term)
{
    for (int p = ka_term_size(term); p <= ka_term_size(term) + ka_term_is_tail(term); p++)
        model->priors[p] = (ka_prior){0, INFINITY};
}

void ka_base_model_init(ka_base_model *base, const ka_fit_setup *setup)
{
    const ka_fit_spec *spec = &setup->spec;
    const ka_fit_options *options = &spec->options;
    *base =
        (ka_base_model){.open_scale = spec->auto_model && !options->free_scale && !options->held[KA_SCALE]};
    ka_line_model_init(&base->model, setup->shape, options);
    if (spec->high_tail)
        ka_free_term(&base->model, KA_TERM_HIGH_TAIL);
    bool has_tail = options->tail || options->held[KA_TAIL_FRACTION] || options->held[KA_TAIL_TAU];
    base->absent = (unsigned)!has_tail << KA_TERM_TAIL | (unsigned)!spec->high_tail << KA_TERM_HIGH_TAIL;
    if (!spec->auto_model)
        return;
    base->open = (spec->auto_terms & KA_AUTO_TAIL ? 1U << KA_TERM_TAIL : 0) |
                 (spec->auto_terms & KA_AUTO_HIGH_TAIL ? 1U << KA_TERM_HIGH_TAIL : 0);
    base->open &= base->absent;
    if (spec->auto_terms & KA_AUTO_NEIGHBOURS)
        find_neighbours(setup, base->neighbours);
    for (int i = 0; i < KA_MAX_NEIGHBOURS && base->neighbours[i]; i++) {
        base->model.neighbours[i] = ka_known_shape(base->neighbours[i]);
        unsigned term = base->model.neighbours[i] ? 1U << (KA_TERM_NEIGHBOUR + i) : 0;
        base->absent |= term;
        base->open |= term;
    }
}

double ka_trial_length_ev(const ka_line_model *model, int term, double fwhm_ev)
{
    const ka_line *line = ka_shape_line(model->shape);
    return TRIAL_WIDTHS[term] * (hypot(fwhm_ev, ka_line_natural_width_ev(line)) + line->bin_width_ev);
}

unsigned ka_term_parameters(unsigned terms, bool lengths)
{
    unsigned parameters = 0;
    for (int term = 0; term < KA_MODEL_TERMS; term++)
        if (terms >> term & 1)
            parameters |= (lengths && ka_term_is_tail(term) ? 3U : 1U) << ka_term_size(term);
    return parameters;
}

double ka_score_variance(const ka_normal_equations *score, int parameter, unsigned others, double *step)
{
    ka_factors factors;
    ka_factor(&factors, score, KA_N, ~(others | 1U << parameter), 0);
    double column[KA_N] = {0};
    column[parameter] = 1;
    ka_factors_solve(&factors, column);
    *step = 0;
    for (int p = 0; p < KA_N; p++)
        *step += column[p] * score->beta[p];
    return column[parameter] > 0 ? column[parameter] : INFINITY;
}
