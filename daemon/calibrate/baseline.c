/* Robust limits on the baseline, the flux quantum that it jumps by, and its rough effect on the gain. */
#include "calibrate/learner.h"

enum {
    SURVEY = 1024,             /* values that are enough for a quantile */
    BLOCK = 9,                 /* baselines whose median pile-up seldom moves */
    MAX_QUANTA_IN_A_JUMP = 24, /* more would fit any jump */
    LAG = 8,                   /* pulses over which the baseline hardly wanders */
    MOST_QUANTA = 1000000
};

/* The lower quartile of the size of a Gaussian deviate. */
#define QUARTILE_SIZE 0.3186
/* A baseline that repeats more often than this is a constant. */
#define MOST_REPEATS 0.8
/* In units of the noise: neighbours that agree, a spike, the least flux quantum, and the limits' margin. */
#define AGREEING 6
#define SPIKE 4
#define LEAST_QUANTUM 16
#define MARGIN 3.5
/* The limits also allow this part of the wander seen so far, on each side of its middle. */
#define WANDER_MARGIN 0.65
/* Folding by the true quantum leaves a span under this part of it, and jumps under this part. */
#define FOLDED_SPAN 0.7
#define FOLDED_JUMP 0.01

/* The scan compares blocks of samples in a small table, in bins of this width, at so many slopes either way.
 * A slope must sharpen the spectrum by this factor. */
enum { SCAN_BLOCKS = 8, SCAN_BLOCK = 256, SCAN_TABLE = 4096, SCAN_STEPS = 16 };
#define SCAN_BIN 1.5e-3
#define SCAN_GAIN 1.15
/* Any finite log height lies within this many bins of 0. */
#define SCAN_SPAN 1e7

/* The scatter from one baseline to the next, from the lower quartile, which jumps and pile-up leave alone.
 * Baselines in whole numbers often repeat, so it is at least a third of their smallest difference. */
static double baseline_noise(const double *baselines, size_t count, double *work)
{
    size_t used = 0, repeats = 0;
    for (size_t i = 1; i < count; i += count / SURVEY + 1) {
        work[used] = fabs(baselines[i] - baselines[i - 1]);
        repeats += work[used++] == 0;
    }
    double noise = ka_quantile(work, used, 0.25) / (QUARTILE_SIZE * M_SQRT2);
    if (noise == 0 && (double)repeats < MOST_REPEATS * (double)used)
        noise = ka_quantile(work, used, (double)(repeats + 1) / (double)used);
    return noise;
}

/* Keep the baselines that agree with both neighbours, as those raised by pile-up seldom do. */
static size_t keep_settled(const double *baselines, size_t count, double noise, double *settled)
{
    size_t kept = 0;
    for (size_t i = 1; i + 1 < count; i++) {
        settled[kept] = baselines[i];
        kept += fabs(baselines[i] - baselines[i - 1]) <= AGREEING * noise &&
                fabs(baselines[i] - baselines[i + 1]) <= AGREEING * noise;
    }
    return kept;
}

/* Bring each baseline to the level of the last, by whole quanta. */
static void fold(const double *baselines, size_t count, double quantum, double *folded)
{
    double offset = 0;
    folded[count - 1] = baselines[count - 1];
    for (size_t i = count - 1; i-- > 0;) {
        double change = baselines[i] - baselines[i + 1];
        if (2 * fabs(change) > quantum)
            offset += quantum * rint(change / quantum);
        folded[i] = baselines[i] - offset;
    }
}

static double largest_jump(const double *values, size_t count)
{
    double jump = 0;
    for (size_t i = 1; i < count; i++) {
        double change = fabs(values[i] - values[i - 1]);
        jump = change > jump ? change : jump;
    }
    return jump;
}

static double span(const double *values, size_t count)
{
    double low = values[0], high = values[0];
    for (size_t i = 1; i < count; i++) {
        low = values[i] < low ? values[i] : low;
        high = values[i] > high ? values[i] : high;
    }
    return high - low;
}

/* Least squares on differences over a few pulses, which slow wander hardly enters. */
static double refine_quantum(const double *baselines, size_t count, double quantum, double *folded)
{
    fold(baselines, count, quantum, folded);
    double moved = 0, squares = 0;
    for (size_t i = 1; i < count; i++) {
        size_t before = i > LAG ? i - LAG : 0;
        double change = baselines[i] - baselines[before];
        double quanta = (change - (folded[i] - folded[before])) * (1 / quantum);
        moved += quanta * change;
        squares += quanta * quanta;
    }
    return squares > 0.5 && moved > 0 ? moved / squares : quantum;
}

/* The largest jump is some whole number of quanta: the fewest that bring all baselines close together. */
static double find_quantum(const double *baselines, size_t count, double noise, double *folded)
{
    double jump = largest_jump(baselines, count), quantum = 0, least = span(baselines, count);
    for (int quanta = 1; quanta <= MAX_QUANTA_IN_A_JUMP && jump > LEAST_QUANTUM * noise * quanta; quanta++) {
        double trial = refine_quantum(baselines, count, jump / quanta, folded);
        fold(baselines, count, trial, folded);
        double left = span(folded, count);
        if (left < FOLDED_SPAN * trial && 2 * left < least) {
            quantum = trial;
            least = left;
        }
        if (quantum == trial &&
            largest_jump(folded, count) < fmax(LEAST_QUANTUM * noise, FOLDED_JUMP * quantum))
            break;
    }
    return quantum;
}

