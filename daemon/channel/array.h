/* All channels, by number. */
#ifndef KA_ARRAY_H
#define KA_ARRAY_H

#include "channel/shelf.h"
#include "channel/timeline.h"

/* Sorted channel numbers without repeats. All zeros is empty. */
typedef struct {
    uint32_t *numbers;
    size_t count;
} ka_numbers;

/* Sort the numbers and drop repeats. */
void ka_numbers_tidy(ka_numbers *set);
bool ka_numbers_has(const ka_numbers *set, uint32_t number);
ka_numbers ka_numbers_copy(const uint32_t *numbers, size_t count);
void ka_numbers_free(ka_numbers *set);

typedef struct {
    size_t max_channels;
    uint64_t max_bytes;
    bool (*in_share)(const void *context, uint32_t number); /* NULL takes every channel */
    const void *share;
} ka_array_limits;

typedef struct {
    uint32_t number;
    ka_channel *channel;
} ka_array_slot;

/* Energies whose times have been accepted, waiting to be counted channel by channel. */
typedef struct {
    ka_energy *events, *sorted;
    uint32_t *ends;
    size_t count;
    ka_feed *feed;
} ka_pending_energies;

typedef struct {
    ka_binning binning;
    ka_pending_energies pending;
    ka_array_slot *slots; /* open addressing, never over half full */
    unsigned slot_bits;
    ka_channel **channels;
    size_t count, pulse_count;
    bool sorted;
    bool has_events;     /* since the start */
    uint64_t membership; /* changes whenever a channel comes or goes */
    uint64_t removals;   /* changes whenever a number goes out of use */
    ka_array_limits limits;
    ka_numbers disabled;
    ka_shelf shelf;
    ka_timeline timeline;
} ka_array;

void ka_array_init(ka_array *array, const ka_binning *binning, const ka_array_limits *limits);
void ka_array_free(ka_array *array);

static inline size_t ka_number_hash(uint32_t number, unsigned bits)
{
    return (uint32_t)(number * UINT32_C(2654435769)) >> (32 - bits);
}

/* NULL if there is none. */
static inline ka_channel *ka_array_find(const ka_array *array, uint32_t number)
{
    size_t at = ka_number_hash(number, array->slot_bits), mask = ((size_t)1 << array->slot_bits) - 1;
    while (array->slots[at].channel && array->slots[at].number != number)
        at = (at + 1) & mask;
    return array->slots[at].channel;
}

bool ka_array_in_share(const ka_array *array, uint32_t number);

/* The memory that the channels would take in other bins, with `more` of them and `more_pulses` of pulse
 * heights. */
uint64_t ka_array_bytes(const ka_array *array, const ka_binning *binning, size_t more, size_t more_pulses);

/* Whether this many more channels, and this many more of pulse heights, keep within the limits. */
bool ka_array_has_room(const ka_array *array, size_t more, size_t more_pulses);

/* The channel, made if need be, and set to `height` (KA_HEIGHT_AUTO: pulses of any kind).
 * Returns NULL past the limits. */
ka_channel *ka_array_claim(ka_array *array, uint32_t number, ka_height height);

/* The channels in order of number. The list lasts until one comes or goes. */
ka_channel **ka_array_sorted(ka_array *array);

/* The numbers of all enabled channels. */
ka_numbers ka_array_enabled(ka_array *array);

/* Takes the set. */
void ka_array_set_disabled(ka_array *array, ka_numbers disabled);

void ka_array_rebin(ka_array *array, const ka_binning *binning);

/* Remove the channels that `unwanted` picks. Returns how many. */
size_t ka_array_remove(ka_array *array, bool (*unwanted)(const void *context, const ka_channel *),
                       const void *context);

/* Give each of a feed's channels the number that `rename` returns, or remove it if that is negative or
 * taken. None goes by index afterwards. A calibration that the user gave to a number stays with that number,
 * in a retired channel if need be. */
void ka_array_rename(ka_array *array, const ka_feed *feed,
                     int64_t (*rename)(void *context, const ka_channel *), void *context);

/* Replace a channel's calibration, and learn on from there. With NULL for `start`, it has none. */
void ka_array_relearn(ka_array *array, ka_channel *channel, const ka_calibration *start);

/* A channel's heights change their meaning at this time, as under a new filter: pulses before and after never
 * share a calibration. Any that it has from that time on are forgotten. */
void ka_array_break_heights(ka_array *array, ka_channel *channel, int64_t time_ns);

/* ka_array_relearn by the user's command, which with NULL also throws away what the shelf has for the
 * channel. */
void ka_array_give(ka_array *array, ka_channel *channel, const ka_calibration *calibration);

/* Retire a feed's channels that have been silent for a window, if others have come in their place. Returns
 * how many. */
size_t ka_array_retire_replaced(ka_array *array, const ka_feed *feed);

/* Count events from one feed, until its round is due. Returns how many it took. `pulses`
 * names what its pulse heights are; `wall_ns` is the Unix time. Call ka_array_flush before the array or the
 * feed is used for anything else. */
size_t ka_array_ingest(ka_array *array, ka_feed *feed, const ka_event *events, size_t count, ka_height pulses,
                       int64_t wall_ns);

/* The channel that would take such an event from a feed, made if need be; or NULL, with the event's fate. */
ka_channel *ka_array_channel_for(ka_array *array, ka_feed *feed, uint32_t number, ka_height height,
                                 int64_t time_ns, ka_fate *fate);

/* Count a pulse that is late only for having been held back, so that it says nothing of any clock. */
void ka_array_count_held(ka_array *array, ka_feed *feed, const ka_event *event, ka_height height,
                         uint64_t fates[KA_FATE_COUNT]);

void ka_array_flush(ka_array *array);

#endif
