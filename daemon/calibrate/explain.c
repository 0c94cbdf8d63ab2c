/* A beam search. It takes a strong peak for the first line of each family in turn, and works outwards from
 * there: each further peak is a stray, or the first line of another family that the scale so far allows.
 * A family's other lines must then show, unless they are too weak or lie under another peak. */
#include "calibrate/explain.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    SEEDS = 6,    /* the strongest peaks, from which explanations grow */
    VARIANTS = 3, /* explanations kept that agree on the seed and on the followed line */
    BEAM_ROOM = 4 * KA_MAX_EXPLANATIONS
};

/* An explanation this far behind the best is dropped, and a choice of line this far behind the best choice.
 */
#define MARGIN 22.0
#define CHOICE_MARGIN 4.0
/* After an explanation this good, the peaks that it names are not tried as seeds. */
#define SETTLED 25.0
/* Lines are looked for within this many standard errors. */
#define SEARCH_SIGMAS 4.0

/* A peak's mean is uncertain by this much, in ln(height), however many its photons. */
#define PLACE_DOUBT 2e-4
/* One peak in ten is a blend, or has a background, that moves it several times as far. */
#define BLEND_SHARE 0.1
#define BLEND_VARIANCE 16.0
/* A peak hides a line of under half its strength within this many of its half-widths. */
#define HIDING_REACH 3.0

/* Unknown lines are as dense as the peaks within this distance that have half the strength or more; with none
 * there, as if there were this part of one. Their ln(counts) spread over this range. */
#define NEIGHBOURHOOD 0.35
#define LEAST_NEIGHBOURS 0.3
#define STRAY_STRENGTHS 2.5

/* The price of leaving unexplained a peak with this share of the strongest's counts, or more. Sources with
 * many foreign lines exist, so the sum has a limit. */
#define LEFT_OVER_PRICE 2.5
#define LEFT_OVER_SHARE 0.3
#define MOST_LEFT_OVER 12.0

/* Powers outside these limits soon become impossible. */
#define LEAST_POWER 0.42
#define MOST_POWER 1.04
#define POWER_LENIENCE 0.03

typedef struct {
    const ka_peaks *peaks;
    const ka_candidates *list;
    double stray_density[KA_MAX_PEAKS]; /* its logarithm */
    ka_explanation *next;               /* the beam that is being filled */
    size_t count;
    double best;
} search;

static double log_normal(double offset, double variance)
{
    return -(offset * offset / variance + log(2 * M_PI * variance)) / 2;
}

static double chance_below(double offset, double variance)
{
    return erfc(-offset / sqrt(2 * variance)) / 2;
}

static double stray_density(const ka_peaks *peaks, size_t peak)
{
    double neighbours = LEAST_NEIGHBOURS;
    for (size_t i = 0; i < peaks->count; i++)
        neighbours += i != peak && fabs(peaks->items[i].at - peaks->items[peak].at) < NEIGHBOURHOOD &&
                      2 * peaks->items[i].counts > peaks->items[peak].counts;
    return log(neighbours / (2 * NEIGHBOURHOOD));
}

static ka_estimate place_of(const ka_peak *peak, const ka_member *member)
{
    return (ka_estimate){peak->at, peak->error * peak->error + PLACE_DOUBT * PLACE_DOUBT +
                                       member->doubt * member->doubt};
}

/* The log density of a peak's place, given where the curve has its line. `*place` is widened if the peak is
 * more likely a blend. */
static double place_density(ka_estimate predicted, ka_estimate *place)
{
    double offset = place->value - predicted.value, wide = BLEND_VARIANCE * place->variance;
    if (offset * offset > SEARCH_SIGMAS * SEARCH_SIGMAS * (predicted.variance + wide))
        return -INFINITY;
    double clean = log_normal(offset, predicted.variance + place->variance);
    double blend = log(BLEND_SHARE) + log_normal(offset, predicted.variance + wide);
    if (blend > clean)
        place->variance = wide;
    return fmax(clean, blend);
}

