/* Which element makes which peak. A K-alpha peak and its K-beta fix the scale for any guess of the element,
 * so the guess predicts the doublet's splitting and shape with nothing left free but the resolution. Other
 * elements' pairs must then lie on the same scale. All scores are natural logarithms of likelihoods. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"

#include <stdio.h>
#include <stdlib.h>

enum { ELEMENTS = 8, MAX_PAIRS = 6, BINS = 96, MIN_PHOTONS = 60, LONE_PEAKS = 3 };

/* A crowded spectrum holds chance patterns of a few hundred photons, so a line that the user has not named
 * needs this many. */
enum { UNNAMED_PHOTONS = 370 };

static const char *const symbols[ELEMENTS] = {"Ti", "V", "Cr", "Mn", "Fe", "Co", "Ni", "Cu"};

#define SURE 5.0     /* a lead that settles the element */
#define PRIOR 3.0    /* the followed element is 20 times likelier than a neighbour */
#define MAX_VOTE 4.0 /* one odd channel must not outvote an array */
#define VETO 6.0
#define EXPECTED_BONUS 10.0 /* for an element that the user says is present */
#define STRANGER 6.0        /* the price of taking another pair for an element that is not in the table */
#define USUAL_POWER 0.85
#define USUAL_DISTANCE 0.096 /* from K-alpha to K-beta, in the logarithm of energy */
#define MAX_RELATIVE_FWHM 0.005

typedef struct {
    const ka_line *alpha[ELEMENTS], *beta[ELEMENTS];
    int followed; /* the element of the followed line, or -1 */
} elements;

/* A peak that may be a K-alpha line, with its K-beta if one shows. */
typedef struct {
    const ka_peak *alpha, *beta;
    double power[ELEMENTS], score[ELEMENTS]; /* the best element scores 0 */
    double fwhm;                             /* relative, for the best element */
    double structure;                        /* the best element's lead over a Gaussian */
} pair;

/* What a pair says for one element. */
typedef struct {
    const pair *pair;
    int element, rival;
    double lead; /* over the rival, the best of the other elements */
    ka_element_vote vote;
} claim;

static void list_elements(const ka_learner *learner, elements *table)
{
    table->followed = -1;
    for (int z = 0; z < ELEMENTS; z++) {
        char name[KA_LINE_NAME_SIZE];
        snprintf(name, sizeof name, "%sKAlpha", symbols[z]);
        table->alpha[z] = ka_line_find(name);
        snprintf(name, sizeof name, "%sKBeta", symbols[z]);
        table->beta[z] = ka_line_find(name);
        if (ka_same_place(learner->options->line, table->alpha[z]) ||
            ka_same_place(learner->options->line, table->beta[z]))
            table->followed = z;
    }
}

static bool is_expected(const ka_learner *learner, const elements *table, int z)
{
    return ka_is_expected(learner, table->alpha[z]) || ka_is_expected(learner, table->beta[z]);
}

/* Of the peaks at a likely distance and strength, the farthest: a nearer one is the next element's K-alpha.
 */
static const ka_peak *find_beta(const ka_learner *learner, const ka_peak *alpha)
{
    const ka_peak *beta = NULL;
    for (size_t i = 0; i < learner->peak_count; i++) {
        const ka_peak *peak = &learner->peaks[i];
        double distance = peak->at - alpha->at, slack = 2 * sqrt(peak->counts);
        if (distance > 0.052 && distance < 0.11 && peak->counts + slack > 0.055 * alpha->counts &&
            peak->counts - slack < 0.3 * alpha->counts && (!beta || peak->at > beta->at))
            beta = peak;
    }
    return beta;
}

/* Detectors saturate: powers from 0.68 to 1.02 are equally likely, and others soon are not. */
static double power_prior(double power)
{
    double excess = power > 1.02 ? (power - 1.02) / 0.03 : power < 0.68 ? (0.68 - power) / 0.05 : 0;
    return -excess * excess / 2;
}

static void take_excerpt(ka_learner *learner, const ka_peak *peak, double power, ka_excerpt *excerpt)
{
    ka_sharpen_peak(learner, peak->at);
    ka_take_excerpt(learner, peak->at, fmax(0.0055 * power, 1.8 * learner->peak_reach), BINS,
                    ka_residual_limit(learner, peak->at, learner->peak_reach), excerpt);
}

