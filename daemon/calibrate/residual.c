/* The limit on the residual, which tells pile-up from clean pulses. The residual of a clean pulse is the
 * noise, so the limit follows the noise in time: a channel that gets noisier must read worse, not lose its
 * pulses. */
#include "calibrate/learner.h"

enum {
    SURVEY = 1024,     /* values that are enough for a quantile */
    LEAST_PULSES = 10, /* for a limit */
    LEAST_RUN = 16,    /* pulses at one noise level */
    BANDS = 64,        /* of height, within each of which the residual hardly depends on it */
    BAND_SURVEY = 127
};

#define BANDS_PER_E_FOLD 8.0
/* The limit is this many robust standard deviations above the median, and at least this part of it. */
#define LIMIT_SIGMAS 5.0
#define LEAST_MARGIN 0.05
#define QUARTILES_PER_SIGMA 1.349
/* Past 25% of pile-up the upper quartile is pile-up. It is trusted up to this many lower half-ranges. */
#define MOST_SKEW 3.0

/* A new level needs this fall in chi-squared, wherever it is put, and this change of the logarithm. */
#define LEVEL_EVIDENCE 30.0
#define LEAST_CHANGE 0.04
/* A pulse counts as at most this far from the usual, in the logarithm, so that pile-up cannot make a level.
 */
#define MOST_EXCESS 0.7

double ka_residual_limit(ka_learner *learner, double at, double reach)
{
    double *residuals = learner->scratch[0];
    size_t count = 0;
    for (size_t i = 0; i < learner->sample_count; i++) {
        const ka_sample *sample = &learner->samples[i];
        residuals[count] = sample->residual;
        count += fabs(sample->at - at) <= reach && isfinite(sample->residual);
    }
    if (count < LEAST_PULSES)
        return 0;
    size_t stride = count / SURVEY + 1;
    count /= stride;
    for (size_t i = 0; i < count; i++)
        residuals[i] = residuals[i * stride];
    double median = ka_quantile(residuals, count, 0.5);
    double low = ka_quantile(residuals, count, 0.25), high = ka_quantile(residuals, count, 0.75);
    double sigma = fmin(high - low, MOST_SKEW * (median - low)) / QUARTILES_PER_SIGMA;
    return median > 0 ? median + fmax(LIMIT_SIGMAS * sigma, LEAST_MARGIN * median) : 0;
}

static size_t band_of(const ka_sample *sample)
{
    return (size_t)((int64_t)floor(sample->raw * BANDS_PER_E_FOLD) & (BANDS - 1));
}

static bool has_residual(const ka_sample *sample)
{
    return sample->residual > 0 && sample->residual < INFINITY;
}

/* Set each sample's excess: the logarithm of its residual over the usual one at its height. Returns false if
 * most have none. */
static bool find_excesses(const ka_learner *learner, double *excesses)
{
    size_t totals[BANDS] = {0}, seen[BANDS] = {0}, kept[BANDS] = {0}, known = 0;
    const ka_sample *samples = learner->samples, *end = samples + learner->sample_count;
    for (const ka_sample *sample = samples; sample < end; sample++)
        totals[band_of(sample)] += has_residual(sample);
    double surveys[BANDS][BAND_SURVEY], usual[BANDS];
    for (const ka_sample *sample = samples; sample < end; sample++) {
        size_t band = band_of(sample);
        if (has_residual(sample) && seen[band]++ * BAND_SURVEY >= kept[band] * totals[band] &&
            kept[band] < BAND_SURVEY)
            surveys[band][kept[band]++] = sample->residual;
    }
    for (size_t band = 0; band < BANDS; band++) {
        usual[band] = kept[band] ? ka_quantile(surveys[band], kept[band], 0.25) : 1;
        known += totals[band];
    }
    for (const ka_sample *sample = samples; sample < end; sample++)
        *excesses++ = has_residual(sample) ? logf((float)(sample->residual / usual[band_of(sample)])) : 0;
    return 2 * known > learner->sample_count;
}

/* The level of a run is its lower quartile, which pile-up leaves alone. */
static double level_of(ka_learner *learner, size_t first, size_t end)
{
    size_t used = 0;
    for (size_t i = first; i < end; i += (end - first) / SURVEY + 1)
        learner->scratch[0][used++] = learner->scratch[1][i];
    return ka_quantile(learner->scratch[0], used, 0.25);
}

typedef struct {
    size_t first, end, split; /* where it is best split, or 0 */
    double evidence;
} run;

static run examine_run(ka_learner *learner, size_t first, size_t end)
{
    const double *excesses = learner->scratch[1];
    double level = level_of(learner, first, end), total = 0, squares = 0, count = (double)(end - first);
    double low = level - MOST_EXCESS, high = level + MOST_EXCESS, sum = 0, most = 0;
    for (size_t i = first; i < end; i++) {
        double excess = ka_clamp(excesses[i], low, high);
        total += excess;
        squares += excess * excess;
    }
    run found = {first, end, 0, 0};
    for (size_t i = first; i + LEAST_RUN <= end; i++) {
        double before = (double)(i - first), contrast = sum - total * before / count;
        if (i >= first + LEAST_RUN && contrast * contrast > most * before * (count - before) &&
            learner->samples[i].time_ns > learner->samples[i - 1].time_ns) {
            most = contrast * contrast / (before * (count - before));
            found.split = i;
        }
        sum += ka_clamp(excesses[i], low, high);
    }
    double variance = (squares - total * total / count - most * count) / count;
    if (found.split && most * count > LEVEL_EVIDENCE * variance &&
        fabs(level_of(learner, first, found.split) - level_of(learner, found.split, end)) > LEAST_CHANGE)
        found.evidence = most * count;
    return found;
}

/* Binary segmentation, the clearest change first. */
void ka_learn_noise_levels(ka_learner *learner)
{
    if (!find_excesses(learner, learner->scratch[1]))
        return;
    run runs[KA_MAX_NOISE_LEVELS] = {examine_run(learner, 0, learner->sample_count)};
    size_t count = 1;
    for (; count < KA_MAX_NOISE_LEVELS; count++) {
        size_t best = 0;
        for (size_t i = 1; i < count; i++)
            best = runs[i].evidence > runs[best].evidence ? i : best;
        const run whole = runs[best];
        if (whole.evidence == 0)
            break;
        memmove(&runs[best + 1], &runs[best], (count - best) * sizeof *runs);
        runs[best] = examine_run(learner, whole.first, whole.split);
        runs[best + 1] = examine_run(learner, whole.split, whole.end);
    }
    if (count == 1)
        return;
    ka_cuts *cuts = &learner->draft.cuts;
    cuts->level_count = (uint32_t)count;
    for (size_t i = 0; i < count; i++) {
        cuts->level[i] =
            (float)ka_clamp(exp(level_of(learner, runs[i].first, runs[i].end)), FLT_MIN, FLT_MAX);
        cuts->level_ns[i] = learner->samples[runs[i].first].time_ns;
    }
    for (size_t i = 0; i < learner->sample_count; i++)
        learner->samples[i].residual = ka_level_residual(cuts, learner->samples[i].pulse);
}
