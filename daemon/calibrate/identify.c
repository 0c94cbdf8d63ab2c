/* Which peak is the followed line. The explanations of the spectrum compete on their peaks' places, and then
 * on the shape of the peak in question: a doublet's splitting, against the scale, tells its element. The
 * array's other channels and the channel's own past weigh in as priors. Scores are log-likelihood ratios. */
#include "calibrate/learner.h"
#include "calibrate/votes.h"

#include <stdio.h>

/* The lead that makes the followed line likelier than an unknown one. */
#define LIKELY 3.0
/* The lead that is given to an identification already made, if it was sure and if it was not. */
#define KEPT_SURE 5.0
#define KEPT_ASSUMED 1.5
/* How near its earlier height a line must be for that, in ln(height). */
#define KEPT_REACH 0.005
/* A further family becomes a part of the scale if it has this much evidence, and a line this many counts. */
#define ANCHOR_EVIDENCE 4.0
#define ANCHOR_COUNTS 15.0
/* Between sure lines the scale is already pinned, so a mistake costs less, and this much will do. */
#define INNER_EVIDENCE 1.5
/* The benefit of the doubt is for photons that cannot decide. It is gone when they can measure a doublet's
 * splitting to this, which is about a quarter of the difference between neighbouring elements. */
#define DECIDING_DOUBT 0.014
/* Stands for a lead over no rival at all. */
#define UNRIVALLED 100.0

enum { WITNESSES = 2, NAMED_FAMILIES = 8 };

/* The case for the followed line at one peak. */
typedef struct {
    const ka_explanation *best, *rival; /* the rival has another family at that peak; or NULL */
    double over_unknown;                /* over that peak being no known line */
    double over_elsewhere;              /* over the followed line being another peak */
    double over_others;                 /* over the rival, with the array's support */
    bool contested;
    ka_element_vote vote;
} claim;

typedef struct {
    ka_learner *learner;
    ka_witness witnesses[WITNESSES];
    size_t witness_count;
    int kept_peak; /* where the followed family was before, or KA_STRAY */
    double kept_lead;
} trial;

static const ka_family *family_of(const ka_learner *learner, int candidate)
{
    return learner->candidates.candidates[candidate].family;
}

/* The peak of the followed line itself, or KA_STRAY. */
static int followed_peak(const ka_learner *learner, const ka_explanation *explanation)
{
    for (size_t i = 0; explanation->followed_peak != KA_STRAY && i < learner->peaks.count; i++)
        if (explanation->labels[i].candidate == learner->candidates.followed &&
            explanation->labels[i].member == learner->candidates.followed_member)
            return (int)i;
    return KA_STRAY;
}

static void recall(trial *state, const ka_calibration *previous)
{
    const ka_learner *learner = state->learner;
    const ka_line *line = family_of(learner, learner->candidates.followed)->members[0].line;
    state->kept_peak = KA_STRAY;
    for (size_t i = 0; previous->state == KA_CALIBRATION_LEARNED && i < previous->anchor_count; i++) {
        if (fabs(previous->anchors[i].energy_ev / line->peak_ev - 1) > KEPT_REACH)
            continue;
        for (size_t j = learner->peaks.count; j-- > 0;)
            if (fabs(learner->peaks.items[j].at - previous->anchors[i].log_height) < KEPT_REACH)
                state->kept_peak = (int)j;
    }
    state->kept_lead = ka_calibration_is_assumed(previous) ? KEPT_ASSUMED : KEPT_SURE;
}

static double kept_lead(const trial *state, const ka_explanation *explanation)
{
    return state->kept_peak != KA_STRAY && explanation->followed_peak == state->kept_peak ? state->kept_lead
                                                                                          : 0;
}

static const ka_witness *witness_of(const trial *state, const ka_explanation *explanation)
{
    return &state->witnesses[state->witness_count > 1 &&
                             state->witnesses[1].peak == explanation->followed_peak];
}

/* People follow a bright line. This keeps its escape peaks, which have its shape, from passing for it. */
static double faintness(const ka_learner *learner, const ka_explanation *explanation)
{
    const ka_peak *peaks = learner->peaks.items;
    return log(peaks[0].counts / peaks[explanation->followed_peak].counts);
}

