/* What the heights are like, before any of them is taken for a photon. */
#include "calibrate/learner.h"

/* The large pulses are this many of the largest, and for the polarity a tenth of all besides: too many for
 * glitches to outvote. */
enum { LARGE_PULSES = 32, TOP_PART = 10 };

/* Noise triggers and secondaries lie under this part of the highest line. They crowd the photons once they
 * are this share of all pulses. */
#define SMALL (1.0 / 16)
#define CROWD 0.25

/* The size that about `rank` pulses exceed. */
static double size_at_rank(ka_learner *learner, const ka_pulse *pulses, size_t count, size_t rank)
{
    for (size_t i = 0; i < count; i++)
        learner->scratch[0][i] = fabsf(pulses[i].height);
    return ka_quantile(learner->scratch[0], count, fmax(0.5, 1 - (double)rank / (double)count));
}

bool ka_pulses_are_inverted(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    double large = size_at_rank(learner, pulses, count, LARGE_PULSES + count / TOP_PART);
    ptrdiff_t balance = 0;
    for (size_t i = 0; i < count; i++)
        balance += (pulses[i].height >= large) - (pulses[i].height <= -large);
    return balance < 0;
}

bool ka_heights_are_whole(const ka_pulse *pulses, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (pulses[i].height != rintf(pulses[i].height))
            return false;
    return true;
}

static bool is_crowded(const ka_pulse *pulses, size_t count, double floor)
{
    size_t small = 0;
    for (size_t i = 0; i < count; i++)
        small += fabsf(pulses[i].height) < floor;
    return (double)small > CROWD * (double)count;
}

/* The floor hangs from a peak, not from the largest pulses, which may be glitches of any height. */
float ka_find_floor(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    if (count < KA_MIN_PULSES ||
        !is_crowded(pulses, count, SMALL * size_at_rank(learner, pulses, count, LARGE_PULSES)))
        return 0;
    size_t used = 0;
    for (size_t i = 0; i < count; i++)
        if (pulses[i].height != 0)
            learner->scratch[0][used++] = logf(fabsf(pulses[i].height));
    if (used == 0)
        return 0;
    ka_peaks_find(&learner->peaks, learner->scratch[0], used, KA_ROUGH_REACH);
    double floor = 0;
    for (size_t i = 0; i < learner->peaks.count; i++)
        floor = fmax(floor, SMALL * exp(learner->peaks.items[i].at));
    return is_crowded(pulses, count, floor) ? (float)floor : 0;
}
