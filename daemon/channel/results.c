#include "channel/results.h"

#include <math.h>
#include <string.h>

/* Channels that are enough to show what most want. */
enum { WIDE_SURVEY = 255 };
enum { JSON_GRAIN = 64 /* bytes */ };

ka_result_state ka_array_result_state(const ka_array *array, const ka_channel *channel, size_t line)
{
    if (channel->disabled || !channel->latest[line].json)
        return KA_RESULT_NONE;
    return array->has_events && ka_channel_is_left_over(channel) ? KA_RESULT_LEFT_OVER : KA_RESULT_CURRENT;
}

static void measure_range(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                          bool wide, ka_fitter *fitter, double *counts, ka_swept *swept)
{
    ka_channel_snapshot_for(channel, binning, setup, wide, &(ka_span){0}, counts, &swept->snapshot);
    ka_measure(setup, fitter, &swept->snapshot.conditions, counts, &swept->measurement);
    swept->refitted = true;
}

void ka_channel_measure(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                        ka_fitter *fitter, double *counts, ka_swept *swept)
{
    measure_range(channel, binning, setup, false, fitter, counts, swept);
    if (!swept->measurement.wants_wide)
        return;
    measure_range(channel, binning, setup, true, fitter, counts, swept);
    if (!ka_result_has_fit(&swept->measurement.fit))
        measure_range(channel, binning, setup, false, fitter, counts, swept);
}

bool ka_channel_update(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                       size_t line, ka_fitter *fitter, double *counts, ka_swept *swept)
{
    const ka_latest *latest = &channel->latest[line];
    if (!channel->touched && latest->fitted && channel->stale == ka_channel_is_stale(channel) &&
        !latest->measurement.debias_pending)
        return false;
    /* The wider range comes from the log, whose changes the ring's revision does not show. */
    if (!latest->fitted || latest->revision != ka_ring_revision(channel->rings[line]) || latest->widened ||
        latest->measurement.wants_wide) {
        ka_channel_measure(channel, binning, setup, fitter, counts, swept);
        return true;
    }
    *swept = (ka_swept){.measurement = latest->measurement};
    ka_channel_snapshot_for(channel, binning, setup, false, &(ka_span){0}, counts, &swept->snapshot);
    ka_measure_again(setup, &swept->snapshot.conditions, &swept->measurement);
    return true;
}

/* The first slice that the trend has yet to see; the ring's head if there is none that it can use. */
static int64_t next_trend_slice(const ka_channel *channel, const ka_binning *binning)
{
    const ka_ring *ring = channel->rings[0];
    int64_t first = ka_ring_start_ns(ring) / binning->slice_ns;
    if (!ka_ring_end_ns(ring) || (channel->pulses && isnan(ka_calibration_slope_error(
                                                         &channel->pulses->calibration, binning->peak_ev))))
        return ka_ring_head(ring);
    return first > channel->trend_slice ? first : channel->trend_slice;
}

void ka_channel_feed_trend(ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                           ka_fitter *fitter, double *counts)
{
    ka_histogram histogram = setup->bins;
    histogram.counts = counts;
    for (int64_t slice = next_trend_slice(channel, binning); slice < ka_ring_head(channel->rings[0]);
         slice++) {
        if (!channel->trend) {
            channel->trend = ka_trend_new(histogram.bins);
            if (channel->has_trend_numbers)
                ka_trend_restore(channel->trend, channel->trend_numbers);
        }
        ka_ring_slices(channel->rings[0], slice, slice, counts);
        ka_trend_add(channel->trend, fitter, setup->shape, &setup->spec.options, &histogram,
                     (slice + 1) * binning->slice_ns);
    }
}

void ka_channel_note_trend(ka_channel *channel, const ka_binning *binning)
{
    if (next_trend_slice(channel, binning) >= ka_ring_head(channel->rings[0]))
        return;
    channel->trend_slice = ka_ring_head(channel->rings[0]);
    channel->verdict = ka_trend_get(channel->trend);
    ka_trend_save(channel->trend, channel->trend_numbers);
    channel->has_trend_numbers = channel->unsaved = true;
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

void ka_channel_keep_result(ka_channel *channel, size_t line, const ka_swept *swept, const char *json,
                            size_t size)
{
    ka_latest *latest = &channel->latest[line];
    channel->unsaved |= channel->touched;
    channel->touched = false;
    channel->stale = swept->snapshot.stale;
    latest->measurement = swept->measurement;
    latest->fitted = true;
    latest->widened = swept->snapshot.conditions.widened;
    latest->unpublished |=
        !latest->json || latest->json_size != size || memcmp(latest->json, json, size) != 0;
    latest->revision = ka_ring_revision(channel->rings[line]);
    latest->end_ns = swept->snapshot.end_ns;
    latest->rate_hz = ka_snapshot_rate_hz(&swept->snapshot);
    latest->window_events = (double)swept->snapshot.conditions.tally.events;
    /* A steady size lets the memory stay where it is. */
    latest->json = memcpy(ka_resize(latest->json, size / JSON_GRAIN + 1, JSON_GRAIN), json, size);
    latest->json_size = size;
}

bool ka_channel_take_unpublished(ka_channel *channel, size_t line)
{
    bool unpublished = channel->latest[line].unpublished;
    channel->latest[line].unpublished = false;
    return unpublished;
}

bool ka_array_wants_wide(const ka_array *array, const ka_numbers *numbers, size_t line)
{
    ptrdiff_t wide_votes = 0;
    for (size_t i = 0; i < numbers->count; i += numbers->count / WIDE_SURVEY + 1) {
        const ka_channel *channel = ka_array_find(array, numbers->numbers[i]);
        const ka_latest *latest = channel ? &channel->latest[line] : NULL;
        if (latest && latest->json)
            wide_votes += latest->widened ? 1 : -ka_result_has_fit(&latest->measurement.fit);
    }
    return wide_votes > 0;
}

void ka_channel_mark_recorded(ka_channel *channel)
{
    channel->recorded_ns = channel->latest->end_ns;
}