static double gaussian_score(ka_learner *learner, const ka_excerpt *excerpt, const ka_fit_options *options)
{
    ka_line gaussian;
    ka_result result;
    ka_line_define(&gaussian, "gaussian", &(ka_lorentzian){6000, 0, 1}, 1);
    return ka_fit_excerpt(learner, excerpt, &gaussian, USUAL_POWER, options, &result, NULL)
               ? -result.deviance / 2
               : -INFINITY;
}

/* Allows for the flaws of a real detector, which grow with the counts, and for little else. */
static bool resembles(const ka_result *result, const ka_line *line)
{
    return result->deviance < result->dof + 5 * sqrt(2 * BINS) + 0.08 * result->counts &&
           result->value[KA_FWHM] < MAX_RELATIVE_FWHM * line->peak_ev;
}

static void score_element(ka_learner *learner, const elements *table, const ka_excerpt *excerpt,
                          const ka_fit_options *options, pair *p, int z, ka_result *fit)
{
    if (!ka_fit_excerpt(learner, excerpt, table->alpha[z], p->power[z], options, fit, NULL))
        return;
    p->power[z] *= fit->value[KA_SCALE];
    p->score[z] = power_prior(p->power[z]) - fit->deviance / 2;
}

/* Fit elements to the K-alpha peak, outwards from the followed one for as long as they stay in the running.
 * Returns the best, or -1 if there is no fit. */
static int score_elements(ka_learner *learner, const elements *table, const ka_excerpt *excerpt,
                          const ka_fit_options *options, pair *p, ka_result *best_fit)
{
    int best = -1, first = table->followed < 0 ? ELEMENTS / 2 : table->followed;
    for (int z = 0; z < ELEMENTS; z++) {
        p->score[z] = -INFINITY;
        p->power[z] = p->beta ? (p->beta->at - p->alpha->at) /
                                    log(ka_line_mean_ev(table->beta[z]) / ka_line_mean_ev(table->alpha[z]))
                              : USUAL_POWER;
    }
    for (int way = 1; way >= -1; way -= 2) {
        for (int z = way > 0 ? first : first - 1; z >= 0 && z < ELEMENTS; z += way) {
            ka_result fit;
            score_element(learner, table, excerpt, options, p, z, &fit);
            if (p->score[z] > (best < 0 ? -INFINITY : p->score[best])) {
                best = z;
                *best_fit = fit;
            }
            if (best >= 0 && p->score[z] < p->score[best] - EXPECTED_BONUS)
                break;
        }
    }
    return best;
}

/* Cr K-alpha with a little Mn K-alpha has the very proportions of Mn K-alpha and K-beta, so the second peak
 * must not be a doublet. */
static bool beta_is_doublet(ka_learner *learner, const elements *table, const pair *p, int z, double fwhm_ev)
{
    ka_excerpt excerpt;
    take_excerpt(learner, p->beta, p->power[z], &excerpt);
    ka_fit_options options = {.held[KA_FWHM] = true, .held_value[KA_FWHM] = fwhm_ev};
    ka_result alpha, beta;
    return ka_fit_excerpt(learner, &excerpt, table->alpha[z], p->power[z], &options, &alpha, NULL) &&
           ka_fit_excerpt(learner, &excerpt, table->beta[z], p->power[z], &options, &beta, NULL) &&
           alpha.deviance < beta.deviance - 6;
}

/* Returns false unless the peak looks like some element's K-alpha. With no K-beta, the scale is free. */
static bool weigh(ka_learner *learner, const elements *table, pair *p)
{
    ka_excerpt excerpt;
    take_excerpt(learner, p->alpha, p->beta ? (p->beta->at - p->alpha->at) / USUAL_DISTANCE : 1, &excerpt);
    ka_fit_options options = {.free_scale = !p->beta};
    ka_result fit;
    int best = score_elements(learner, table, &excerpt, &options, p, &fit);
    if (best < 0)
        return false;
    /* A low-energy tail that is not allowed for passes for the wider doublet of a heavier element. */
    ka_fit_options tailed = options;
    tailed.tail = tailed.held[KA_TAIL_TAU] = true;
    tailed.held_value[KA_TAIL_TAU] = 12;
    ka_result tail_fit;
    if (ka_fit_excerpt(learner, &excerpt, table->alpha[best], p->beta ? p->power[best] : USUAL_POWER, &tailed,
                       &tail_fit, NULL) &&
        tail_fit.deviance < fit.deviance - 6) {
        options = tailed;
        best = score_elements(learner, table, &excerpt, &options, p, &fit);
    }
    if (best < 0 || !resembles(&fit, table->alpha[best]))
        return false;
    options.free_scale = false;
    double top = p->score[best];
    p->structure = top - gaussian_score(learner, &excerpt, &options);
    p->fwhm = fit.value[KA_FWHM] / table->alpha[best]->peak_ev;
    for (int z = 0; z < ELEMENTS; z++)
        p->score[z] -= top;
    return p->structure > -3 && !(p->beta && beta_is_doublet(learner, table, p, best, fit.value[KA_FWHM]));
}

