#include "channel/rescale.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Counts may move by this part of their range. Any further, and the bins left empty would mislead the fit. */
#define MOST_MOVE 0.1

/* Where a range's ends go, in its own bins. The scale is straight over so short a way. */
typedef struct {
    double low, high;
} movement;

static movement find_movement(const ka_calibration *old, const ka_calibration *given,
                              const ka_histogram *bins)
{
    double low_ev = fmax(bins->low_ev, bins->bin_width_ev);
    double high_ev = bins->low_ev + bins->bin_width_ev * (double)bins->bins;
    double low = ka_calibration_height(given, low_ev), high = ka_calibration_height(given, high_ev);
    double bins_per_height = (double)bins->bins / (high - low);
    return (movement){(ka_calibration_height(old, low_ev) - low) * bins_per_height,
                      (ka_calibration_height(old, high_ev) - low) * bins_per_height};
}

/* Each count takes a random place in its bin, since whole bins would beat against the new ones. */
static void move_counts(movement move, double *counts, size_t bins, ka_random *random)
{
    double *moved = ka_allocate(bins, sizeof *moved), stretch = (move.high - move.low) / (double)bins;
    for (size_t bin = 0; bin < bins; bin++) {
        for (size_t left = (size_t)counts[bin]; left > 0; left--) {
            double place = move.low + stretch * ((double)bin + ka_random_uniform(random));
            if (place >= 0 && place < (double)bins)
                moved[(size_t)place]++;
        }
    }
    memcpy(counts, moved, bins * sizeof *counts);
    free(moved);
}

static void move_ring(movement move, ka_ring *ring, size_t bins, int64_t slice_ns, ka_random *random)
{
    double *counts = ka_resize(NULL, KA_SLICES * bins, sizeof *counts);
    ka_tally tallies[KA_SLICES];
    int64_t head = ka_ring_head(ring);
    for (size_t age = 0; age < KA_SLICES; age++) {
        tallies[age] = ka_ring_slices(ring, head - (int64_t)age, head - (int64_t)age, counts + age * bins);
        move_counts(move, counts + age * bins, bins, random);
    }
    ka_ring_clear_from(ring, 0);
    for (size_t age = 0; age < KA_SLICES; age++)
        ka_ring_add_slice(ring, (head - (int64_t)age) * slice_ns, counts + age * bins, tallies[age]);
    free(counts);
}

static void move_carried(movement move, int32_t *carried, size_t bins, ka_random *random)
{
    double *counts = ka_resize(NULL, bins, sizeof *counts);
    for (size_t bin = 0; bin < bins; bin++)
        counts[bin] = carried[bin];
    move_counts(move, counts, bins, random);
    for (size_t bin = 0; bin < bins; bin++)
        carried[bin] = (int32_t)counts[bin];
    free(counts);
}

bool ka_channel_rescale(ka_channel *channel, const ka_binning *binning, const ka_calibration *given)
{
    const ka_calibration *old = &channel->pulses->calibration;
    if (old->state == KA_CALIBRATION_NONE || given->state == KA_CALIBRATION_NONE)
        return false;
    /* A learned scale ends up putting each line at its own energy, whatever it is to begin with. */
    if (old->state == KA_CALIBRATION_LEARNED && given->state == KA_CALIBRATION_LEARNED)
        return true;
    /* Under other corrections, the same height means another pulse. */
    if (old->drift.offset != given->drift.offset || old->cuts.baseline_center != given->cuts.baseline_center)
        return false;
    movement moves[KA_MAX_LINES];
    for (size_t line = 0; line < binning->line_count; line++) {
        double bins = (double)binning->bins[line].bins;
        moves[line] = find_movement(old, given, &binning->bins[line]);
        if (!(fabs(moves[line].low) <= MOST_MOVE * bins && fabs(moves[line].high - bins) <= MOST_MOVE * bins))
            return false;
    }
    ka_random random = ka_random_seed(channel->number, 0);
    for (size_t line = 0; line < binning->line_count; line++)
        move_ring(moves[line], channel->rings[line], binning->bins[line].bins, binning->slice_ns, &random);
    const ka_histogram *bins = &binning->bins[0], wide = ka_bins_widened(bins, binning->peak_ev);
    move_carried(find_movement(old, given, bins), channel->carried->counts, bins->bins, &random);
    move_carried(find_movement(old, given, &wide), channel->carried->counts + bins->bins, bins->bins,
                 &random);
    return true;
}
