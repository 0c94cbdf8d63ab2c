/* Telling channels that a source has renumbered from detectors that have died. */
#include "channel/array.h"

#include <stdlib.h>

/* A new channel with fewer events may be one that was always there, and seldom triggers. */
enum { LEAST_EVENTS = 100 };

/* Whether it has been silent for a whole window. */
static bool has_ceased(const ka_channel *channel, const ka_binning *binning)
{
    /* The time spares a look at the ring. */
    bool recent = llabs(channel->feed->clock.now_ns - channel->last_ns) < binning->window_ns / 2;
    return channel->events && !channel->disabled && !recent && !ka_ring_filled(channel->rings[0]);
}

/* When it last had an event, or just before its source's clock went back past that. */
static int64_t ceased_ns(const ka_channel *channel)
{
    int64_t last_ns = channel->last_ns ? channel->last_ns : channel->last_before_reset_ns;
    return last_ns > channel->feed->clock.now_ns ? channel->feed->resumed_ns - 1 : last_ns;
}

static int by_time(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a, right = *(const int64_t *)b;
    return (left > right) - (left < right);
}

/* Dead detectors stay, and count against the yield. They differ from renumbered ones in that no others take
 * their place; and half as many will do for that, since a new numbering may have fewer. */
size_t ka_array_retire_replaced(ka_array *array, const ka_feed *feed)
{
    int64_t *starts_ns = ka_allocate(array->count, sizeof *starts_ns);
    size_t starts = 0, ceased = 0, retired = 0;
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        if (channel->feed == feed && has_ceased(channel, &array->binning))
            ceased++;
        else if (channel->feed == feed && channel->events >= LEAST_EVENTS)
            starts_ns[starts++] = channel->joined_ns;
    }
    size_t needed = (ceased + 1) / 2;
    if (ceased && starts >= needed) {
        qsort(starts_ns, starts, sizeof *starts_ns, by_time);
        for (size_t i = 0; i < array->count; i++) {
            ka_channel *channel = array->channels[i];
            if (channel->feed == feed && has_ceased(channel, &array->binning) &&
                ceased_ns(channel) < starts_ns[starts - needed]) {
                ka_channel_retire(channel);
                retired++;
            }
        }
    }
    free(starts_ns);
    return retired;
}
