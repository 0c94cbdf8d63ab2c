#include "analysis/batch.h"

#include "serve/sockets.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { FULL_ENTRIES = 64, FULL_BYTES = 1 << 20 };

/* One channel at one line. Its histogram, and then its new slices, lie in the batch's counts. */
typedef struct {
    uint32_t number;
    size_t line;
    uint64_t stamp, revision;
    bool refit, news, debias_pending;
    ka_snapshot view;
    ka_result result;
    size_t counts_at, json_at, json_size;
    ka_trend *trend;
    int64_t first_slice;
    size_t slices;
} entry;

static entry *entries_of(const ka_batch *batch, size_t *count)
{
    *count = batch->entries.size / sizeof(entry);
    return (entry *)(void *)batch->entries.data;
}

static void follow_trend(const ka_batch *batch, const entry *item, ka_fitter *fitter, const double *counts)
{
    const ka_target *target = &batch->targets[0];
    ka_histogram slice = target->bins;
    for (size_t i = 1; i <= item->slices; i++) {
        slice.counts = counts + i * slice.bins;
        ka_trend_add(item->trend, fitter, target->shape, &target->options, &slice,
                     (item->first_slice + (int64_t)i) * batch->slice_ns);
    }
}

static void run(ka_job *job, ka_worker *worker)
{
    ka_batch *batch = (ka_batch *)job;
    size_t count;
    for (entry *item = entries_of(batch, &count); count--; item++) {
        const ka_target *target = &batch->targets[item->line];
        const double *counts = (const double *)(void *)(batch->counts.data + item->counts_at);
        if (item->refit)
            ka_target_fit(target, worker->fitter, &item->view, counts, &item->result);
        if (item->trend)
            follow_trend(batch, item, worker->fitter, counts);
        ka_buffer_text(&batch->json, "\n");
        item->json_at = batch->json.size;
        item->debias_pending = ka_target_write(target, &batch->json, NULL, &item->view, &item->result);
        item->json_size = batch->json.size - item->json_at;
    }
}

ka_batch *ka_batch_new(const ka_daemon *daemon)
{
    ka_batch *batch = ka_allocate(1, sizeof *batch);
    batch->job.run = run;
    batch->slice_ns = daemon->array.binning.slice_ns;
    memcpy(batch->targets, daemon->targets, sizeof batch->targets);
    return batch;
}

void ka_batch_destroy(ka_batch *batch)
{
    size_t count;
    for (entry *item = entries_of(batch, &count); count--; item++)
        ka_trend_destroy(item->trend);
    ka_buffer_free(&batch->entries);
    ka_buffer_free(&batch->counts);
    ka_buffer_free(&batch->json);
    free(batch);
}

bool ka_batch_is_full(const ka_batch *batch)
{
    return batch->entries.size >= FULL_ENTRIES * sizeof(entry) || batch->counts.size >= FULL_BYTES;
}

static double *more_counts(ka_batch *batch, size_t bins)
{
    return ka_buffer_extend(&batch->counts, bins * sizeof(double));
}

/* Lend the channel's trend to the batch, with the slices that have closed since it last looked. */
static void add_slices(ka_batch *batch, entry *item, ka_channel *channel, const ka_binning *binning)
{
    const ka_ring *ring = channel->rings[0];
    size_t bins = binning->bins[0].bins;
    int64_t first = ka_ring_start_ns(ring) / binning->slice_ns, head = ka_ring_head(ring);
    item->first_slice = first > channel->trend_slice ? first : channel->trend_slice;
    if (item->first_slice >= head || !item->view.tally.events || isnan(item->view.slope_error))
        return;
    item->slices = (size_t)(head - item->first_slice);
    for (int64_t slice = item->first_slice; slice < head; slice++)
        ka_ring_slices(ring, slice, slice, more_counts(batch, bins));
    item->trend = channel->trend ? channel->trend : ka_trend_new(bins);
    if (!channel->trend && channel->has_trend_numbers)
        ka_trend_restore(item->trend, channel->trend_numbers);
    channel->trend = NULL;
}

