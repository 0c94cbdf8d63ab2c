/* What one peak's shape says for each family that could have made it. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"
#include "calibrate/votes.h"

enum {
    BINS = 96,
    MOST_FITS = 7 /* families fitted on each side of the followed one */
};

/* A family this far behind the best ends the search on its side. */
#define HOPELESS 14.0
/* The peak's window is the line's own range, or this many of the peak's half-widths if that is more. */
#define WINDOW_REACHES 1.8
/* A fit that lands this many half-widths away has found another peak, of which this may be a satellite. */
#define ELSEWHERE_REACHES 1.5
/* What a real detector's flaws may cost a true shape, in log-likelihood for each photon: against the counts
 * themselves, and against a plain Gaussian. */
#define FLAW_PRICE 0.04
#define GAUSSIAN_HANDICAP 0.005
/* What the sharpest doublet's photon says for it against a Gaussian, on average. This bounds the evidence
 * where the photons are too few for a Gaussian to be fitted. */
#define STRUCTURE_PER_PHOTON 0.3
/* A deviance this many standard deviations over its mean is no chance. */
#define MISFIT_SIGMAS 5.0
/* A peak is sharp if its FWHM is under this part of its energy: 3/4 of the splitting of a K-alpha doublet. */
#define SHARP 1.4e-3
/* Any line of no natural width will do for a Gaussian. */
#define GAUSSIAN "Gd153-97"

/* The log-likelihood of the excerpt as this line, with tails or without; -INFINITY if there is no fit. */
static double shape_likelihood(ka_learner *learner, const ka_excerpt *excerpt, const ka_line *line,
                               ka_estimate *power, bool *sharp)
{
    ka_line_fit fit;
    double slope_error = sqrt(power->variance) / power->value;
    if (!(power->value > 0) ||
        !ka_fit_excerpt(learner, excerpt, line, power->value, slope_error, NULL, &fit, NULL))
        return -INFINITY;
    double shift = power->value * fabs(fit.value[KA_PEAK] / line->peak_ev - 1);
    if (shift > ELSEWHERE_REACHES * learner->peaks.reach)
        return -INFINITY;
    *sharp = fit.value[KA_FWHM] < SHARP * line->peak_ev;
    double error = power->value * fit.error[KA_SCALE];
    *power = (ka_estimate){power->value * fit.value[KA_SCALE], error * error};
    return -fit.summary.deviance / 2;
}

/* The best explanation that has this family's first line at the peak, or NULL. */
static const ka_explanation *explanation_with(const ka_explanations *all, int peak, int candidate)
{
    for (const ka_explanation *e = all->found; e < all->found + all->count; e++)
        if (e->labels[peak].candidate == candidate && e->labels[peak].member == 0)
            return e;
    return NULL;
}

static const ka_line *line_at(const ka_learner *learner, ka_label label)
{
    const ka_candidates *list = &learner->candidates;
    return label.candidate == list->followed && label.member == list->followed_member
               ? learner->options->line
               : list->candidates[label.candidate].family->members[label.member].line;
}

static const ka_line *first_line(const ka_learner *learner, int candidate)
{
    return line_at(learner, (ka_label){.candidate = (int16_t)candidate});
}

static void take_excerpt(ka_learner *learner, double at, const ka_line *line, double power,
                         ka_excerpt *excerpt)
{
    ka_take_excerpt(learner, at, ka_line_reach(line, power, WINDOW_REACHES * learner->peaks.reach), BINS,
                    ka_residual_limit(learner, at, learner->peaks.reach), excerpt);
}

/* The peak of a family's other line, if the two are all that fixes the scale; else KA_STRAY. Families of one
 * peak do not count, since they may well be strays. */
static int lone_partner(const ka_learner *learner, const ka_explanation *explanation, int candidate)
{
    int partner = KA_STRAY, further = 0;
    for (size_t i = 0; i < learner->peaks.count; i++) {
        ka_label label = explanation->labels[i];
        if (label.candidate == KA_STRAY || label.member == 0)
            continue;
        further++;
        if (label.candidate == candidate && line_at(learner, label))
            partner = (int)i;
    }
    return further == 1 ? partner : KA_STRAY;
}

