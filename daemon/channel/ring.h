/* The last `window` seconds of one channel at one line, as a ring of time slices. */
#ifndef KA_RING_H
#define KA_RING_H

#include "measure/measure.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KA_SLICES = 60 };

/* In place of a bin: events that count only towards the rate, and the share that is cut. */
#define KA_NO_BIN SIZE_MAX
#define KA_CUT_BIN (SIZE_MAX - 1)

/* Slice n holds the times from n * slice_ns up to (n + 1) * slice_ns. Times are never negative. */
typedef struct ka_ring ka_ring;

/* Counts beside a window's, which belong to the channel's step. They may be negative. */
typedef struct {
    int64_t events, cut;
    int64_t first_ns, last_ns; /* 0 if unknown */
    int32_t counts[];
} ka_carried;

ka_ring *ka_ring_new(size_t bins, int64_t slice_ns);
void ka_ring_destroy(ka_ring *ring);

/* From now on, add each slice that expires to `carried`; or with NULL, to nothing. */
void ka_ring_carry(ka_ring *ring, ka_carried *carried);

/* The memory of a ring, until one of its slices has 65,536 counts in a bin. */
size_t ka_ring_bytes(size_t bins);

/* Count one event. Returns false, and counts nothing, if it is older than the window. */
bool ka_ring_add(ka_ring *ring, int64_t time_ns, size_t bin);

/* Take back an event. Returns false, with nothing changed, if the window has none such. */
bool ka_ring_remove(ka_ring *ring, int64_t time_ns, size_t bin);

/* Whether a time is older than the window. */
bool ka_ring_has_expired(const ka_ring *ring, int64_t time_ns);

/* Whether both times lie in the slice that is filling. */
bool ka_ring_is_filling(const ka_ring *ring, int64_t first_ns, int64_t last_ns);

/* Count events from between such times, each in a bin or in KA_NO_BIN. */
void ka_ring_add_current(ka_ring *ring, int64_t first_ns, int64_t last_ns, const size_t *bins, size_t count);

/* Begin to fetch the middle of the slice that is filling, where most events will fall. */
void ka_ring_prefetch(const ka_ring *ring);

/* Move the window on, so that it holds `time_ns`. Returns whether it moved. */
bool ka_ring_advance(ka_ring *ring, int64_t time_ns);

/* Empty it. The next event may have any time. */
void ka_ring_clear(ka_ring *ring);

/* Empty the slices from `slice` on. */
void ka_ring_clear_from(ka_ring *ring, int64_t slice);

/* The slice that is filling. The window is this and the KA_SLICES - 1 before it. */
int64_t ka_ring_head(const ka_ring *ring);

/* The span that the counts come from; both 0 before the first event. */
int64_t ka_ring_start_ns(const ka_ring *ring);
int64_t ka_ring_end_ns(const ka_ring *ring);

/* Changes whenever the window's histogram or its scatter does, and whenever any of it is cleared. */
uint64_t ka_ring_revision(const ka_ring *ring);

/* Write the window's histogram. */
ka_tally ka_ring_window(const ka_ring *ring, double *counts);

/* Write the histogram of slices `first` to `last`, as far as they are in the window. */
ka_tally ka_ring_slices(const ka_ring *ring, int64_t first, int64_t last, double *counts);

/* The tally of the latest slices: as few as hold this many events, or all. */
ka_tally ka_ring_recent(const ka_ring *ring, uint64_t events);

/* How the mean bin differs between stretches of the closed slices among `first` to `last`. */
ka_scatter ka_ring_scatter(const ka_ring *ring, int64_t first, int64_t last);

/* Add a whole slice's worth at one time. Returns false if that is older than the window. */
bool ka_ring_add_slice(ka_ring *ring, int64_t time_ns, const double *counts, ka_tally tally);

/* Widen the span to hold the given times, after ka_ring_add_slice. */
void ka_ring_cover(ka_ring *ring, int64_t first_ns, int64_t last_ns);

/* How to make `bins` wider bins, each from `run` others, beginning at `first`. */
typedef struct {
    size_t first, run, bins;
} ka_merging;

/* `merged` may be `counts`. */
void ka_merge_bins(const ka_merging *merging, const double *counts, double *merged);

/* A ring with other bins and slices. Each old slice goes whole into the new one that holds its middle. */
ka_ring *ka_ring_resliced(const ka_ring *ring, const ka_merging *merging, int64_t slice_ns);

/* Sets of slices, with bit n % KA_SLICES for slice n: those that hold events, and those changed since
 * the last call. */
uint64_t ka_ring_filled(const ka_ring *ring);
uint64_t ka_ring_take_changed(ka_ring *ring);

#endif