static double strength_merit(const ka_peak *peak, const ka_peak *first, const ka_member *member)
{
    double variance = member->spread * member->spread + 1 / peak->counts + 1 / first->counts;
    return log_normal(log(peak->counts / (member->strength * first->counts)), variance) +
           log(STRAY_STRENGTHS);
}

/* The chance that a line of so many counts gives no peak of its own. */
static double chance_unseen(const ka_peaks *peaks, const ka_member *member, ka_estimate at, double counts)
{
    double level = ka_peaks_level(peaks, at.value), reach = HIDING_REACH * peaks->reach;
    double variance = counts + level + counts * counts * member->spread * member->spread;
    double chance = member->absence + chance_below(ka_peaks_least_counts(level) - counts, variance);
    for (size_t i = 0; i < peaks->count && peaks->items[i].counts > 2 * counts; i++) {
        double offset = peaks->items[i].at - at.value, beyond = fabs(offset) - reach;
        if (beyond < 0 || beyond * beyond < SEARCH_SIGMAS * SEARCH_SIGMAS * at.variance)
            chance += chance_below(offset + reach, at.variance) - chance_below(offset - reach, at.variance);
    }
    return fmin(chance, 1);
}

static void keep(search *state, const ka_explanation *explanation)
{
    if (explanation->score > state->best - MARGIN && state->count < BEAM_ROOM) {
        state->next[state->count++] = *explanation;
        state->best = fmax(state->best, explanation->score);
    }
}

static double power_price(const ka_curve *curve, double log_energy)
{
    ka_estimate power = ka_curve_at(curve, log_energy, 1);
    double excess = fmax(0, fmax(power.value - MOST_POWER, LEAST_POWER - power.value));
    return excess * excess / (2 * (power.variance + POWER_LENIENCE * POWER_LENIENCE));
}

/* Account for the members of the family at peak `first`, from `index` on, in each way that is likely. */
static void add_members(search *state, ka_explanation *grown, int first, size_t index)
{
    const ka_peaks *peaks = state->peaks;
    int16_t candidate = grown->labels[first].candidate;
    const ka_family *family = state->list->candidates[candidate].family;
    if (index == family->count) {
        grown->score -= power_price(&grown->curve, family->members[0].log_energy);
        keep(state, grown);
        return;
    }
    const ka_member *member = &family->members[index];
    const ka_peak *strongest = &peaks->items[first];
    ka_estimate predicted = ka_curve_at(&grown->curve, member->log_energy, 0), places[KA_MAX_PEAKS] = {0};
    double unseen = log(chance_unseen(peaks, member, predicted, member->strength * strongest->counts));
    double gains[KA_MAX_PEAKS] = {0}, merits[KA_MAX_PEAKS] = {0}, best = unseen;
    for (size_t i = 0; i < peaks->count; i++) {
        places[i] = place_of(&peaks->items[i], member);
        gains[i] = grown->labels[i].candidate == KA_STRAY ? place_density(predicted, &places[i]) : -INFINITY;
        merits[i] = isinf(gains[i]) ? 0 : strength_merit(&peaks->items[i], strongest, member);
        gains[i] += merits[i] - state->stray_density[i];
        best = fmax(best, gains[i]);
    }
    /* Only the second member may find the scale still open, so only it is worth several tries. */
    double least = index == 1 ? best - CHOICE_MARGIN : best;
    for (size_t i = 0; i < peaks->count; i++) {
        if (!(gains[i] >= least))
            continue;
        ka_explanation branch = *grown;
        branch.score += gains[i];
        branch.labels[i] = (ka_label){candidate, (int16_t)index, 0};
        branch.labels[first].merit += (float)merits[i];
        ka_curve_add(&branch.curve, member->log_energy, places[i]);
        add_members(state, &branch, first, index + 1);
    }
    if (unseen >= least) {
        grown->score += unseen;
        grown->labels[first].merit += (float)unseen;
        add_members(state, grown, first, index + 1);
    }
}