/* How well two pairs lie on one smooth scale: its mean power between them is the mean of their own. */
static double agreement(const elements *table, const pair *a, int za, const pair *b, int zb)
{
    if (za == zb)
        return -INFINITY;
    double distance = log(table->alpha[zb]->peak_ev * table->beta[zb]->peak_ev /
                          (table->alpha[za]->peak_ev * table->beta[za]->peak_ev)) /
                      2;
    double between = (b->alpha->at + b->beta->at - a->alpha->at - a->beta->at) / (2 * distance);
    double power = (a->power[za] + b->power[zb]) / 2;
    double miss = (between / power - 1) / (0.005 + 0.01 * fabs(distance));
    double bend = (b->power[zb] - a->power[za]) / (0.01 + 1.5 * ka_scale_curvature(power) * fabs(distance));
    return -(miss * miss + bend * bend) / 2;
}

/* The element that suits `other` if `p` is element `z`, or -1 for none; its score is added to `*score`. */
static int companion(const elements *table, const pair *p, int z, const pair *other, double *score)
{
    double best = -STRANGER;
    int element = -1;
    for (int y = 0; y < ELEMENTS; y++) {
        /* A strong line's flaws must not outweigh its place on the scale. */
        double own = other->score[y] / (1 + other->alpha->counts / 2000);
        double trial = own + agreement(table, p, z, other, y);
        if (trial > best) {
            best = trial;
            element = y;
        }
    }
    *score += best;
    return element;
}

/* The claim of pair `p` to be element `z`, or with -1 to be the element that suits it best. */
static claim judge(const ka_learner *learner, const elements *table, const pair *pairs, size_t count,
                   const pair *p, int z)
{
    double total[ELEMENTS];
    int best = 0;
    for (int y = 0; y < ELEMENTS; y++) {
        total[y] = p->score[y] + (is_expected(learner, table, y) ? EXPECTED_BONUS : 0);
        for (size_t i = 0; i < count; i++)
            if (&pairs[i] != p)
                companion(table, p, y, &pairs[i], &total[y]);
        best = total[y] > total[best] ? y : best;
    }
    claim made = {.pair = p, .element = z < 0 ? best : z, .rival = -1};
    for (int y = 0; y < ELEMENTS; y++)
        if (y != made.element && (made.rival < 0 || total[y] > total[made.rival]))
            made.rival = y;
    made.lead = ka_clamp(total[made.element] - total[made.rival], -1e6, 1e6);
    if (z >= 0 && abs(best - z) <= 2) {
        made.vote.over_lighter = z > 0 ? ka_clamp(total[z] - total[z - 1], -MAX_VOTE, MAX_VOTE) : 0;
        made.vote.over_heavier =
            z + 1 < ELEMENTS ? ka_clamp(total[z] - total[z + 1], -MAX_VOTE, MAX_VOTE) : 0;
    }
    return made;
}

/* The lead that the true element has on average over its nearest neighbour; its variance is twice that.
 * The formula follows simulations of Mn against Fe from 2 to 8 eV. */
static double usual_lead(const pair *p)
{
    double width = p->fwhm / 5.85e-4;
    return p->alpha->counts * 0.0105 / (1 + width * width);
}

static bool vetoed(const ka_learner *learner)
{
    const ka_element_vote *votes = &learner->options->array_votes;
    return votes->over_lighter < -VETO || votes->over_heavier < -VETO;
}