void ka_batch_add(ka_batch *batch, ka_channel *channel, const ka_binning *binning, const ka_snapshot *view,
                  const double *counts)
{
    if (!batch->entries.size) {
        size_t bytes = FULL_ENTRIES * binning->bins[0].bins * sizeof *counts;
        ka_buffer_reserve(&batch->entries, FULL_ENTRIES * sizeof(entry));
        ka_buffer_reserve(&batch->counts, bytes < FULL_BYTES ? bytes : FULL_BYTES);
    }
    for (size_t line = 0; line < binning->line_count; line++) {
        const ka_latest *latest = &channel->latest[line];
        const ka_histogram *bins = &binning->bins[line];
        entry *item = ka_buffer_extend(&batch->entries, sizeof *item);
        *item = (entry){.number = channel->number,
                        .line = line,
                        .stamp = channel->window_stamp,
                        .revision = ka_ring_revision(channel->rings[line]),
                        .news = channel->touched,
                        .view = *view,
                        .counts_at = batch->counts.size};
        item->refit = !latest->fitted || latest->revision != item->revision;
        if (!item->refit)
            item->result = latest->result;
        double *copy = more_counts(batch, bins->bins);
        if (line == 0) {
            memcpy(copy, counts, bins->bins * sizeof *counts);
            add_slices(batch, item, channel, binning);
        } else {
            ka_channel_snapshot(channel, binning, bins, ka_shape_line(batch->targets[line].shape)->peak_ev,
                                &(ka_span){0}, copy, &item->view);
        }
    }
    channel->unsaved |= channel->touched;
    channel->touched = false;
}

static void take_trend(ka_channel *channel, entry *item)
{
    channel->trend = item->trend;
    channel->trend_slice = item->first_slice + (int64_t)item->slices;
    channel->verdict = ka_trend_get(item->trend);
    ka_trend_save(item->trend, channel->trend_numbers);
    channel->has_trend_numbers = true;
    item->trend = NULL;
}

static void take_result(ka_channel *channel, const entry *item, const char *json)
{
    ka_latest *latest = &channel->latest[item->line];
    channel->unrecorded |= channel->events && (item->refit || latest->end_ns != item->view.end_ns);
    channel->stale = item->view.stale;
    if (item->refit)
        latest->result = item->result;
    latest->fitted = true;
    latest->revision = item->revision;
    latest->debias_pending = item->debias_pending;
    latest->end_ns = item->view.end_ns;
    latest->rate_hz = ka_snapshot_rate_hz(&item->view);
    latest->window_events = (double)item->view.tally.events;
    latest->json = memcpy(ka_resize(latest->json, item->json_size, 1), json, item->json_size);
    latest->json_size = item->json_size;
}

ka_batch_outcome ka_batch_take(ka_batch *batch, ka_daemon *daemon)
{
    ka_batch_outcome outcome = {0};
    size_t count;
    for (entry *item = entries_of(batch, &count); count--; item++) {
        ka_channel *channel = ka_array_find(&daemon->array, item->number);
        outcome.fits += item->refit && item->result.status != KA_UNCALIBRATED;
        if (!channel || channel->window_stamp != item->stamp)
            continue;
        if (item->trend)
            take_trend(channel, item);
        bool debiased = channel->latest[item->line].debias_pending && !item->debias_pending;
        const char *json = batch->json.data + item->json_at;
        take_result(channel, item, json);
        outcome.debias_pending += item->debias_pending;
        if (channel->disabled || !(item->news || debiased))
            continue;
        char topic[KA_LINE_NAME_SIZE + 32];
        if (item->line == 0)
            snprintf(topic, sizeof topic, "resolution/%" PRIu32 "/", item->number);
        else
            snprintf(topic, sizeof topic, "line/%s/%" PRIu32 "/",
                     ka_shape_line(batch->targets[item->line].shape)->name, item->number);
        ka_sockets_publish(daemon->sockets, topic, json, item->json_size);
        outcome.published++;
    }
    return outcome;
}
