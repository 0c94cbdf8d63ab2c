#include "source/record_batch.h"

#include "channel/filtered_channel.h"
#include "proto/wire/filter.h"

#include <stdlib.h>

enum { MOST_PARTS = 16, PART_BYTES = 128 << 10 /* less is not worth waking another worker for */ };

typedef struct {
    uint32_t number;
    ka_channel *channel; /* NULL if it is refused */
    bool new_step;
    ka_pulse_record record; /* its samples lie at `samples_at` until the batch starts */
    size_t samples_at;
    size_t heights_end; /* those that it lets go end here, among its part's */
} entry;

typedef struct {
    bool begins; /* no height, but a new filter from the pulse's time on */
    ka_pulse pulse;
} height;

/* One worker's share of the channels. */
typedef struct {
    ka_job job;
    ka_record_batch *batch;
    ka_buffer heights;
    size_t taken;
} part;

struct ka_record_batch {
    ka_buffer entries, samples;
    part parts[MOST_PARTS];
    size_t part_count, running;
    ka_source *source;
    int64_t wall_ns;
    void (*done)(void *context);
    void *context;
};

#define ITEMS(type, buffer) ((type *)(void *)(buffer).data)
#define COUNT(type, buffer) ((buffer).size / sizeof(type))

ka_record_batch *ka_record_batch_new(void)
{
    return ka_allocate(1, sizeof(ka_record_batch));
}

void ka_record_batch_destroy(ka_record_batch *batch)
{
    if (!batch)
        return;
    for (size_t i = 0; i < batch->part_count; i++)
        ka_buffer_free(&batch->parts[i].heights);
    ka_buffer_free(&batch->entries);
    ka_buffer_free(&batch->samples);
    free(batch);
}

size_t ka_record_batch_add(ka_record_batch *batch, uint32_t number, const ka_pulse_record *record)
{
    size_t bytes = record->form.samples * sizeof(uint16_t);
    *(entry *)ka_buffer_extend(&batch->entries, sizeof(entry)) =
        (entry){.number = number, .record = *record, .samples_at = batch->samples.size};
    ka_buffer_add(&batch->samples, record->samples, bytes);
    return sizeof(entry) + bytes;
}

static part *part_of(ka_record_batch *batch, const entry *item)
{
    return item->channel ? &batch->parts[ka_number_hash(item->number, 16) % batch->part_count] : NULL;
}

static void take_height(void *heights, const ka_pulse *pulse)
{
    ka_buffer_add(heights, &(height){.pulse = *pulse}, sizeof(height));
}

static void begin_filter(void *heights, int64_t from_ns)
{
    ka_buffer_add(heights, &(height){.begins = true, .pulse.time_ns = from_ns}, sizeof(height));
}

static void run(ka_job *job, ka_worker *worker)
{
    (void)worker;
    part *self = (part *)job;
    const ka_height_sink sink = {take_height, begin_filter, &self->heights};
    for (size_t i = 0; i < COUNT(entry, self->batch->entries); i++) {
        entry *item = ITEMS(entry, self->batch->entries) + i;
        if (part_of(self->batch, item) != self)
            continue;
        ka_filter_stream *stream = item->channel->filtering->stream;
        if (item->new_step)
            ka_filter_stream_step(stream, &sink);
        ka_filter_stream_add(stream, &item->record, &sink);
        ka_filter_stream_learn(stream, &sink);
        item->heights_end = COUNT(height, self->heights);
    }
}