static double shape_score(const trial *state, const ka_explanation *explanation)
{
    double score = 0;
    for (size_t i = 0; i < state->witness_count; i++)
        score += ka_witness_score(&state->witnesses[i], explanation);
    return score;
}

static double total_score(const trial *state, const ka_explanation *explanation)
{
    return explanation->score + shape_score(state, explanation);
}

/* For choosing among the explanations that have the followed line. */
static double standing(const trial *state, const ka_explanation *explanation)
{
    return total_score(state, explanation) + kept_lead(state, explanation) -
           faintness(state->learner, explanation);
}

/* Examine the peaks that are likeliest to be the followed line. Returns the best explanation that has it. */
static const ka_explanation *examine(trial *state)
{
    ka_learner *learner = state->learner;
    const ka_explanations *all = &learner->explanations;
    const ka_explanation *best = NULL, *first = NULL;
    for (const ka_explanation *e = all->found;
         e < all->found + all->count && state->witness_count < WITNESSES; e++) {
        if (followed_peak(learner, e) == KA_STRAY || (first && e->followed_peak == first->followed_peak))
            continue;
        if (first && e->score + KA_MOST_STRUCTURE + kept_lead(state, e) < total_score(state, first) - KA_SURE)
            break;
        first = first ? first : e;
        ka_witness_examine(learner, e->followed_peak, &state->witnesses[state->witness_count++]);
    }
    for (const ka_explanation *e = all->found; e < all->found + all->count; e++)
        if (followed_peak(learner, e) != KA_STRAY && (!best || standing(state, e) > standing(state, best)))
            best = e;
    return best;
}

/* What the photons alone say for `best` over a rival. A lone family's places say nothing of its element but
 * through the priors, and those must not be counted once for each channel. */
static double own_lead(const trial *state, const ka_explanation *best, const ka_explanation *rival)
{
    const ka_candidate *candidates = state->learner->candidates.candidates;
    double lead = shape_score(state, best) - shape_score(state, rival);
    if (best->families == 1 && rival->families == 1)
        return lead;
    int peak = best->followed_peak;
    return lead + best->score - candidates[best->labels[peak].candidate].log_odds - rival->score +
           candidates[rival->labels[peak].candidate].log_odds;
}

static claim weigh(const trial *state, const ka_explanation *best, const ka_element_poll *poll)
{
    const ka_learner *learner = state->learner;
    const ka_explanations *all = &learner->explanations;
    const ka_poll_verdict verdicts[] = {ka_poll_verdict_on(poll, KA_LIGHTER),
                                        ka_poll_verdict_on(poll, KA_HEAVIER)};
    double total = total_score(state, best), votes[] = {KA_MOST_VOTE, KA_MOST_VOTE}, known = total;
    claim made = {.best = best,
                  .over_unknown = total,
                  .over_elsewhere = UNRIVALLED,
                  .over_others = UNRIVALLED,
                  .contested = verdicts[0].contested || verdicts[1].contested};
    for (const ka_explanation *e = all->found; e < all->found + all->count; e++) {
        ka_label label = e->labels[best->followed_peak];
        double lead = total - total_score(state, e);
        if (e->followed_peak == best->followed_peak)
            continue;
        int side = label.candidate < learner->candidates.followed ? KA_LIGHTER : KA_HEAVIER;
        if (e->followed_peak != KA_STRAY) {
            double support = label.candidate != KA_STRAY && label.candidate != learner->candidates.followed
                                 ? fmax(verdicts[side].support, 0)
                                 : 0;
            made.over_elsewhere =
                fmin(made.over_elsewhere, standing(state, best) - standing(state, e) + support);
        } else if (label.candidate == KA_STRAY) {
            made.over_unknown = fmin(made.over_unknown, lead);
        } else {
            known = fmax(known, total - lead);
            if (label.member == 0 && lead < KA_MOST_VOTE + KA_SURE)
                votes[side] = fmin(votes[side], own_lead(state, best, e));
            if (lead + verdicts[side].support < made.over_others) {
                made.over_others = lead + verdicts[side].support;
                made.rival = e;
            }
        }
    }
    /* The user's word says which known line a peak is. That it is one at all, the photons must show, unless
     * the line has no shape to show. */
    if (learner->candidates.candidates[learner->candidates.followed].expected &&
        ka_line_natural_width_ev(learner->options->line) > 0)
        made.over_unknown -= KA_EXPECTED_LEAD;
    /* A blurred peak's shape shows the detector's flaws more than its element. */
    const ka_witness *witness = witness_of(state, best);
    if (made.over_unknown + known - total >= LIKELY && (best->families > 1 || witness->sharp))
        made.vote =
            (ka_element_vote){fmax(votes[KA_LIGHTER], -KA_MOST_VOTE), fmax(votes[KA_HEAVIER], -KA_MOST_VOTE),
                              (float)witness->bend_pull, (float)witness->bend_weight};
    return made;
}

