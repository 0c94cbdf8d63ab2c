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

#endif
