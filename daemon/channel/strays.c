#include "channel/strays.h"

#include "channel/open_step.h"

#include <stdlib.h>

static bool is_member(const ka_channel *channel, const ka_feed *feed, int64_t window_ns)
{
    return channel->feed == feed && !channel->disabled && channel->last_ns &&
           channel->last_ns - ka_channel_offset_ns(channel) > feed->clock.now_ns - window_ns;
}

bool ka_feed_has_others(const ka_array *array, const ka_feed *feed, uint32_t number)
{
    for (size_t i = 0; i < array->count; i++)
        if (array->channels[i]->number != number &&
            is_member(array->channels[i], feed, array->binning.window_ns))
            return true;
    return false;
}

void ka_channel_note_offset(ka_channel *channel, int64_t time_ns)
{
    ka_straying *straying = &channel->straying;
    int64_t now_ns = channel->feed->clock.now_ns;
    if (!channel->last_ns || straying->last_ns != channel->last_ns)
        *straying = (ka_straying){.first_ns = time_ns, .first_clock_ns = now_ns};
    straying->last_ns = time_ns > channel->last_ns ? time_ns : channel->last_ns;
    straying->offset_ns = straying->last_ns - now_ns;
    channel->feed->has_strays = true;
}

void ka_array_set_apart(ka_array *array, ka_channel *channel, int64_t time_ns, bool apart)
{
    if (channel->last_ns - time_ns > ka_clock_leeway_ns(array->binning.window_ns))
        ka_array_restart_channel(array, channel);
    channel->apart = apart;
    channel->straying = (ka_straying){0};
}

static int by_time(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a, right = *(const int64_t *)b;
    return (left > right) - (left < right);
}

static void move_clock(ka_array *array, ka_feed *feed, int64_t first_ns, int64_t time_ns, bool was_late,
                       int64_t wall_ns)
{
    int64_t step_ns = time_ns - feed->clock.now_ns, window_ns = array->binning.window_ns;
    if (step_ns > window_ns || (step_ns < 0 && !was_late)) {
        feed->steps++;
        feed->step_ns = step_ns;
        feed->kept_windows = false;
    }
    feed->fates[feed->clock.backward ? KA_FATE_TOO_OLD : KA_FATE_WILD_TIME] += ka_clock_held(&feed->clock);
    feed->clock = (ka_clock){.now_ns = time_ns, .wall_ns = wall_ns};
    /* Channels that were merely late have run beside the others, which have therefore not been silent. */
    first_ns = was_late ? time_ns : first_ns;
    feed->resumed_ns = first_ns;
    feed->round_ns = 0;
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        if (channel->feed != feed)
            continue;
        /* One that has had no event since the restart is of the last run. */
        if (!channel->events && channel->last_ns - time_ns > ka_clock_leeway_ns(window_ns))
            ka_array_restart_channel(array, channel);
        /* One that is left ahead either follows with its next event, or turns out to be the stray. */
        channel->apart = channel->last_ns - time_ns > ka_clock_leeway_ns(window_ns);
        channel->straying = (ka_straying){0};
        if (channel->apart)
            channel->straying =
                (ka_straying){channel->last_ns, time_ns, channel->last_ns, channel->last_ns - first_ns};
        feed->has_strays |= channel->apart;
    }
}

void ka_array_review_clock(ka_array *array, ka_feed *feed, int64_t wall_ns)
{
    if (!feed->has_strays)
        return;
    int64_t window_ns = array->binning.window_ns;
    int64_t *times_ns = ka_resize(NULL, array->count + 1, sizeof *times_ns);
    size_t members = 0, strays = 0, late = 0;
    bool alone = false;
    int64_t lasted_ns = INT64_MAX; /* the least that a stray has gone on for */
    feed->has_strays = false;
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        if (!is_member(channel, feed, window_ns))
            continue;
        members++;
        feed->has_strays |= ka_channel_offset_ns(channel) != 0;
        /* A publisher that sends one channel after another makes each late for a while. */
        bool lasting = ka_channel_strays_for_good(channel);
        if (!channel->apart && !lasting)
            continue;
        times_ns[strays++] = channel->last_ns;
        late += !channel->apart;
        int64_t own_ns = channel->last_ns - channel->straying.first_ns;
        lasted_ns = own_ns < lasted_ns ? own_ns : lasted_ns;
        alone |= !lasting && own_ns > ka_clock_leeway_ns(window_ns);
    }
    if (2 * strays > members || alone) {
        qsort(times_ns, strays, sizeof *times_ns, by_time);
        /* The latest of those that agree with the middle one. */
        size_t at = strays / 2;
        while (at + 1 < strays && times_ns[at + 1] - times_ns[at] <= ka_clock_leeway_ns(window_ns))
            at++;
        move_clock(array, feed,
                   lasted_ns > 0 && lasted_ns < times_ns[at] ? times_ns[at] - lasted_ns : times_ns[at],
                   times_ns[at], 2 * late > strays, wall_ns);
    }
    free(times_ns);
}
