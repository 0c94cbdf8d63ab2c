#include "engine/sweep_job.h"

#include "channel/prefetch.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { FULL_ENTRIES = 128, FULL_BYTES = 1 << 20, FETCHED_AHEAD = 2 };

/* One channel at one line. Its histogram, and then its new slices, lie in the job's counts. */
typedef struct {
    uint32_t number;
    uint64_t stamp;
    bool news;
    ka_swept swept;
    size_t counts_at, json_at, json_size;
    ka_trend *trend;
    int64_t first_slice;
    size_t slices;
} entry;

static entry *entries_of(const ka_sweep_job *self, size_t *count)
{
    *count = self->entries.size / sizeof(entry);
    return (entry *)(void *)self->entries.data;
}

static const double *counts_of(const ka_sweep_job *self, const entry *item)
{
    return (const double *)(void *)(self->counts.data + item->counts_at);
}

static void follow_trend(const ka_sweep_job *self, const entry *item, ka_fitter *fitter, const double *counts)
{
    const ka_fit_setup *setup = &self->setups[0];
    ka_histogram slice = setup->bins;
    for (size_t i = 1; i <= item->slices; i++) {
        slice.counts = counts + i * slice.bins;
        ka_trend_add(item->trend, fitter, setup->shape, &setup->spec.options, &slice,
                     (item->first_slice + (int64_t)i) * self->slice_ns);
    }
}

static void run(ka_job *job, ka_worker *worker)
{
    ka_sweep_job *self = (ka_sweep_job *)job;
    size_t count;
    entry *item = entries_of(self, &count);
    ka_buffer_reserve(&self->json, count * KA_RESULT_JSON_BYTES);
    for (; count--; item++) {
        const ka_fit_setup *setup = &self->setups[item->swept.line];
        const double *counts = counts_of(self, item);
        ka_swept *swept = &item->swept;
        if (swept->refit)
            ka_measure(setup, worker->fitter, &swept->snapshot.conditions, counts, &swept->measurement);
        else
            ka_measure_again(setup, &swept->snapshot.conditions, &swept->measurement);
        if (item->trend)
            follow_trend(self, item, worker->fitter, counts);
        ka_buffer_text(&self->json, "\n");
        item->json_at = self->json.size;
        ka_snapshot_write_result(&self->json, NULL, &swept->snapshot, &setup->spec.line, &swept->measurement);
        item->json_size = self->json.size - item->json_at;
    }
}

ka_sweep_job *ka_sweep_job_new(const ka_engine *engine)
{
    ka_sweep_job *self = ka_allocate(1, sizeof *self);
    self->job.run = run;
    self->slice_ns = engine->array.binning.slice_ns;
    memcpy(self->setups, engine->setups, sizeof self->setups);
    return self;
}

void ka_sweep_job_destroy(ka_sweep_job *self)
{
    size_t count;
    for (entry *item = entries_of(self, &count); count--; item++)
        ka_trend_destroy(item->trend);
    ka_buffer_free(&self->entries);
    ka_buffer_free(&self->counts);
    ka_buffer_free(&self->json);
    free(self);
}

bool ka_sweep_job_is_full(const ka_sweep_job *self)
{
    return self->entries.size >= FULL_ENTRIES * sizeof(entry) || self->counts.size >= FULL_BYTES;
}

static double *more_counts(ka_sweep_job *self, size_t bins)
{
    return ka_buffer_extend(&self->counts, bins * sizeof(double));
}

/* Lend the channel's trend to the job, with the slices that have closed since it last looked. */
static void add_slices(ka_sweep_job *self, entry *item, ka_channel *channel, const ka_binning *binning)
{
    const ka_ring *ring = channel->rings[0];
    size_t bins = binning->bins[0].bins;
    int64_t first = ka_ring_start_ns(ring) / binning->slice_ns, head = ka_ring_head(ring);
    item->first_slice = first > channel->trend_slice ? first : channel->trend_slice;
    if (item->first_slice >= head || !item->swept.snapshot.conditions.tally.events ||
        isnan(item->swept.snapshot.conditions.slope_error))
        return;
    item->slices = (size_t)(head - item->first_slice);
    for (int64_t slice = item->first_slice; slice < head; slice++)
        ka_ring_slices(ring, slice, slice, more_counts(self, bins));
    item->trend = ka_channel_lend_trend(channel, binning);
}

