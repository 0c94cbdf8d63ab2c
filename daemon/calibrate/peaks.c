#include "calibrate/peaks.h"

#include "calibrate/correct.h"

#include <stdlib.h>

#define BIN 5e-4
/* The log-likelihood ratio of a peak over a level background: noise gives it once in 100,000 windows. That
 * takes the first number of counts on no background, and so many more for each root of a background count. */
#define PEAK_EVIDENCE 9.0
#define LEAST_COUNTS 8
#define COUNTS_PER_ROOT 5.2
/* A peak's window holds this many times the counts of either side. */
#define CONTRAST 1.3
/* A side that holds twice the other's counts, and this many more, has a peak of its own. */
#define CROWDED_SIDE 10
/* Maxima within this many half-widths are one peak. */
#define SAME_PEAK 1.5
/* A peak's rms is about this part of its half-width. */
#define RMS_PER_REACH 0.5
/* The spectrum ends a little above the highest place that could be a peak's. Glitches of any height must not
 * drag it more than this far above all but the last hundredth of the pulses. */
#define HEADROOM 0.1
#define BULK 0.99
#define MOST_ABOVE_BULK 6.0

/* Move to the front the values under a limit, or with `or_equal` those not over it. Returns how many. Noisy
 * values would mislead every branch, so there is none. */
static inline size_t partition(double *values, size_t count, double limit, bool or_equal)
{
    size_t front = 0;
    for (size_t i = 0; i < count; i++) {
        double value = values[i];
        values[i] = values[front];
        values[front] = value;
        front += or_equal ? !(value > limit) : value < limit;
    }
    return front;
}

double ka_quantile(double *values, size_t count, double fraction)
{
    size_t rank = (size_t)(fraction * ((double)count - 1) + 0.5);
    while (count > 1) {
        double pivot = values[rank];
        size_t front = partition(values, count, pivot, false);
        if (rank < front) {
            count = front;
            continue;
        }
        /* Ties are taken out only when nothing else shortens the search. */
        if (front <= count / 8) {
            front += partition(values + front, count - front, pivot, true);
            if (rank < front)
                return pivot;
        }
        values += front;
        count -= front;
        rank -= front;
    }
    return values[rank];
}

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
            best = (ka_peak){sum / held, held, 0};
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
    if (side < 2 * other + CROWDED_SIDE)
        return side;
    for (int i = half; i <= width; i++)
        side = fmin(side, fmax(other, around(below, bin + way * i, 1) * width / 3.0));
    return side;
}

static bool stands_out(double inside, double left, double right)
{
    double sides = left + right, all = inside + sides;
    if (inside <= CONTRAST * fmax(left, right))
        return false;
    return inside * log(3 * inside / all) + (sides > 0 ? sides * log(1.5 * sides / all) : 0) >= PEAK_EVIDENCE;
}

static void insert_peak(ka_peaks *peaks, ka_peak peak)
{
    size_t at = peaks->count;
    if (at < KA_MAX_PEAKS)
        peaks->count++;
    for (; at > 0 && peaks->items[at - 1].counts < peak.counts; at--)
        if (at < KA_MAX_PEAKS)
            peaks->items[at] = peaks->items[at - 1];
    if (at < KA_MAX_PEAKS)
        peaks->items[at] = peak;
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

void ka_peaks_find(ka_peaks *peaks, double *places, size_t count, double reach)
{
    double top = ka_quantile(places, count, fmax(0, 1 - (double)LEAST_COUNTS / (double)count));
    top = fmin(top, ka_quantile(places, count, BULK) + MOST_ABOVE_BULK);
    double low = peaks->low = BIN * (ceil((top + HEADROOM) / BIN) - KA_SPECTRUM_BINS);
    peaks->reach = reach;
    int32_t *below = peaks->below;
    memset(below, 0, sizeof peaks->below);
    for (size_t i = 0; i < count; i++) {
        double bin = (places[i] - low) / BIN;
        if (bin >= 0 && bin < KA_SPECTRUM_BINS)
            below[(int)bin + 1]++;
    }
    for (int i = 0; i < KA_SPECTRUM_BINS; i++)
        below[i + 1] += below[i];

    peaks->count = 0;
    int half = (int)lrint(reach / BIN), width = 2 * half + 1;
    ka_peak last = {0};
    for (int bin = 2 * width; bin < KA_SPECTRUM_BINS - 2 * width; bin++) {
        int32_t inside = around(below, bin, half);
        bool highest = inside >= LEAST_COUNTS;
        for (int i = 1; highest && i <= half / 2; i++)
            highest = inside > around(below, bin - i, half) && inside >= around(below, bin + i, half);
        if (!highest)
            continue;
        double left = background(below, bin, half, -1), right = background(below, bin, half, 1);
        if (!stands_out(inside, left, right))
            continue;
        double counts = inside - (left + right) / 2;
        ka_peak peak = {low + BIN * centroid(below, bin, half, fmin(left, right) / width), counts,
                        RMS_PER_REACH * reach * sqrt(inside + left + right) / counts};
        /* A wide top may have several maxima. */
        bool same = last.counts > 0 && peak.at - last.at < SAME_PEAK * reach;
        if (!same && last.counts > 0)
            insert_peak(peaks, last);
        last = same && last.counts > peak.counts ? last : peak;
    }
    if (last.counts > 0)
        insert_peak(peaks, last);
}

double ka_peaks_level(const ka_peaks *peaks, double at)
{
    int half = (int)lrint(peaks->reach / BIN), width = 2 * half + 1;
    int bin = (int)ka_clamp((at - peaks->low) / BIN, 2 * width, KA_SPECTRUM_BINS - 2 * width);
    return (around(peaks->below, bin - width, half) + around(peaks->below, bin + width, half)) / 2.0;
}

double ka_peaks_least_counts(double level)
{
    return LEAST_COUNTS + COUNTS_PER_ROOT * sqrt(level);
}
