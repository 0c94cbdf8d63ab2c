#include "channel/learning_queue.h"

#include "proto/base/bytes.h"

#include <string.h>

/* A channel learns again when its log has grown by a quarter, but no sooner than this many pulses; or when it
 * has that many and PERIOD_NS of its time has passed, so that slow drift is followed. */
enum { LEAST_NEW_PULSES = 50 };
#define PERIOD_NS INT64_C(60000000000)

static uint64_t logged(uint64_t total)
{
    return total < KA_MAX_PULSES ? total : KA_MAX_PULSES;
}

bool ka_channel_is_alarmed(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return pulses && pulses->calibration.state != KA_CALIBRATION_NONE &&
           pulses->alarmed_at > pulses->learned_at;
}

bool ka_channel_is_behind(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return ka_channel_is_alarmed(channel) ||
           (pulses && pulses->calibration.state != KA_CALIBRATION_NONE && pulses->waiting &&
            pulses->log.total - pulses->learned_at > logged(pulses->learned_at) / 2);
}

bool ka_channel_is_overdue(const ka_channel *channel)
{
    return channel->last_ns - channel->pulses->learned_ns > PERIOD_NS &&
           channel->pulses->log.total - channel->pulses->learned_at >= LEAST_NEW_PULSES;
}

ka_channel *ka_array_next_due(ka_array *array)
{
    ka_buffer *due = &array->due;
    if (array->next_due > due->size / 2) {
        due->size -= array->next_due;
        memmove(due->data, due->data + array->next_due, due->size);
        array->next_due = 0;
    }
    while (array->next_due < due->size) {
        ka_channel *channel = ka_array_find(array, ka_get_u32(due->data, array->next_due));
        array->next_due += sizeof(uint32_t);
        if (!channel || !channel->pulses || !channel->pulses->waiting)
            continue;
        if (ka_channel_has_new_pulses(channel))
            return channel;
        channel->pulses->waiting = false;
    }
    return NULL;
}

static ka_learning_outcome take_calibration(ka_channel *channel, const ka_binning *binning,
                                            const ka_learned *learned)
{
    ka_pulses *pulses = channel->pulses;
    const ka_calibration *old = &pulses->calibration, *new = &learned->calibration;
    bool stepped = new->steps > old->steps;
    bool refinement = !stepped && (old->state == KA_CALIBRATION_NONE) == (new->state == KA_CALIBRATION_NONE);
    ka_channel_calibrate(channel, binning, new, refinement);
    uint64_t growth = logged(learned->total) / 4;
    pulses->learned_at = learned->total;
    pulses->learned_ns = learned->last_ns;
    pulses->due_at = learned->total + (growth > LEAST_NEW_PULSES ? growth : LEAST_NEW_PULSES);
    return stepped ? KA_LEARNED_GAIN_STEP : KA_LEARNED_CALIBRATION;
}

ka_learning_outcome ka_array_take_learned(ka_array *array, ka_channel *channel, const ka_learned *learned)
{
    ka_pulses *pulses = channel->pulses;
    ka_learning_outcome outcome = learned->total > pulses->learned_at
                                      ? take_calibration(channel, &array->binning, learned)
                                      : KA_LEARNED_NOTHING_NEW;
    pulses->waiting &= !learned->queued;
    if (pulses->log.total >= pulses->due_at || pulses->alarmed_at > pulses->learned_at)
        ka_array_make_due(array, channel);
    return outcome;
}

void ka_array_reconsider(ka_array *array, ka_channel *channel)
{
    ka_pulses *pulses = channel->pulses;
    pulses->learned_at -= pulses->learned_at > 0 && pulses->learned_at == pulses->log.total;
    if (pulses->log.total)
        ka_array_make_due(array, channel);
}
