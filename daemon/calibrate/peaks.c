/* What the spectrum shows before any line has a name. */
#include "calibrate/learner.h"

#include <stdlib.h>
#include <string.h>

#define BIN 5e-4
/* The log-likelihood ratio of a peak over a level background: noise gives it once in 100,000 windows. */
#define PEAK_EVIDENCE 9.0

enum { SURVEY = 512, SCAN_BLOCKS = 8, SCAN_BLOCK = 256, SCAN_TABLE = 4096, SCAN_STEPS = 16 };

static int by_value(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

ka_peak ka_densest(double *values, size_t count, double reach)
{
    qsort(values, count, sizeof *values, by_value);
    ka_peak best = {0};
    double sum = 0;
    for (size_t first = 0, last = 0; last < count; last++) {
        sum += values[last];
        while (values[last] - values[first] > 2 * reach)
            sum -= values[first++];
        double held = (double)(last + 1 - first);
        if (held > best.counts)
            best = (ka_peak){sum / held, held};
    }
    return best;
}

/* The counts within `half` bins of `bin`, from their running sum. */
static int32_t around(const int32_t *below, int bin, int half)
{
    return below[bin + half + 1] - below[bin - half];
}

/* The counts in the next window to one side. If another peak is there, as Cr K-beta is beside Mn K-alpha,
 * the valley between them stands for it. */
static double background(const int32_t *below, int bin, int half, int way)
{
    int width = 2 * half + 1;
    double side = around(below, bin + way * width, half), other = around(below, bin - way * width, half);
    if (side < 2 * other + 10)
        return side;
    for (int i = half; i <= width; i++)
        side = fmin(side, fmax(other, around(below, bin + way * i, 1) * width / 3.0));
    return side;
}

static bool stands_out(double inside, double left, double right)
{
    double sides = left + right, all = inside + sides;
    if (inside <= 1.3 * fmax(left, right))
        return false;
    return inside * log(3 * inside / all) + (sides > 0 ? sides * log(1.5 * sides / all) : 0) >= PEAK_EVIDENCE;
}

static void insert_peak(ka_learner *learner, ka_peak peak)
{
    size_t at = learner->peak_count;
    if (at < KA_MAX_PEAKS)
        learner->peak_count++;
    for (; at > 0 && learner->peaks[at - 1].counts < peak.counts; at--)
        if (at < KA_MAX_PEAKS)
            learner->peaks[at] = learner->peaks[at - 1];
    if (at < KA_MAX_PEAKS)
        learner->peaks[at] = peak;
}

/* The mean position above the background, in bins, in a window that is moved onto it. */
static double centroid(const int32_t *below, int bin, int half, double floor)
{
    double mean = bin;
    for (int pass = 0, middle = bin; pass < 2; pass++) {
        double sum = 0, moment = 0;
        for (int i = middle - half; i <= middle + half; i++) {
            double net = around(below, i, 0) - floor;
            sum += net;
            moment += net * i;
        }
        mean = sum > 0 ? ka_clamp(moment / sum, bin - half, bin + half) : mean;
        middle = (int)lrint(mean);
    }
    return mean + 0.5;
}

void ka_find_peaks(ka_learner *learner, double reach)
{
    size_t count = learner->sample_count, used = 0;
    for (size_t i = 0; i < count; i += count / SURVEY + 1)
        learner->scratch[0][used++] = learner->samples[i].at;
    double low = ka_quantile(learner->scratch[0], used, 0.99) + 1.5 - KA_SPECTRUM_BINS * BIN;
    int32_t *below = learner->spectrum;
    memset(below, 0, sizeof learner->spectrum);
    for (size_t i = 0; i < count; i++) {
        double bin = (learner->samples[i].at - low) / BIN;
        if (bin >= 0 && bin < KA_SPECTRUM_BINS)
            below[(int)bin + 1]++;
    }
    for (int i = 0; i < KA_SPECTRUM_BINS; i++)
        below[i + 1] += below[i];

    learner->peak_count = 0;
    int half = (int)lrint(reach / BIN), width = 2 * half + 1;
    ka_peak last = {0};
    for (int bin = 2 * width; bin < KA_SPECTRUM_BINS - 2 * width; bin++) {
        int32_t inside = around(below, bin, half);
        bool highest = inside >= 8;
        for (int i = 1; highest && i <= half / 2; i++)
            highest = inside > around(below, bin - i, half) && inside >= around(below, bin + i, half);
        if (!highest)
            continue;
        double left = background(below, bin, half, -1), right = background(below, bin, half, 1);
        if (!stands_out(inside, left, right))
            continue;
        ka_peak peak = {low + BIN * centroid(below, bin, half, fmin(left, right) / width),
                        inside - (left + right) / 2};
        /* A wide top may have several maxima. */
        bool same = last.counts > 0 && peak.at - last.at < 1.5 * reach;
        if (!same && last.counts > 0)
            insert_peak(learner, last);
        last = same && last.counts > peak.counts ? last : peak;
    }
    if (last.counts > 0)
        insert_peak(learner, last);
}

/* Pairs of samples that share a bin or neighbouring ones. Only those close in time are compared, so that
 * slow drift and steps do not mislead. */
static double sharpness(ka_learner *learner, double slope, double bin)
{
    size_t count = learner->sample_count, size = count / SCAN_BLOCKS;
    size = size < SCAN_BLOCK / 2 ? SCAN_BLOCK / 2 : size > SCAN_BLOCK ? SCAN_BLOCK : size;
    size_t blocks = count / size > SCAN_BLOCKS ? SCAN_BLOCKS : count / size;
    if (blocks == 0) {
        blocks = 1;
        size = count;
    }
    int32_t *table = learner->spectrum, pairs = 0;
    for (size_t block = 0; block < blocks; block++) {
        const ka_sample *samples = learner->samples + count * block / blocks;
        size_t slots[SCAN_BLOCK];
        for (size_t i = 0; i < size; i++) {
            double at = samples[i].raw + slope * samples[i].terms[KA_TERM_BASELINE];
            size_t slot = slots[i] = (size_t)ka_clamp(at * (1 / bin) + 1e7, 1, 2e7) % SCAN_TABLE + 1;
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
    if (!(variance > 1e-6 * squares / count))
        return 0;
    memset(learner->spectrum, 0, (SCAN_TABLE + 2) * sizeof *learner->spectrum);
    /* Each step moves the samples by one bin, rms. */
    const double bin = 1.5e-3;
    double unit = bin / sqrt(variance), none = sharpness(learner, 0, bin), most = none, best = 0;
    for (int step = -SCAN_STEPS; step <= SCAN_STEPS; step++) {
        double score = sharpness(learner, step * unit, bin);
        if (score > most) {
            most = score;
            best = step * unit;
        }
    }
    return most > 1.15 * none ? best : 0;
}
