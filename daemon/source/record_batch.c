#include "source/record_batch.h"

#include "base/now.h"
#include "channel/filtered_channel.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_PARTS = 16,
    PART_BYTES = 512 << 10, /* less is not worth waking another worker for */
    CHUNK_EVENTS = 64
};

/* A whole array comes to learn at once. Each batch does only some of that, so that records keep moving. */
#define LEARNING_NS (KA_SECOND_NS / 50)
#define NO_LOAN UINT32_MAX

typedef struct {
    uint32_t number, loan;
    bool by_index, new_step;
    ka_pulse_record record; /* its samples lie at `samples_at` until the batch starts */
    size_t samples_at;
} entry;

/* A channel's stream, while the workers have it. */
typedef struct {
    uint32_t number;
    ka_filter_stream *stream;
    double aim;
    bool paused;
    int64_t counted_ns;  /* heights up to this time have been counted once already, by an earlier filter */
    ka_channel *channel; /* once it is back; NULL if the channel has gone meanwhile */
} loan;

typedef struct {
    size_t order; /* the entry that let it go */
    uint32_t loan;
    bool begins; /* no height, but a new filter from the pulse's time on */
    bool held;   /* its record is not the one that has just come */
    ka_pulse pulse;
} height;

/* One worker's share: the loans whose index leaves this remainder. */
typedef struct {
    ka_job job;
    ka_record_batch *batch;
    size_t remainder;
    size_t order; /* of the entry in hand, with its loan and its time */
    uint32_t loan;
    int64_t time_ns;
    ka_buffer heights;
    size_t taken;
} part;

struct ka_record_batch {
    ka_buffer entries, samples, loans;
    part parts[MOST_PARTS];
    size_t part_count, running;
    bool ran, learns, hurried;
    ka_source *source;
    ka_record_batch_done *done;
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
    for (size_t i = 0; i < MOST_PARTS; i++)
        ka_buffer_free(&batch->parts[i].heights);
    ka_buffer_free(&batch->entries);
    ka_buffer_free(&batch->samples);
    ka_buffer_free(&batch->loans);
    free(batch);
}

void ka_record_batch_add(ka_record_batch *batch, const ka_channel *channel, const ka_pulse_record *record)
{
    *(entry *)ka_buffer_extend(&batch->entries, sizeof(entry)) = (entry){.number = channel->number,
                                                                         .by_index = channel->by_index,
                                                                         .record = *record,
                                                                         .samples_at = batch->samples.size};
    ka_buffer_add(&batch->samples, record->samples, record->form.samples * sizeof(uint16_t));
}

size_t ka_record_batch_bytes(const ka_record_batch *batch)
{
    return batch->entries.size + batch->samples.size;
}

/* A channel that takes another number while its stream is away never gets it back, and starts another. */
static bool is_lent(const ka_record_batch *batch, const ka_channel *channel)
{
    const ka_filtering *filtering = channel->filtering;
    return filtering && filtering->loan == batch && filtering->loan_index < COUNT(loan, batch->loans) &&
           ITEMS(loan, batch->loans)[filtering->loan_index].number == channel->number;
}

static uint32_t borrow(ka_record_batch *batch, const ka_source *source, ka_channel *channel)
{
    ka_filtering *filtering = channel->filtering;
    if (is_lent(batch, channel))
        return filtering->loan_index;
    ka_filter_stream *stream = ka_filtering_lend(filtering, batch);
    if (!stream)
        return NO_LOAN;
    double peak_ev = source->host->settings->fit.line.peak_ev;
    filtering->loan_index = (uint32_t)COUNT(loan, batch->loans);
    loan *fresh = ka_buffer_extend(&batch->loans, sizeof *fresh);
    *fresh = (loan){.number = channel->number,
                    .stream = stream,
                    .aim = ka_filtering_aim(filtering, &channel->pulses->calibration, peak_ev)};
    batch->learns |= filtering->state.due;
    return filtering->loan_index;
}

void ka_record_batch_attend(ka_record_batch *batch, const ka_source *source, ka_channel *channel, bool paused)
{
    uint32_t index = borrow(batch, source, channel);
    if (index != NO_LOAN)
        ITEMS(loan, batch->loans)[index].paused = paused;
}