/* Where a fit puts the top of the line that an explanation has at a peak. */
static ka_sighting place(ka_learner *learner, const ka_explanation *explanation, int peak)
{
    const ka_line *line = line_at(learner, explanation->labels[peak]);
    const ka_peak *found = &learner->peaks.items[peak];
    ka_sighting sighting = ka_sight(line, ka_line_mean_ev(line), found,
                                    ka_curve_at(&explanation->curve, log(line->peak_ev), 1).value);
    ka_excerpt excerpt;
    ka_line_fit fit;
    take_excerpt(learner, found->at, line, sighting.power, &excerpt);
    if (ka_fit_excerpt(learner, &excerpt, line, sighting.power, 0, NULL, &fit, NULL))
        ka_place_sighting(&sighting, &excerpt, &fit.summary);
    return sighting;
}

/* Neighbouring elements differ by a few percent in the scale, so a lone pair's distance is worth measuring
 * well. */
static void measure_pair(ka_learner *learner, const ka_explanation *explanation, ka_witness *witness)
{
    witness->partner = lone_partner(learner, explanation, learner->candidates.followed);
    if (witness->partner == KA_STRAY)
        return;
    ka_sighting first = place(learner, explanation, witness->peak),
                second = place(learner, explanation, witness->partner);
    witness->distance =
        (ka_estimate){second.at - first.at, first.error * first.error + second.error * second.error};
}

/* The power at a family's first line. A lone pair gives only the mean power between its lines, and the
 * array's bend gives the rest; `*per_bend` is then how much that is for each unit of bend, and otherwise 0.
 */
static ka_estimate power_of(const ka_learner *learner, const ka_witness *witness,
                            const ka_explanation *explanation, double *per_bend)
{
    ka_label label = explanation->labels[witness->peak];
    double log_energy = log(line_at(learner, label)->peak_ev);
    *per_bend = 0;
    if (witness->partner == KA_STRAY ||
        lone_partner(learner, explanation, label.candidate) != witness->partner)
        return ka_curve_at(&explanation->curve, log_energy, 1);
    double span = log(line_at(learner, explanation->labels[witness->partner])->peak_ev) - log_energy;
    double mean = witness->distance.value / span;
    ka_estimate bend = ka_poll_bend(&learner->others);
    *per_bend = ka_scale_curvature(mean) * span / 2;
    return (ka_estimate){mean + bend.value * *per_bend,
                         witness->distance.variance / (span * span) + bend.variance * *per_bend * *per_bend};
}

/* Fit the followed family, and note what its shape alone says of the bend. */
static double fit_followed(ka_learner *learner, const ka_excerpt *excerpt, const ka_explanation *explanation,
                           ka_witness *witness)
{
    int followed = learner->candidates.followed;
    double per_bend;
    const ka_estimate before = witness->power = power_of(learner, witness, explanation, &per_bend);
    double score =
        shape_likelihood(learner, excerpt, first_line(learner, followed), &witness->power, &witness->sharp);
    double weight = 1 / witness->power.variance - 1 / before.variance;
    double pull = (witness->power.value - before.value) / witness->power.variance;
    witness->doubt =
        weight > 0 && witness->sharp ? sqrt(1 / weight + before.variance) / before.value : INFINITY;
    witness->bend_weight = weight > 0 && weight < INFINITY ? weight * per_bend * per_bend : 0;
    witness->bend_pull = witness->bend_weight > 0
                             ? pull * per_bend + witness->bend_weight * ka_poll_bend(&learner->others).value
                             : 0;
    return score;
}

/* Fit the followed family's neighbours, outwards for as long as they stay in the running. Rare ones are left
 * out, unless the peaks' places favour them. */
