/* The list of lines found, and the lines that are found only because the user named them. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"

#include <string.h>

enum { PAIR_PEAKS = 8, MIN_COUNTS = 30 };

/* A candidate must be this many times stronger than the next. */
#define DOMINANCE 3.0

bool ka_same_place(const ka_line *a, const ka_line *b)
{
    return fabs(a->peak_ev - b->peak_ev) < 0.002 * a->peak_ev;
}

bool ka_is_expected(const ka_learner *learner, const ka_line *line)
{
    for (size_t i = 0; i < learner->options->expected_count; i++)
        if (ka_same_place(learner->options->expected[i], line))
            return true;
    return false;
}

ka_sighting *ka_sighting_of(ka_sightings *found, const ka_line *line)
{
    for (size_t i = 0; i < found->count; i++)
        if (ka_same_place(found->lines[i].line, line))
            return &found->lines[i];
    return NULL;
}

bool ka_add_sighting(ka_sightings *found, ka_sighting sighting)
{
    if (found->count == KA_MAX_POINTS || ka_sighting_of(found, sighting.line))
        return false;
    size_t at = 0;
    for (size_t i = 0; i < found->count; i++) {
        const ka_sighting *other = &found->lines[i];
        double power = (sighting.at - other->at) / log(sighting.line->peak_ev / other->line->peak_ev);
        if (!(power > 0.3 && power < 1.5))
            return false;
        at += other->at < sighting.at;
    }
    memmove(&found->lines[at + 1], &found->lines[at], (found->count++ - at) * sizeof sighting);
    found->lines[at] = sighting;
    return true;
}

void ka_join_sightings(ka_learner *learner, ka_sightings *found)
{
    ka_anchor *anchors = learner->draft.anchors;
    double errors[KA_MAX_POINTS];
    learner->draft.anchor_count = (uint32_t)found->count;
    for (size_t i = 0; i < found->count; i++) {
        const ka_sighting *sighting = &found->lines[i];
        anchors[i].height = exp(sighting->at);
        anchors[i].log_height = sighting->at;
        anchors[i].energy_ev = sighting->line->peak_ev;
        anchors[i].log_energy = log(sighting->line->peak_ev);
        anchors[i].power = (float)sighting->power;
        anchors[i].slope_error = (float)found->lone_error;
        anchors[i].photons = (float)rint(sighting->photons);
        errors[i] = sighting->error;
    }
    if (found->count < 2)
        return;
    ka_scale_join(anchors, errors, found->count);
    for (size_t i = 0; i < found->count; i++)
        found->lines[i].power = anchors[i].power;
}

/* The two peaks, among the strongest, that are as far apart as two lines, if no others compete. */
static bool find_pair(ka_learner *learner, const ka_line *line, const ka_line *other, bool gamma,
                      ka_sightings *found)
{
    size_t count = learner->peak_count < PAIR_PEAKS ? learner->peak_count : PAIR_PEAKS;
    double distance = log(other->peak_ev / line->peak_ev), best = 0, next = 0, power = 0;
    const ka_peak *peaks = learner->peaks, *pair[2] = {NULL, NULL};
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < count; j++) {
            double trial = (peaks[j].at - peaks[i].at) / distance;
            double weaker = fmin(peaks[i].counts, peaks[j].counts);
            if (!(trial >= 0.65 && trial <= 1.05))
                continue;
            next = fmax(next, fmin(weaker, best));
            if (weaker > best) {
                best = weaker;
                power = trial;
                pair[0] = &peaks[i];
                pair[1] = &peaks[j];
            }
        }
    }
    if (!pair[0] || best < MIN_COUNTS || best < DOMINANCE * next)
        return false;
    /* 153Gd gives 0.73 photons of 103 keV for each of 97 keV, and nothing strong above them. */
    const ka_peak *lower = pair[distance < 0], *upper = pair[distance > 0];
    if (gamma && (upper->counts < 0.35 * lower->counts || upper->counts > 1.2 * lower->counts))
        return false;
    for (size_t i = 0; gamma && i < learner->peak_count; i++)
        if (peaks[i].at > upper->at && peaks[i].counts > 0.2 * best)
            return false;
    return ka_add_sighting(found, ka_sight(line, pair[0], power)) &&
           ka_add_sighting(found, ka_sight(other, pair[1], power));
}

bool ka_find_named_pair(ka_learner *learner, ka_sightings *found)
{
    const ka_learn_options *options = learner->options;
    const ka_line *line = options->line, *gammas[] = {ka_line_find("Gd153-97"), ka_line_find("Gd153-103")};
    for (int i = 0; i < 2; i++)
        if (ka_same_place(line, gammas[i]))
            return find_pair(learner, line, gammas[1 - i], true, found);
    for (size_t i = 0; i < options->expected_count; i++)
        if (!ka_same_place(line, options->expected[i]) &&
            find_pair(learner, line, options->expected[i], false, found))
            return true;
    return false;
}

static bool is_taken(const ka_learner *learner, const ka_sightings *found, const ka_peak *peak)
{
    for (size_t i = 0; i < found->count; i++)
        if (fabs(found->lines[i].at - peak->at) < learner->peak_reach)
            return true;
    return false;
}

static void find_predicted(ka_learner *learner, ka_sightings *found, const ka_line *line)
{
    size_t nearest = 0;
    double log_energy = log(ka_line_mean_ev(line));
    double at = ka_scale_log_height(learner->draft.anchors, found->count, log_energy, &nearest);
    const ka_anchor *anchor = &learner->draft.anchors[nearest];
    double distance = fabs(log_energy - anchor->log_energy);
    double doubt = 0.001 + 3 * anchor->slope_error * distance +
                   0.75 * ka_scale_curvature(anchor->power) * distance * distance;
    /* Neighbouring elements are 8% apart or more. */
    if (doubt > 0.04 && !ka_is_expected(learner, line))
        return;
    const ka_peak *best = NULL;
    for (size_t i = 0; i < learner->peak_count; i++) {
        const ka_peak *peak = &learner->peaks[i];
        if (fabs(peak->at - at) > doubt || is_taken(learner, found, peak))
            continue;
        if (best && DOMINANCE * peak->counts > best->counts)
            return;
        best = best ? best : peak;
    }
    if (best && best->counts >= MIN_COUNTS && ka_add_sighting(found, ka_sight(line, best, anchor->power)))
        ka_join_sightings(learner, found);
}

void ka_find_named_lines(ka_learner *learner, ka_sightings *found)
{
    const ka_learn_options *options = learner->options;
    ka_join_sightings(learner, found);
    for (size_t i = 0; i <= options->expected_count; i++) {
        const ka_line *line = i == 0 ? options->line : options->expected[i - 1];
        if (!ka_sighting_of(found, line))
            find_predicted(learner, found, line);
    }
}