static void take_height(void *context, const ka_pulse *pulse)
{
    part *self = context;
    const height taken = {self->order, self->loan, .held = pulse->time_ns != self->time_ns, .pulse = *pulse};
    ka_buffer_add(&self->heights, &taken, sizeof taken);
}

static void begin_filter(void *context, int64_t from_ns)
{
    part *self = context;
    const height begins = {self->order, self->loan, .begins = true, .pulse.time_ns = from_ns};
    ka_buffer_add(&self->heights, &begins, sizeof begins);
}

static void run(ka_job *job, ka_worker *worker)
{
    (void)worker;
    part *self = (part *)job;
    const ka_record_batch *batch = self->batch;
    const ka_height_sink sink = {take_height, begin_filter, self};
    const loan *loans = ITEMS(loan, batch->loans);
    size_t loan_count = COUNT(loan, batch->loans), entry_count = COUNT(entry, batch->entries);
    for (size_t i = self->remainder; i < loan_count; i += batch->part_count)
        ka_filter_stream_aim(loans[i].stream, loans[i].aim);
    for (size_t i = 0; i < entry_count; i++) {
        const entry *item = ITEMS(entry, batch->entries) + i;
        if (item->loan == NO_LOAN || item->loan % batch->part_count != self->remainder)
            continue;
        self->order = i;
        self->loan = item->loan;
        self->time_ns = item->record.time_ns;
        if (item->new_step)
            ka_filter_stream_step(loans[item->loan].stream, &sink);
        ka_filter_stream_add(loans[item->loan].stream, &item->record, &sink);
    }
    self->order = entry_count;
    self->time_ns = 0;
    int64_t end_ns = batch->hurried ? 0 : ka_steady_ns() + LEARNING_NS;
    for (size_t i = self->remainder; i < loan_count; i += batch->part_count) {
        self->loan = (uint32_t)i;
        if (loans[i].paused)
            ka_filter_stream_pause(loans[i].stream, &sink);
        if (ka_filter_stream_is_due(loans[i].stream) && ka_steady_ns() < end_ns)
            ka_filter_stream_learn(loans[i].stream, &sink);
    }
}

static void return_stream(ka_record_batch *batch, loan *lent)
{
    ka_feed *feed = &batch->source->feed;
    ka_channel *channel = ka_array_find(batch->source->host->array, lent->number);
    if (!channel || !is_lent(batch, channel)) {
        ka_filter_stream_destroy(lent->stream);
        return;
    }
    lent->channel = channel;
    const ka_stream_state before = channel->filtering->state, *now = &channel->filtering->state;
    ka_channel_return_stream(channel, lent->stream);
    /* The other kinds go on as pulses, and meet their fates there. */
    feed->fates[KA_FATE_NOT_PHOTON] += now->kinds[KA_RECORD_EMPTY] - before.kinds[KA_RECORD_EMPTY];
    feed->fates[KA_FATE_CUT] += now->kinds[KA_RECORD_SHORT] - before.kinds[KA_RECORD_SHORT];
    feed->fates[KA_FATE_UNCALIBRATED] +=
        now->kinds[KA_RECORD_UNFILTERED] - before.kinds[KA_RECORD_UNFILTERED];
}

/* The parts' next height, in the order of the records. NULL after the last. */
static const height *next_height(ka_record_batch *batch)
{
    const height *first = NULL;
    part *owner = NULL;
    for (part *self = batch->parts; self < batch->parts + batch->part_count; self++) {
        const height *next =
            self->taken < COUNT(height, self->heights) ? ITEMS(height, self->heights) + self->taken : NULL;
        if (next && (!first || next->order < first->order)) {
            first = next;
            owner = self;
        }
    }
    if (owner)
        owner->taken++;
    return first;
}

typedef struct {
    ka_source *source;
    ka_event events[CHUNK_EVENTS];
    size_t count;
} chunk;

static void ingest(chunk *waiting)
{
    ka_source *source = waiting->source;
    ka_array_ingest(source->host->array, &source->feed, waiting->events, waiting->count, KA_HEIGHT_OWN_FILTER,
                    ka_wall_ns());
    waiting->count = 0;
}