static bool refuse_as(ka_learner *learner, const ka_explanation *explanation, bool lone)
{
    char names[NAMED_FAMILIES * (KA_LINE_NAME_SIZE + 2)] = "";
    size_t named = 0, length = 0;
    for (size_t i = 0; i < learner->peaks.count && named < NAMED_FAMILIES; i++) {
        ka_label label = explanation->labels[i];
        if (label.candidate != KA_STRAY && label.member == 0 &&
            (lone ? named == 0
                  : ka_family_evidence(&learner->peaks, &learner->candidates, explanation, (int)i) >=
                        ANCHOR_EVIDENCE))
            length += (size_t)snprintf(names + length, sizeof names - length, "%s%s", named++ ? ", " : "",
                                       family_of(learner, label.candidate)->name);
    }
    return named &&
           !ka_refuse(learner, "No %s was found: the %s looks like %s.", learner->options->line->name,
                      named > 1 ? "spectrum" : "nearest pattern", names);
}

/* Give the reason why the followed line was not found. Always returns false. */
static bool refuse(const trial *state, const claim *made)
{
    ka_learner *learner = state->learner;
    const ka_explanations *all = &learner->explanations;
    const char *name = learner->options->line->name;
    const ka_explanation *top = NULL;
    for (const ka_explanation *e = all->found; e < all->found + all->count; e++)
        top = !top || total_score(state, e) > total_score(state, top) ? e : top;
    bool clear = top && total_score(state, top) >= 2 * KA_SURE &&
                 (!made->best || total_score(state, top) >= total_score(state, made->best) + LIKELY);
    if (clear && (refuse_as(learner, top, false) || refuse_as(learner, top, true)))
        return false;
    if (!made->best || made->over_unknown < LIKELY)
        return ka_refuse(learner,
                         "No peak in %zu pulses has the pattern of %s. If you know its height, set the "
                         "scale with --point.",
                         learner->sample_count, name);
    if (made->over_elsewhere < KA_SURE || !made->rival)
        return ka_refuse(learner,
                         "The line is ambiguous: two peaks could be %s. Wait for more photons, and check "
                         "that the gain does not switch between two values.",
                         name);
    const ka_candidate *followed = &learner->candidates.candidates[learner->candidates.followed];
    return ka_refuse(learner,
                     "The line is ambiguous: %.0f photons do not tell %s from %s%s. Wait for more%s.",
                     learner->peaks.items[made->best->followed_peak].counts, followed->family->name,
                     family_of(learner, made->rival->labels[made->best->followed_peak].candidate)->name,
                     made->contested ? ", which other channels seem to see" : "",
                     followed->expected ? "" : ", or name the sources with --expect");
}

static void sight(ka_learner *learner, const ka_explanation *explanation, int peak, ka_sightings *found)
{
    ka_label label = explanation->labels[peak];
    const ka_member *member = &family_of(learner, label.candidate)->members[label.member];
    const ka_line *line = peak == followed_peak(learner, explanation) ? learner->options->line : member->line;
    if (line)
        ka_add_sighting(found, ka_sight(line, member->mean_ev, &learner->peaks.items[peak],
                                        ka_curve_at(&explanation->curve, member->log_energy, 1).value));
}