const ka_snapshot *ka_sweep_job_add(ka_sweep_job *self, ka_channel *channel, const ka_binning *binning,
                                    const double **counts)
{
    if (!self->entries.size) {
        size_t bytes = FULL_ENTRIES * binning->bins[0].bins * sizeof(double);
        ka_buffer_reserve(&self->entries, FULL_ENTRIES * sizeof(entry));
        ka_buffer_reserve(&self->counts, bytes < FULL_BYTES ? bytes : FULL_BYTES);
    }
    for (size_t line = 0; line < binning->line_count; line++) {
        const ka_latest *latest = &channel->latest[line];
        const ka_histogram *bins = &binning->bins[line];
        entry *item = ka_buffer_extend(&self->entries, sizeof *item);
        uint64_t revision = ka_ring_revision(channel->rings[line]);
        *item = (entry){.number = channel->number,
                        .stamp = channel->window_stamp,
                        .news = channel->touched,
                        .swept = {.line = line,
                                  .revision = revision,
                                  .refit = !latest->fitted || latest->revision != revision},
                        .counts_at = self->counts.size};
        if (!item->swept.refit)
            item->swept.measurement = latest->measurement;
        ka_channel_snapshot_for(channel, binning, &self->setups[line], latest->measurement.wants_wide,
                                &(ka_span){0}, more_counts(self, bins->bins), &item->swept.snapshot);
        if (line == 0)
            add_slices(self, item, channel, binning);
    }
    ka_channel_mark_copied(channel);
    size_t count;
    const entry *first = entries_of(self, &count);
    first += count - binning->line_count;
    *counts = counts_of(self, first);
    return &first->swept.snapshot;
}

ka_sweep_job_outcome ka_sweep_job_take(ka_sweep_job *self, ka_engine *engine)
{
    ka_sweep_job_outcome outcome = {0};
    size_t count;
    for (entry *item = entries_of(self, &count); count--; item++) {
        if (count >= FETCHED_AHEAD)
            ka_prefetch_for_result(&engine->array, item[FETCHED_AHEAD].number,
                                   item[FETCHED_AHEAD].swept.line);
        ka_channel *channel = ka_array_find(&engine->array, item->number);
        outcome.fits += item->swept.refit && item->swept.measurement.fit.status != KA_UNCALIBRATED;
        if (!channel || channel->window_stamp != item->stamp)
            continue;
        if (item->trend)
            ka_channel_return_trend(channel, item->trend, item->first_slice + (int64_t)item->slices);
        item->trend = NULL;
        bool pending = item->swept.measurement.debias_pending;
        bool debiased = channel->latest[item->swept.line].measurement.debias_pending && !pending;
        const char *json = self->json.data + item->json_at;
        ka_channel_keep_result(channel, &item->swept, json, item->json_size);
        outcome.debias_pending += pending;
        outcome.unsettled += !channel->latest[item->swept.line].fitted;
        if (channel->disabled || !(item->news || debiased))
            continue;
        char topic[KA_LINE_NAME_SIZE + 32];
        if (item->swept.line == 0)
            snprintf(topic, sizeof topic, "resolution/%" PRIu32 "/", item->number);
        else
            snprintf(topic, sizeof topic, "line/%s/%" PRIu32 "/",
                     ka_shape_line(self->setups[item->swept.line].shape)->name, item->number);
        engine->host.publish(engine->host.context, topic, json, item->json_size);
        outcome.published++;
    }
    return outcome;
}