static double fit_rivals(ka_learner *learner, const ka_excerpt *excerpt, ka_witness *witness, double best)
{
    const ka_candidates *list = &learner->candidates;
    const ka_explanations *all = &learner->explanations;
    double followed_score = explanation_with(all, witness->peak, list->followed)->score;
    for (int way = -1; way <= 1; way += 2) {
        int fits = 0;
        for (int i = list->followed + way; i >= 0 && i < (int)list->count && fits < MOST_FITS; i += way) {
            const ka_candidate *candidate = &list->candidates[i];
            const ka_explanation *explanation = explanation_with(all, witness->peak, i);
            bool near = candidate->family->common || candidate->expected ||
                        candidate->family->element == list->candidates[list->followed].family->element + way;
            if (!explanation || !(near || explanation->score > followed_score))
                continue;
            double per_bend;
            bool sharp;
            ka_estimate power = power_of(learner, witness, explanation, &per_bend);
            witness->scores[i] = shape_likelihood(learner, excerpt, first_line(learner, i), &power, &sharp);
            best = fmax(best, witness->scores[i]);
            fits++;
            if (witness->scores[i] < best - HOPELESS)
                break;
        }
    }
    return best;
}

/* The peak as the weaker line of a family, if the best explanation has it so; else NaN. */
static double fit_as_weaker_line(ka_learner *learner, const ka_excerpt *excerpt, int peak)
{
    const ka_explanation *best = learner->explanations.found;
    ka_label label = best->labels[peak];
    const ka_line *line = label.candidate != KA_STRAY && label.member != 0 ? line_at(learner, label) : NULL;
    if (!line)
        return NAN;
    ka_estimate power = ka_curve_at(&best->curve, log(line->peak_ev), 1);
    bool sharp;
    return shape_likelihood(learner, excerpt, line, &power, &sharp);
}

void ka_witness_examine(ka_learner *learner, int peak, ka_witness *witness)
{
    const ka_candidates *list = &learner->candidates;
    const ka_explanation *explanation = explanation_with(&learner->explanations, peak, list->followed);
    const ka_line *line = first_line(learner, list->followed);
    double at = learner->peaks.items[peak].at;
    ka_estimate power = {ka_curve_at(&explanation->curve, log(line->peak_ev), 1).value, 0};
    ka_excerpt excerpt;
    ka_sharpen_peak(learner, at);
    take_excerpt(learner, at, line, power.value, &excerpt);

    witness->peak = peak;
    measure_pair(learner, explanation, witness);
    for (size_t i = 0; i < list->count; i++)
        witness->scores[i] = NAN;
    double plain = shape_likelihood(learner, &excerpt, ka_line_find(GAUSSIAN), &power, &witness->sharp);
    witness->sharp = false;
    double best = witness->scores[list->followed] = fit_followed(learner, &excerpt, explanation, witness);
    witness->as_weaker = fit_as_weaker_line(learner, &excerpt, peak);
    best = fmax(fit_rivals(learner, &excerpt, witness, best), witness->as_weaker);

    /* An unknown line may be a Gaussian, may have any shape at all, or may happen to look like a known one.
     */
    double misfit = -(BINS + MISFIT_SIGMAS * sqrt(2 * BINS)) / 2 - FLAW_PRICE * excerpt.total;
    double most = fmin(KA_MOST_STRUCTURE, STRUCTURE_PER_PHOTON * excerpt.total);
    double unknown = fmax(fmax(plain - GAUSSIAN_HANDICAP * excerpt.total, misfit), best - most);
    if (isinf(best))
        unknown = 0;
    /* While the peak shows no structure, any family that was not fitted would have done as well. */
    witness->unfitted =
        isfinite(best) && best - plain < KA_MOST_STRUCTURE ? fmin(best, fmax(plain, unknown)) - unknown : 0;
    for (size_t i = 0; i < list->count; i++)
        witness->scores[i] -= unknown;
    witness->as_weaker = fmax(witness->as_weaker - unknown, witness->unfitted);
}

double ka_witness_score(const ka_witness *witness, const ka_explanation *explanation)
{
    ka_label label = explanation->labels[witness->peak];
    if (label.candidate == KA_STRAY)
        return 0;
    double score = label.member == 0 ? witness->scores[label.candidate] : witness->as_weaker;
    return isnan(score) ? witness->unfitted : fmax(score, -2 * KA_MOST_STRUCTURE - HOPELESS);
}