static void begin_heights(ka_array *array, loan *lent, int64_t from_ns)
{
    ka_channel *channel = lent->channel;
    lent->counted_ns = channel->last_ns >= from_ns ? channel->last_ns : 0;
    if (channel->last_ns || channel->pulses->calibration.state == KA_CALIBRATION_LEARNED)
        ka_array_break_heights(array, channel, from_ns);
}

static void count_heights(ka_record_batch *batch)
{
    ka_array *array = batch->source->host->array;
    ka_feed *feed = &batch->source->feed;
    chunk waiting = {.source = batch->source};
    uint64_t again_fates[KA_FATE_COUNT] = {0}; /* a record is accounted for only once */
    for (const height *next; (next = next_height(batch));) {
        loan *lent = ITEMS(loan, batch->loans) + next->loan;
        const ka_pulse *pulse = &next->pulse;
        const ka_event event = {pulse->time_ns,  lent->number,    KA_PULSE_HEIGHTS, pulse->height,
                                pulse->baseline, pulse->residual, pulse->phase};
        if (!lent->channel)
            continue;
        if (next->begins || next->held || waiting.count == CHUNK_EVENTS)
            ingest(&waiting);
        if (next->begins)
            begin_heights(array, lent, pulse->time_ns);
        else if (next->held && pulse->time_ns <= lent->counted_ns)
            ka_array_count_held(array, feed, &event, KA_HEIGHT_OWN_FILTER, again_fates);
        else if (next->held && pulse->time_ns < feed->clock.now_ns &&
                 pulse->time_ns > lent->channel->last_ns - KA_MOST_DISORDER_NS)
            ka_array_count_held(array, feed, &event, KA_HEIGHT_OWN_FILTER, feed->fates);
        else
            waiting.events[waiting.count++] = event;
    }
    ingest(&waiting);
}

static void finish(ka_job *job, bool ran)
{
    ka_record_batch *batch = ((part *)job)->batch;
    batch->ran &= ran;
    if (--batch->running)
        return;
    for (size_t i = 0; i < COUNT(loan, batch->loans); i++) {
        loan *lent = ITEMS(loan, batch->loans) + i;
        if (batch->ran)
            return_stream(batch, lent);
        else
            ka_filter_stream_destroy(lent->stream);
    }
    if (batch->ran)
        count_heights(batch);
    for (size_t i = 0; i < batch->part_count; i++)
        batch->parts[i].heights.size = batch->parts[i].taken = 0;
    batch->entries.size = batch->samples.size = batch->loans.size = 0;
    batch->learns = false;
    batch->done(batch->context, batch->ran);
}

void ka_record_batch_start(ka_record_batch *batch, ka_source *source, bool hurried,
                           ka_record_batch_done *done, void *context)
{
    const ka_array *array = source->host->array;
    for (size_t i = 0; i < COUNT(entry, batch->entries); i++) {
        entry *item = ITEMS(entry, batch->entries) + i;
        ka_channel *channel = ka_array_find(array, item->number);
        item->record.samples = batch->samples.data + item->samples_at;
        item->loan = channel && channel->filtering && channel->by_index == item->by_index
                         ? borrow(batch, source, channel)
                         : NO_LOAN;
        if (item->loan == NO_LOAN)
            continue;
        item->new_step = ka_filtering_enter_step(channel->filtering,
                                                 ka_timeline_at(&array->timeline, item->record.time_ns)->id);
    }
    size_t workers = ka_workers_count(source->host->workers);
    size_t parts = batch->learns ? MOST_PARTS : 1 + ka_record_batch_bytes(batch) / PART_BYTES;
    parts = parts < workers ? parts : workers;
    batch->running = batch->part_count = parts < MOST_PARTS ? parts : MOST_PARTS;
    batch->ran = true;
    batch->hurried = hurried;
    batch->source = source;
    batch->done = done;
    batch->context = context;
    for (size_t i = 0; i < batch->part_count; i++) {
        part *self = &batch->parts[i];
        self->job = (ka_job){.run = run, .done = finish};
        self->batch = batch;
        self->remainder = i;
        ka_workers_submit(source->host->workers, &self->job, KA_FOR_REQUEST);
    }
}