static void add_family(search *state, ka_explanation *grown, int candidate, int peak)
{
    double log_odds = state->list->candidates[candidate].log_odds;
    grown->score += log_odds;
    grown->labels[peak] = (ka_label){(int16_t)candidate, 0, (float)log_odds};
    grown->families++;
    if (candidate == state->list->followed)
        grown->followed_peak = peak;
    add_members(state, grown, peak, 1);
}

static bool has_family(const ka_explanation *explanation, size_t peaks, int candidate)
{
    for (size_t i = 0; i < peaks; i++)
        if (explanation->labels[i].candidate == candidate)
            return true;
    return false;
}

/* Keep the explanation as it is, and with each family that this peak could begin. */
static void grow(search *state, const ka_explanation *explanation, int peak)
{
    keep(state, explanation);
    const ka_peak *found = &state->peaks->items[peak];
    double log_energy = ka_curve_invert(&explanation->curve, found->at);
    if (explanation->labels[peak].candidate != KA_STRAY || isnan(log_energy))
        return;
    double spread = sqrt(ka_curve_at(&explanation->curve, log_energy, 0).variance);
    double reach = (SEARCH_SIGMAS * spread + state->peaks->reach) / LEAST_POWER;
    for (int i = 0; i < (int)state->list->count; i++) {
        const ka_candidate *candidate = &state->list->candidates[i];
        const ka_member *member = &candidate->family->members[0];
        if (fabs(member->log_energy - log_energy) > reach || has_family(explanation, state->peaks->count, i))
            continue;
        ka_estimate place = place_of(found, member);
        double gain = place_density(ka_curve_at(&explanation->curve, member->log_energy, 0), &place) -
                      state->stray_density[peak];
        if (gain + candidate->log_odds < -CHOICE_MARGIN)
            continue;
        ka_explanation grown = *explanation;
        grown.score += gain;
        ka_curve_add(&grown.curve, member->log_energy, place);
        add_family(state, &grown, i, peak);
    }
}

static int by_score(const void *a, const void *b)
{
    const ka_explanation *first = *(const ka_explanation *const *)a,
                         *second = *(const ka_explanation *const *)b;
    return first->score != second->score ? (first->score < second->score) - (first->score > second->score)
                                         : (first > second) - (first < second);
}

/* Copy the best to `kept`, in order, with at most `variants` of a kind. Returns how many. */
static size_t prune(const ka_explanation *beam, size_t count, int variants, ka_explanation *kept)
{
    const ka_explanation *order[BEAM_ROOM];
    for (size_t i = 0; i < count; i++)
        order[i] = &beam[i];
    qsort((void *)order, count, sizeof(const ka_explanation *), by_score);
    uint8_t taken[KA_MAX_CANDIDATES][KA_MAX_PEAKS + 1] = {0};
    size_t used = 0;
    for (size_t i = 0; i < count && used < KA_MAX_EXPLANATIONS && order[i]->score > order[0]->score - MARGIN;
         i++) {
        uint8_t *alike = &taken[order[i]->seed][order[i]->followed_peak + 1];
        if (*alike < variants) {
            ++*alike;
            kept[used++] = *order[i];
        }
    }
    return used;
}

static double left_over_price(const ka_peaks *peaks, const ka_explanation *explanation)
{
    double price = 0;
    for (size_t i = 0; i < peaks->count; i++)
        if (explanation->labels[i].candidate == KA_STRAY)
            price += LEFT_OVER_PRICE *
                     fmin(1, peaks->items[i].counts / (LEFT_OVER_SHARE * peaks->items[0].counts));
    return fmin(price, MOST_LEFT_OVER);
}