/* The lead that the array as a whole gives the followed element, if that is sure; else 0. */
static double shared_lead(const ka_learner *learner)
{
    const ka_element_vote *votes = &learner->options->array_votes;
    double lead = ka_clamp(fmin(votes->over_lighter, votes->over_heavier), 0, 1e6);
    return lead >= SURE ? lead : 0;
}

/* Short of a sure lead, the followed element has the benefit of the doubt. That shrinks as the photons
 * become able to decide, so that the true element fails about once in a hundred, and it is not given where
 * they can say next to nothing, or where the array as a whole speaks for a neighbour. Where the array is
 * sure of the element, only a channel that is sure of another is refused. */
static bool accepted(const ka_learner *learner, const elements *table, const claim *made)
{
    const pair *p = made->pair;
    if (p->structure < SURE && !is_expected(learner, table, made->element))
        return false;
    if (made->lead >= SURE)
        return true;
    double usual = usual_lead(p);
    double least = shared_lead(learner) > 0 ? -SURE : fmax(usual - 2.55 * sqrt(2 * usual), -PRIOR);
    return made->element == table->followed && !vetoed(learner) && p->alpha->counts >= UNNAMED_PHOTONS &&
           usual >= 0.75 && made->lead >= least;
}

static void add_pair(const elements *table, const pair *p, int z, ka_sightings *found)
{
    if (ka_add_sighting(found, ka_sight(table->alpha[z], p->alpha, p->power[z])))
        ka_add_sighting(found, ka_sight(table->beta[z], p->beta, p->power[z]));
}

/* With no K-beta, only the user can name the line, and the slope must come from its own structure. */
static bool find_lone(ka_learner *learner, const elements *table, ka_sightings *found)
{
    const ka_line *line = learner->options->line;
    int z = table->followed;
    if (!ka_is_expected(learner, line) || (z >= 0 && !ka_same_place(line, table->alpha[z])))
        return false;
    ka_sighting best = {0};
    for (size_t i = 0; i < learner->peak_count && i < (z < 0 ? 1 : LONE_PEAKS); i++) {
        pair p = {.alpha = &learner->peaks[i]};
        double lead = SURE;
        if (p.alpha->counts < UNNAMED_PHOTONS || find_beta(learner, p.alpha))
            continue;
        if (z >= 0)
            lead = weigh(learner, table, &p) ? judge(learner, table, NULL, 0, &p, z).lead : 0;
        if (lead < SURE || (best.line && lead <= learner->draft.evidence))
            continue;
        ka_excerpt excerpt;
        ka_result fit;
        take_excerpt(learner, p.alpha, z < 0 ? 2 : 1, &excerpt);
        if (!ka_fit_excerpt(learner, &excerpt, line, USUAL_POWER, &(ka_fit_options){.free_scale = true}, &fit,
                            NULL))
            continue;
        double power = USUAL_POWER * fit.value[KA_SCALE], error = fit.error[KA_SCALE] / fit.value[KA_SCALE];
        if (!resembles(&fit, line) || !(error < 0.08) || power_prior(power) < -SURE ||
            -fit.deviance / 2 < gaussian_score(learner, &excerpt, &(ka_fit_options){0}) + 2 * SURE)
            continue;
        best = ka_sight(line, p.alpha, power);
        found->lone_error = error;
        learner->draft.evidence = z < 0 ? 0 : lead;
    }
    return best.line && ka_add_sighting(found, best);
}

static bool is_beta(const pair *pairs, size_t count, const ka_peak *peak)
{
    for (size_t i = 0; i < count; i++)
        if (pairs[i].beta == peak && pairs[i].structure >= SURE)
            return true;
    return false;
}

static size_t list_pairs(ka_learner *learner, const elements *table, pair *pairs)
{
    size_t count = 0;
    for (size_t i = 0, tried = 0; i < learner->peak_count && tried < MAX_PAIRS; i++) {
        pairs[count] = (pair){.alpha = &learner->peaks[i], .beta = find_beta(learner, &learner->peaks[i])};
        if (pairs[count].alpha->counts < MIN_PHOTONS || !pairs[count].beta ||
            is_beta(pairs, count, pairs[count].alpha))
            continue;
        tried++;
        count += weigh(learner, table, &pairs[count]);
    }
    return count;
}

