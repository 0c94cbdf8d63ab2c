/* Histograms from tables: a bin's energy and its counts in each row, with or without a channel. */
#ifndef KA_HISTOGRAM_TABLE_H
#define KA_HISTOGRAM_TABLE_H

#include "kalpha.h"
#include "proto/files/event_table.h"

enum { KA_MAX_HISTOGRAM_ROWS = 1 << 22 };

typedef struct {
    uint32_t channel;
    ka_histogram histogram;
} ka_channel_histogram;

/* All zeros is none. */
typedef struct {
    size_t count;
    ka_channel_histogram *items; /* in order of channel */
    double *counts;              /* holds the counts of all */
} ka_histograms;

/* Read the rest of the table. Returns false, with `histograms` empty, unless each channel's bins are even and
 * its counts are whole numbers. */
bool ka_histograms_read(ka_histograms *histograms, ka_event_table *events, ka_error *error);
void ka_histograms_free(ka_histograms *histograms);

#endif
