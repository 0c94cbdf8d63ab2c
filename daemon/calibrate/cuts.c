/* Robust limits on the baseline and the residual, and the flux quantum that baselines jump by. */
#include "calibrate/learner.h"

enum { SURVEY = 1024, BLOCK = 9, MAX_QUANTA_IN_A_JUMP = 24, LAG = 8 };

double ka_quantile(double *values, size_t count, double fraction)
{
    ptrdiff_t low = 0, high = (ptrdiff_t)count - 1, rank = (ptrdiff_t)(fraction * (double)high + 0.5);
    while (low < high) {
        double pivot = values[rank];
        ptrdiff_t i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot)
                i++;
            while (pivot < values[j])
                j--;
            if (i <= j) {
                double moved = values[i];
                values[i++] = values[j];
                values[j--] = moved;
            }
        }
        if (j < rank)
            low = i;
        if (rank < i)
            high = j;
    }
    return values[rank];
}

bool ka_pulses_are_inverted(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    size_t stride = count / SURVEY + 1, used = 0;
    for (size_t i = 0; i < count; i += stride)
        learner->scratch[0][used++] = fabsf(pulses[i].height);
    double large = ka_quantile(learner->scratch[0], used, 0.9);
    ptrdiff_t balance = 0;
    for (size_t i = 0; i < count; i += stride)
        balance += (pulses[i].height >= large) - (pulses[i].height <= -large);
    return balance < 0;
}

/* The scatter from one baseline to the next, from the lower quartile, which jumps and pile-up leave alone.
 * Baselines in whole numbers often repeat, so it is at least a third of their smallest difference. */
static double baseline_noise(const double *baselines, size_t count, double *work)
{
    size_t used = 0, repeats = 0;
    for (size_t i = 1; i < count; i += count / SURVEY + 1) {
        work[used] = fabs(baselines[i] - baselines[i - 1]);
        repeats += work[used++] == 0;
    }
    double noise = ka_quantile(work, used, 0.25) / (0.3186 * M_SQRT2);
    if (noise == 0 && 5 * repeats < 4 * used)
        noise = ka_quantile(work, used, (double)(repeats + 1) / (double)used);
    return noise;
}

/* Keep the baselines that agree with both neighbours, as those raised by pile-up seldom do. */
static size_t keep_settled(const double *baselines, size_t count, double noise, double *settled)
{
    size_t kept = 0;
    for (size_t i = 1; i + 1 < count; i++) {
        settled[kept] = baselines[i];
        kept += fabs(baselines[i] - baselines[i - 1]) <= 6 * noise &&
                fabs(baselines[i] - baselines[i + 1]) <= 6 * noise;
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
    for (int quanta = 1; quanta <= MAX_QUANTA_IN_A_JUMP && jump > 16 * noise * quanta; quanta++) {
        double trial = refine_quantum(baselines, count, jump / quanta, folded);
        fold(baselines, count, trial, folded);
        double left = span(folded, count);
        if (left < 0.7 * trial && left < 0.5 * least) {
            quantum = trial;
            least = left;
        }
        if (quantum == trial && largest_jump(folded, count) < fmax(16 * noise, 0.01 * quantum))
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
    double reach = 0.65 * (high - low) + 3.5 * noise + 1e-6 * fabs(cuts->baseline_center) + 1e-30;
    cuts->baseline_low = -reach;
    cuts->baseline_high = reach;
    learner->baseline_noise = noise;
    cuts->flux_quantum = quantum;
    cuts->quanta_low = quantum > 0 ? (int32_t)ka_clamp(rint(fewest / quantum), -1e6, 0) : 0;
    cuts->quanta_high = quantum > 0 ? (int32_t)ka_clamp(rint(most / quantum), 0, 1e6) : 0;
}

void ka_drop_baseline_spikes(ka_learner *learner)
{
    ka_sample *samples = learner->samples;
    size_t count = learner->sample_count, kept = 1;
    double limit = 4 * learner->baseline_noise;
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

double ka_residual_limit(ka_learner *learner, double at, double reach)
{
    double *residuals = learner->scratch[0];
    size_t count = 0;
    for (size_t i = 0; i < learner->sample_count; i++) {
        const ka_sample *sample = &learner->samples[i];
        residuals[count] = sample->pulse->residual;
        count += fabs(sample->at - at) <= reach && isfinite(sample->pulse->residual);
    }
    if (count < 10)
        return 0;
    size_t stride = count / SURVEY + 1;
    count /= stride;
    for (size_t i = 0; i < count; i++)
        residuals[i] = residuals[i * stride];
    double median = ka_quantile(residuals, count, 0.5);
    double low = ka_quantile(residuals, count, 0.25), high = ka_quantile(residuals, count, 0.75);
    /* Past 25% of pile-up the upper quartile is pile-up, and only the lower side can be trusted. */
    double sigma = fmin(high - low, 3 * (median - low)) / 1.349;
    return median > 0 ? median + fmax(5 * sigma, 0.05 * median) : 0;
}
