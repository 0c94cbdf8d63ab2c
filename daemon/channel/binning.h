/* How every channel's events are counted. */
#ifndef KA_BINNING_H
#define KA_BINNING_H

#include "channel/ring.h"
#include "proto/wire/settings.h"

typedef struct {
    int64_t slice_ns, window_ns;
    uint32_t log_capacity;
    size_t line_count;
    double peak_ev;                  /* of the first line */
    ka_histogram bins[KA_MAX_LINES]; /* with no counts */
} ka_binning;

/* The settings must have passed ka_settings_check. */
ka_binning ka_binning_of(const ka_settings *settings);

bool ka_bins_same(const ka_histogram *a, const ka_histogram *b);

/* Whether each wanted bin is a run of kept ones; if so, says how. */
bool ka_bins_made_of(const ka_histogram *wanted, const ka_histogram *kept, ka_merging *merging);

static inline size_t ka_bin_of(const ka_histogram *bins, double energy_ev)
{
    double place = (energy_ev - bins->low_ev) / bins->bin_width_ev;
    return place >= 0 && place < (double)(int64_t)bins->bins ? (size_t)(int64_t)place : KA_NO_BIN;
}

#endif
