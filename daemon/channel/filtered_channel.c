#include "channel/filtered_channel.h"

#include <stdlib.h>

static bool has_room(const ka_array *array, const ka_record_form *form, bool is_new)
{
    uint64_t each = ka_filter_stream_bytes(&ka_live_filtering, form) + ka_filter_bytes(form);
    return ka_array_bytes(array, &array->binning, is_new, is_new) + (array->pulse_count + is_new) * each <=
           array->limits.max_bytes;
}

ka_channel *ka_array_expect_record(ka_array *array, ka_feed *feed, uint32_t number,
                                   const ka_pulse_record *record)
{
    ka_channel *channel = ka_array_find(array, number);
    ka_fate fate = KA_FATE_WILD_TIME;
    if (record->time_ns <= 0 || record->time_ns > KA_LATEST_TIME_NS) {
        channel = NULL;
    } else if (!(channel && channel->filtering) && ka_array_in_share(array, number) &&
               !has_room(array, &record->form, !channel)) {
        feed->refused_channel[fate = KA_FATE_OVER_LIMIT] = number;
        channel = NULL;
    } else {
        channel = ka_array_channel_for(array, feed, number, KA_HEIGHT_OWN_FILTER, record->time_ns, &fate);
    }
    if (channel && !channel->filtering)
        channel->filtering = ka_allocate(1, sizeof *channel->filtering);
    ka_filtering *filtering = channel ? channel->filtering : NULL;
    if (filtering && !filtering->stream) {
        if ((filtering->stream = ka_filter_stream_new(&ka_live_filtering, filtering->filter))) {
            filtering->state = ka_filter_stream_state(filtering->stream);
        } else {
            fate = KA_FATE_OVER_LIMIT;
            channel = NULL;
        }
    }
    feed->fates[fate] += !channel;
    array->has_events = true;
    return channel;
}

void ka_channel_note_filtered(ka_channel *channel, ka_feed *feed)
{
    const ka_stream_state before = channel->filtering->state, *now = &channel->filtering->state;
    channel->touched |= ka_filtering_refresh(channel->filtering);
    channel->unsaved |= channel->filtering->unsaved;
    /* The other kinds go on as pulses, and meet their fates there. */
    feed->fates[KA_FATE_NOT_PHOTON] += now->kinds[KA_RECORD_EMPTY] - before.kinds[KA_RECORD_EMPTY];
    feed->fates[KA_FATE_CUT] += now->kinds[KA_RECORD_SHORT] - before.kinds[KA_RECORD_SHORT];
    feed->fates[KA_FATE_UNCALIBRATED] +=
        now->kinds[KA_RECORD_UNFILTERED] - before.kinds[KA_RECORD_UNFILTERED];
}

bool ka_channel_restore_filter(ka_channel *channel, const void *bytes, size_t size)
{
    ka_filter *filter =
        channel->height == KA_HEIGHT_OWN_FILTER && !channel->filtering ? ka_filter_copy(bytes, size) : NULL;
    if (filter) {
        channel->filtering = ka_allocate(1, sizeof *channel->filtering);
        channel->filtering->filter = filter;
    }
    return filter;
}