/* Count what one record has let go: its own height, and any that were held back or are filtered anew. */
static void count_heights(ka_record_batch *batch, const entry *item, part *owner)
{
    ka_array *array = batch->source->host->array;
    ka_feed *feed = &batch->source->feed;
    ka_channel *channel = item->channel;
    uint64_t again_fates[KA_FATE_COUNT] = {0}; /* a record is accounted for only once */
    int64_t counted_ns = 0; /* heights up to this time were counted under an earlier filter */
    for (; owner->taken < item->heights_end; owner->taken++) {
        const height *next = ITEMS(height, owner->heights) + owner->taken;
        const ka_pulse *pulse = &next->pulse;
        const ka_event event = {pulse->time_ns,  item->number,    KA_PULSE_HEIGHTS, pulse->height,
                                pulse->baseline, pulse->residual, pulse->phase};
        bool held = pulse->time_ns != item->record.time_ns;
        if (next->begins) {
            counted_ns = channel->last_ns >= pulse->time_ns ? channel->last_ns : 0;
            if (channel->last_ns || channel->pulses->calibration.state == KA_CALIBRATION_LEARNED)
                ka_array_break_heights(array, channel, pulse->time_ns);
        } else if (pulse->time_ns <= counted_ns) {
            ka_array_count_held(array, feed, &event, KA_HEIGHT_OWN_FILTER, again_fates);
        } else if (held && pulse->time_ns < feed->clock.now_ns &&
                   pulse->time_ns > channel->last_ns - KA_MOST_DISORDER_NS) {
            ka_array_count_held(array, feed, &event, KA_HEIGHT_OWN_FILTER, feed->fates);
        } else {
            while (!ka_array_ingest(array, feed, &event, 1, KA_HEIGHT_OWN_FILTER, batch->wall_ns))
                continue; /* the round waits for the end of the batch */
        }
    }
}

static void finish(ka_job *job, bool ran)
{
    (void)ran;
    ka_record_batch *batch = ((part *)job)->batch;
    if (--batch->running)
        return;
    for (size_t i = 0; i < COUNT(entry, batch->entries); i++) {
        const entry *item = ITEMS(entry, batch->entries) + i;
        if (!item->channel)
            continue;
        ka_channel_note_filtered(item->channel, &batch->source->feed);
        count_heights(batch, item, part_of(batch, item));
    }
    batch->done(batch->context);
}

void ka_record_batch_start(ka_record_batch *batch, ka_source *source, int64_t wall_ns,
                           void (*done)(void *context), void *context)
{
    ka_array *array = source->host->array;
    for (size_t i = 0; i < COUNT(entry, batch->entries); i++) {
        entry *item = ITEMS(entry, batch->entries) + i;
        item->record.samples = batch->samples.data + item->samples_at;
        item->channel = ka_array_expect_record(array, &source->feed, item->number, &item->record);
        item->new_step = item->channel &&
                         ka_filtering_enter_step(item->channel->filtering,
                                                 ka_timeline_at(&array->timeline, item->record.time_ns)->id);
    }
    const ka_runner *runner = source->host->runner;
    size_t parts = 1 + batch->samples.size / PART_BYTES;
    parts = parts < runner->workers ? parts : runner->workers;
    batch->running = batch->part_count = parts < MOST_PARTS ? parts : MOST_PARTS;
    batch->source = source;
    batch->wall_ns = wall_ns;
    batch->done = done;
    batch->context = context;
    for (size_t i = 0; i < batch->part_count; i++) {
        batch->parts[i] = (part){.job = {.run = run, .done = finish}, .batch = batch};
        ka_submit(runner, &batch->parts[i].job, KA_FOR_ENGINE);
    }
}

void ka_source_write_records(const ka_source *source, ka_buffer *out)
{
    const ka_array *array = source->host->array;
    ka_stream_state all = {0};
    size_t learning = 0;
    for (size_t i = 0; i < array->count; i++) {
        const ka_filtering *filtering = array->channels[i]->filtering;
        if (!filtering || array->channels[i]->feed != &source->feed)
            continue;
        for (ka_record_kind kind = 0; kind < KA_RECORD_KINDS; kind++)
            all.kinds[kind] += filtering->state.kinds[kind];
        all.held += filtering->state.held;
        learning += filtering->state.learning;
    }
    ka_record_counts_write(out, &all);
    ka_json_integer(out, "records_lost",
                    0); /* clients read it; a record that has been read is never dropped */
    ka_json_integer(out, "channels_learning", (int64_t)learning);
}
