#include "channel/results.h"

#include "channel/learning_queue.h"

#include <string.h>

/* The most sweeps in a row that wait for a calibration that is merely behind. */
enum { MAX_DEFERRALS = 5 };
/* The same counts may go to the wider range and back, but not for ever. */
enum { MAX_RANGE_CHANGES = 2 };
/* Channels that are enough to show what most want. */
enum { WIDE_SURVEY = 255 };
enum { JSON_GRAIN = 64 /* bytes */ };

void ka_channel_refresh(ka_channel *channel, const ka_binning *binning)
{
    ka_channel_advance(channel, binning);
    channel->touched |= channel->stale != ka_channel_is_stale(channel);
}

/* States that alternate faster than this would leave the trend no past at all. */
#define LEAST_STEP_NS INT64_C(60000000000)

void ka_array_follow_step(const ka_array *array, ka_channel *channel)
{
    const ka_step_entry *entry =
        ka_timeline_at(&array->timeline, channel->last_ns - ka_channel_own_time(channel, 0));
    if (entry->id == channel->trend_step || !channel->last_ns)
        return;
    const ka_step_entry *before =
        channel->trend_step ? ka_timeline_find(&array->timeline, channel->trend_step) : NULL;
    channel->trend_step = entry->id;
    /* A trend that has yet to see anything must not begin in an earlier step either. */
    int64_t past_ns = before ? before->start_ns : channel->has_trend_numbers ? INT64_MAX : 0;
    if (!entry->label || entry->start_ns - past_ns < LEAST_STEP_NS || channel->verdict.degraded)
        return;
    ka_channel_forget_fits(channel, &array->binning);
    channel->trend_slice = ka_channel_own_time(channel, entry->start_ns) / array->binning.slice_ns + 1;
}

bool ka_channel_awaits_debias(const ka_channel *channel, const ka_binning *binning)
{
    bool pending = false;
    for (size_t line = 0; line < binning->line_count; line++)
        pending |= channel->latest[line].measurement.debias_pending;
    return pending;
}

bool ka_channel_defer(ka_channel *channel)
{
    if (ka_channel_is_alarmed(channel) ||
        (ka_channel_is_behind(channel) && channel->deferrals++ < MAX_DEFERRALS))
        return true;
    channel->deferrals = 0;
    return false;
}

void ka_channel_mark_copied(ka_channel *channel)
{
    channel->unsaved |= channel->touched;
    channel->touched = false;
}

ka_trend *ka_channel_lend_trend(ka_channel *channel, const ka_binning *binning)
{
    ka_trend *trend = channel->trend ? channel->trend : ka_trend_new(binning->bins[0].bins);
    if (!channel->trend && channel->has_trend_numbers)
        ka_trend_restore(trend, channel->trend_numbers);
    channel->trend = NULL;
    return trend;
}

void ka_channel_return_trend(ka_channel *channel, ka_trend *trend, int64_t next_slice)
{
    channel->trend = trend;
    channel->trend_slice = next_slice;
    channel->verdict = ka_trend_get(trend);
    ka_trend_save(trend, channel->trend_numbers);
    channel->has_trend_numbers = true;
}

void ka_channel_keep_result(ka_channel *channel, const ka_swept *swept, const char *json, size_t size)
{
    ka_latest *latest = &channel->latest[swept->line];
    channel->unrecorded |= channel->events && (swept->refit || latest->end_ns != swept->snapshot.end_ns);
    channel->stale = swept->snapshot.stale;
    latest->measurement = swept->measurement;
    /* A line that has outgrown its range, or no longer needs the wider one, is fitted again. */
    bool other_range = swept->measurement.wants_wide != swept->snapshot.conditions.widened;
    if (latest->revision != swept->revision)
        latest->range_changes = 0;
    latest->fitted = !other_range || latest->range_changes++ >= MAX_RANGE_CHANGES;
    channel->touched |= !latest->fitted;
    latest->revision = swept->revision;
    latest->end_ns = swept->snapshot.end_ns;
    latest->rate_hz = ka_snapshot_rate_hz(&swept->snapshot);
    latest->window_events = (double)swept->snapshot.conditions.tally.events;
    /* A steady size lets the memory stay where it is. */
    latest->json = memcpy(ka_resize(latest->json, size / JSON_GRAIN + 1, JSON_GRAIN), json, size);
    latest->json_size = size;
}

bool ka_array_wants_wide(const ka_array *array, const ka_numbers *numbers, size_t line)
{
    ptrdiff_t balance = 0;
    for (size_t i = 0; i < numbers->count; i += numbers->count / WIDE_SURVEY + 1) {
        const ka_channel *channel = ka_array_find(array, numbers->numbers[i]);
        const ka_latest *latest = channel ? &channel->latest[line] : NULL;
        if (latest && latest->json)
            balance += latest->measurement.wants_wide ? 1 : -ka_result_has_fit(&latest->measurement.fit);
    }
    return balance > 0;
}

void ka_channel_mark_recorded(ka_channel *channel)
{
    channel->unrecorded = false;
}
