/* The list of lines found, from which the scale is made. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"

#include <string.h>

/* Lines nearer than this, in ln(energy), disturb each other's fits, and would put a kink in the scale. */
#define LEAST_SEPARATION 0.01
/* The limits of the mean power between two lines. */
#define LEAST_POWER 0.2
#define MOST_POWER 1.5
/* A peak's mean is this uncertain as the place of its line, in ln(height), however many its photons. */
#define UNFITTED_DOUBT 2e-4

ka_sighting ka_sight(const ka_line *line, double mean_ev, const ka_peak *peak, double power)
{
    power = ka_clamp(power, LEAST_POWER, MOST_POWER);
    return (ka_sighting){.line = line,
                         .at = peak->at + power * log(line->peak_ev / mean_ev),
                         .error = UNFITTED_DOUBT + peak->error,
                         .power = power,
                         .photons = peak->counts};
}

ka_sighting *ka_sighting_of(ka_sightings *found, const ka_line *line)
{
    for (size_t i = 0; i < found->count; i++)
        if (found->lines[i].line == line)
            return &found->lines[i];
    return NULL;
}

bool ka_add_sighting(ka_sightings *found, ka_sighting sighting)
{
    if (found->count == KA_MAX_POINTS)
        return false;
    size_t at = 0;
    for (size_t i = 0; i < found->count; i++) {
        const ka_sighting *other = &found->lines[i];
        double distance = log(sighting.line->peak_ev / other->line->peak_ev);
        double power = (sighting.at - other->at) / distance;
        if (fabs(distance) < LEAST_SEPARATION || !(power > LEAST_POWER && power < MOST_POWER))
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
