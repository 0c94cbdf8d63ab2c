/* A large array is in no cache, and a channel's parts are each found through the last. Taking each step for
 * many channels at once lets the misses overlap. These are hints, and change nothing. */
#ifndef KA_PREFETCH_H
#define KA_PREFETCH_H

#include "channel/array.h"

/* Of the channels that are listed, no more than this many are fetched. */
enum { KA_PREFETCHED = 64 };

/* What counting an energy, or a pulse, will touch. */
void ka_prefetch_for_energies(const ka_array *array, const uint32_t *numbers, size_t count);
void ka_prefetch_for_pulses(const ka_array *array, const uint32_t *numbers, size_t count);

/* What a snapshot of the window will. */
void ka_prefetch_for_snapshots(const ka_array *array, const uint32_t *numbers, size_t count);

/* What keeping a new result at one line will. */
void ka_prefetch_for_result(const ka_array *array, uint32_t number, size_t line);

/* For a pass over `array->channels` that reads their latest results: call it at each index. */
void ka_prefetch_results_after(const ka_array *array, size_t index);

#endif