static bool explain(ka_learner *learner, const elements *table, const claim *best)
{
    const char *name = learner->options->line->name;
    if (table->followed < 0)
        return ka_refuse(learner,
                         "No peak can be told to be %s; name the sources with --expect, or set the "
                         "scale with --point.",
                         name);
    if (!best->pair || best->pair->structure < SURE)
        return ka_refuse(learner,
                         "No peak in %zu pulses has the pattern of %s, a doublet with its K-beta. If it is "
                         "there but blurred, name it with --expect.",
                         learner->sample_count, name);
    const char *own = symbols[best->element], *rival = symbols[best->rival];
    if (best->lead <= -SURE)
        return ka_refuse(learner, "No %s was found: the nearest pattern looks like %s.", name, rival);
    if (vetoed(learner))
        return ka_refuse(learner,
                         "The line is ambiguous, and the array as a whole looks more like a neighbour "
                         "of %s. If %s is there, name it with --expect.",
                         own, own);
    return ka_refuse(learner,
                     "The line is ambiguous: %.0f photons do not tell %s from %s. Wait for more, or "
                     "name the sources with --expect.",
                     best->pair->alpha->counts, own, rival);
}

/* Returns false, with the reason, if the followed line has too few photons to be believed. */
static bool has_enough(ka_learner *learner, const elements *table, ka_sightings *found)
{
    const ka_line *line = learner->options->line;
    int z = table->followed;
    const ka_sighting *alpha = z < 0 ? NULL : ka_sighting_of(found, table->alpha[z]);
    double photons = (alpha ? alpha : ka_sighting_of(found, line))->photons;
    if (photons >= UNNAMED_PHOTONS ||
        (z < 0 ? ka_is_expected(learner, line) : is_expected(learner, table, z)))
        return true;
    return ka_refuse(learner,
                     "A peak of %.0f photons may be %s. It needs %d, unless it is named with --expect.",
                     photons, (alpha ? alpha->line : line)->name, UNNAMED_PHOTONS);
}

const char *ka_calibration_doubt(const ka_calibration *calibration)
{
    if (calibration->state != KA_CALIBRATION_LEARNED || calibration->evidence == 0 ||
        calibration->evidence >= SURE)
        return NULL;
    return "the element is assumed: the photons are too few to tell it from its neighbours; wait, or name it "
           "with --expect";
}

bool ka_identify(ka_learner *learner, ka_sightings *found)
{
    elements table;
    pair pairs[MAX_PAIRS];
    list_elements(learner, &table);
    size_t count = list_pairs(learner, &table, pairs);
    *found = (ka_sightings){0};

    claim best = {0}, chosen = {0};
    for (size_t i = 0; i < count; i++) {
        claim made = judge(learner, &table, pairs, count, &pairs[i], table.followed);
        best = !best.pair || made.lead > best.lead ? made : best;
        if (!accepted(learner, &table, &made))
            continue;
        if (!chosen.pair)
            chosen = made;
        else if (made.element == chosen.element &&
                 made.pair->alpha->counts > 0.25 * chosen.pair->alpha->counts)
            return ka_refuse(learner,
                             "The line is ambiguous: two peaks look like %s. The gain may be "
                             "switching between two values.",
                             symbols[made.element]);
    }
    if (best.pair && best.pair->structure >= SURE)
        learner->draft.vote = best.vote;
    /* A followed line too weak to show its pattern may still be found on another element's scale. */
    for (size_t i = 0; i < count && !chosen.pair; i++) {
        claim made = judge(learner, &table, pairs, count, &pairs[i], -1);
        if (accepted(learner, &table, &made))
            chosen = made;
    }
    if (chosen.pair) {
        double shared = shared_lead(learner);
        learner->draft.evidence = chosen.lead < SURE && shared > 0 ? shared : chosen.lead;
        add_pair(&table, chosen.pair, chosen.element, found);
        for (size_t i = 0; i < count; i++) {
            double score = 0;
            int z = &pairs[i] == chosen.pair
                        ? -1
                        : companion(&table, chosen.pair, chosen.element, &pairs[i], &score);
            if (z >= 0)
                add_pair(&table, &pairs[i], z, found);
        }
    } else if (!(table.followed < 0 && ka_find_named_pair(learner, found)) &&
               !find_lone(learner, &table, found)) {
        return explain(learner, &table, &best);
    }
    ka_find_named_lines(learner, found);
    return ka_sighting_of(found, learner->options->line) ? has_enough(learner, &table, found)
                                                         : explain(learner, &table, &best);
}