/* The followed line, then its family, then the other families that are sure, the strongest lines first. */
static void list_sightings(ka_learner *learner, const ka_explanation *explanation, ka_sightings *found)
{
    const ka_label *labels = explanation->labels;
    const ka_peak *peaks = learner->peaks.items;
    double evidence[KA_MAX_CANDIDATES] = {0}, lowest = INFINITY, highest = -INFINITY;
    sight(learner, explanation, followed_peak(learner, explanation), found);
    for (int i = 0; i < (int)learner->peaks.count; i++) {
        int candidate = labels[i].candidate;
        if (candidate == learner->candidates.followed)
            sight(learner, explanation, i, found);
        if (candidate == KA_STRAY || labels[i].member != 0)
            continue;
        evidence[candidate] = ka_family_evidence(&learner->peaks, &learner->candidates, explanation, i);
        if (evidence[candidate] >= ANCHOR_EVIDENCE || candidate == learner->candidates.followed) {
            lowest = fmin(lowest, peaks[i].at);
            highest = fmax(highest, peaks[i].at);
        }
    }
    for (int i = 0; i < (int)learner->peaks.count && peaks[i].counts >= ANCHOR_COUNTS; i++) {
        double needed = peaks[i].at > lowest && peaks[i].at < highest ? INNER_EVIDENCE : ANCHOR_EVIDENCE;
        if (labels[i].candidate != KA_STRAY && evidence[labels[i].candidate] >= needed)
            sight(learner, explanation, i, found);
    }
}

/* A line on its own has only its own shape to give the slope. The user must vouch for it, and its photons
 * must agree, unless the line has no shape to show. */
static bool accept_lone(ka_learner *learner, const claim *made, const ka_witness *witness,
                        ka_sightings *found)
{
    const ka_line *line = learner->options->line;
    bool shown = witness->peak == made->best->followed_peak && witness->power.value > 0 &&
                 (ka_line_natural_width_ev(line) == 0 || ka_witness_score(witness, made->best) >= KA_SURE);
    if (!shown || !learner->candidates.candidates[learner->candidates.followed].expected)
        return ka_refuse(learner,
                         "A peak may be %s, but no second line confirms it. Wait for more photons%s.",
                         line->name, shown ? ", or name it with --expect" : "");
    found->lines[0].power = witness->power.value;
    found->lone_error = sqrt(witness->power.variance) / witness->power.value;
    return true;
}

bool ka_identify(ka_learner *learner, const ka_calibration *previous, ka_sightings *found)
{
    trial state = {.learner = learner};
    *found = (ka_sightings){0};
    ka_explain(&learner->peaks, &learner->candidates, &learner->explanations);
    recall(&state, previous);
    const ka_explanation *best = examine(&state);
    if (!best)
        return refuse(&state, &(claim){0});
    claim made = weigh(&state, best, &learner->others);
    learner->draft.vote = made.vote;

    /* Short of a sure lead, the followed element has the benefit of the doubt, unless the array has doubts.
     */
    const ka_witness *witness = witness_of(&state, best);
    double kept = kept_lead(&state, best);
    double least = made.contested ? KA_SURE : LIKELY * fmin(pow(DECIDING_DOUBT / witness->doubt, 2), 1);
    if (made.over_unknown + kept < LIKELY || made.over_elsewhere < KA_SURE ||
        made.over_others + (made.contested ? 0 : kept) <= least ||
        fmin(made.vote.over_lighter, made.vote.over_heavier) + kept < -KA_SURE)
        return refuse(&state, &made);
    learner->draft.evidence = fmin(made.over_others, made.over_unknown);
    if (learner->draft.evidence < KA_SURE)
        learner->draft.evidence = kept == KEPT_SURE ? KA_SURE : fmax(learner->draft.evidence, KEPT_ASSUMED);

    learner->draft.contested = made.contested && !ka_vote_is_decisive(made.vote);

    list_sightings(learner, best, found);
    return found->count > 1 || accept_lone(learner, &made, witness, found);
}