void ka_learn_baseline_cuts(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    ka_cuts *cuts = &learner->draft.cuts;
    double *all = learner->scratch[0], *settled = learner->scratch[1];
    size_t known = 0;
    for (size_t i = 0; i < count; i++)
        if (isfinite(pulses[i].baseline))
            all[known++] = pulses[i].baseline;
    if (known < KA_MIN_PULSES / 2 || 2 * known < count)
        return;
    double noise = baseline_noise(all, known, settled);
    size_t kept = keep_settled(all, known, noise, settled);
    if (kept < BLOCK)
        return;

    double *folded = all, quantum = find_quantum(settled, kept, noise, folded);
    if (quantum > 0)
        fold(settled, kept, quantum, folded);
    else
        folded = settled;
    /* Slow wander is not pile-up, so the limits go around the range of the local medians. */
    double low = INFINITY, high = -INFINITY, fewest = 0, most = 0;
    for (size_t i = 0; quantum > 0 && i < kept; i++) {
        double offset = settled[i] - folded[i];
        fewest = offset < fewest ? offset : fewest;
        most = offset > most ? offset : most;
    }
    for (size_t end = kept; end >= BLOCK; end -= BLOCK) {
        double median = ka_quantile(folded + end - BLOCK, BLOCK, 0.5);
        low = median < low ? median : low;
        high = median > high ? median : high;
    }
    cuts->baseline_center = (low + high) / 2;
    /* The last part keeps the limits apart when the baseline is a constant. */
    double reach = WANDER_MARGIN * (high - low) + MARGIN * noise +
                   MARGIN * FLT_EPSILON * fabs(cuts->baseline_center) + FLT_MIN;
    cuts->baseline_low = -reach;
    cuts->baseline_high = reach;
    learner->baseline_noise = noise;
    cuts->flux_quantum = quantum;
    cuts->quanta_low = quantum > 0 ? (int32_t)ka_clamp(rint(fewest / quantum), -MOST_QUANTA, 0) : 0;
    cuts->quanta_high = quantum > 0 ? (int32_t)ka_clamp(rint(most / quantum), 0, MOST_QUANTA) : 0;
}

void ka_drop_baseline_spikes(ka_learner *learner)
{
    ka_sample *samples = learner->samples;
    size_t count = learner->sample_count, kept = 1;
    double limit = SPIKE * learner->baseline_noise;
    if (count < 3 || limit == 0)
        return;
    for (size_t i = 1; i + 1 < count; i++) {
        double own = samples[i].terms[KA_TERM_BASELINE];
        double rise = own - samples[kept - 1].terms[KA_TERM_BASELINE];
        double fall = own - samples[i + 1].terms[KA_TERM_BASELINE];
        if (!(rise > limit && fall > limit) && !(rise < -limit && fall < -limit))
            samples[kept++] = samples[i];
    }
    samples[kept] = samples[count - 1];
    learner->sample_count = kept + 1;
}

/* Pairs of samples that share a bin or neighbouring ones. Only those close in time are compared, so that
 * slow drift and steps do not mislead. */
static double sharpness(const ka_learner *learner, double slope, int32_t *table)
{
    size_t count = learner->sample_count, size = count / SCAN_BLOCKS;
    size = size < SCAN_BLOCK / 2 ? SCAN_BLOCK / 2 : size > SCAN_BLOCK ? SCAN_BLOCK : size;
    size_t blocks = count / size > SCAN_BLOCKS ? SCAN_BLOCKS : count / size;
    if (blocks == 0) {
        blocks = 1;
        size = count;
    }
    int32_t pairs = 0;
    for (size_t block = 0; block < blocks; block++) {
        const ka_sample *samples = learner->samples + count * block / blocks;
        size_t slots[SCAN_BLOCK];
        for (size_t i = 0; i < size; i++) {
            double at = samples[i].raw + slope * samples[i].terms[KA_TERM_BASELINE];
            size_t slot = slots[i] =
                (size_t)ka_clamp(at * (1 / SCAN_BIN) + SCAN_SPAN, 1, 2 * SCAN_SPAN) % SCAN_TABLE + 1;
            pairs += table[slot - 1] + 2 * table[slot] + table[slot + 1];
            table[slot]++;
        }
        for (size_t i = 0; i < size; i++)
            table[slots[i]] = 0;
    }
    return pairs;
}

double ka_scan_baseline_slope(ka_learner *learner)
{
    double sum = 0, squares = 0, count = (double)learner->sample_count;
    for (size_t i = 0; i < learner->sample_count; i++) {
        sum += learner->samples[i].terms[KA_TERM_BASELINE];
        squares += learner->samples[i].terms[KA_TERM_BASELINE_SQUARED];
    }
    double variance = squares / count - sum * sum / (count * count);
    if (!(variance > FLT_EPSILON * squares / count))
        return 0;
    int32_t table[SCAN_TABLE + 2] = {0};
    /* Each step moves the samples by one bin, rms. */
    double unit = SCAN_BIN / sqrt(variance), none = sharpness(learner, 0, table), most = none, best = 0;
    for (int step = -SCAN_STEPS; step <= SCAN_STEPS; step++) {
        double score = sharpness(learner, step * unit, table);
        if (score > most) {
            most = score;
            best = step * unit;
        }
    }
    return most > SCAN_GAIN * none ? best : 0;
}