/* The peak nearest to the seed that is not `done`, which it then is; or KA_STRAY. */
static int next_peak(const ka_peaks *peaks, int seed, bool *done)
{
    int nearest = KA_STRAY;
    double least = INFINITY;
    for (size_t i = 0; i < peaks->count; i++) {
        double distance = fabs(peaks->items[i].at - peaks->items[seed].at);
        if (!done[i] && distance < least) {
            least = distance;
            nearest = (int)i;
        }
    }
    if (nearest != KA_STRAY)
        done[nearest] = true;
    return nearest;
}

static void begin_beam(search *state, ka_explanation *room)
{
    state->next = room;
    state->count = 0;
    state->best = -INFINITY;
}

/* Add to those found the explanations that grow from one peak. */
static void grow_from(search *state, int seed, ka_explanations *all)
{
    const ka_peaks *peaks = state->peaks;
    ka_explanation *beam = all->beams[0];
    begin_beam(state, all->beams[1]);
    for (int i = 0; i < (int)state->list->count; i++) {
        const ka_member *member = &state->list->candidates[i].family->members[0];
        ka_explanation sprout = {.seed = i, .followed_peak = KA_STRAY};
        for (size_t j = 0; j < peaks->count; j++)
            sprout.labels[j].candidate = KA_STRAY;
        ka_curve_start(&sprout.curve, member->log_energy, place_of(&peaks->items[seed], member));
        add_family(state, &sprout, i, seed);
    }
    bool done[KA_MAX_PEAKS] = {0};
    done[seed] = true;
    for (int peak; (peak = next_peak(peaks, seed, done)) != KA_STRAY;) {
        size_t count = prune(state->next, state->count, VARIANTS, beam);
        begin_beam(state, all->beams[1]);
        for (size_t i = 0; i < count; i++)
            grow(state, &beam[i], peak);
    }
    for (size_t i = 0; i < state->count; i++)
        state->next[i].score -= left_over_price(peaks, &state->next[i]);
    size_t count = prune(state->next, state->count, VARIANTS, beam);
    memcpy(beam + count, all->found, all->count * sizeof *beam);
    all->count = prune(beam, count + all->count, VARIANTS, all->found);
}

void ka_explain(const ka_peaks *peaks, const ka_candidates *list, ka_explanations *explanations)
{
    search state = {.peaks = peaks, .list = list};
    for (size_t i = 0; i < peaks->count; i++)
        state.stray_density[i] = stray_density(peaks, i);
    explanations->count = 0;
    for (int seed = 0; seed < SEEDS && seed < (int)peaks->count; seed++) {
        const ka_explanation *best = explanations->count ? explanations->found : NULL;
        ka_label label = best ? best->labels[seed] : (ka_label){.candidate = KA_STRAY};
        if (label.candidate == KA_STRAY || (label.member == 0 && best->score < SETTLED))
            grow_from(&state, seed, explanations);
    }
}

double ka_family_evidence(const ka_peaks *peaks, const ka_candidates *list, const ka_explanation *explanation,
                          int peak)
{
    int candidate = explanation->labels[peak].candidate;
    double evidence = explanation->labels[peak].merit;
    ka_curve curve;
    bool started = false;
    /* The other families' peaks set the scale, and then this one's are tried against it. */
    for (int own = 0; own < 2; own++) {
        for (size_t i = 0; i < peaks->count; i++) {
            ka_label label = explanation->labels[i];
            if (label.candidate == KA_STRAY || (label.candidate == candidate) != own)
                continue;
            const ka_member *member = &list->candidates[label.candidate].family->members[label.member];
            ka_estimate place = place_of(&peaks->items[i], member);
            if (!started) {
                ka_curve_start(&curve, member->log_energy, place);
                started = true;
                continue;
            }
            double density = place_density(ka_curve_at(&curve, member->log_energy, 0), &place);
            evidence += own ? density - stray_density(peaks, i) : 0;
            ka_curve_add(&curve, member->log_energy, place);
        }
    }
    return evidence;
}
