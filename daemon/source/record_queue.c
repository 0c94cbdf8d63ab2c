#include "source/record_queue.h"

#include "base/now.h"
#include "channel/filtered_channel.h"
#include "proto/wire/filter.h"
#include "source/record_batch.h"

#include <inttypes.h>
#include <stdlib.h>

/* 64 MiB in all: most of a second at the highest rate that two cores are meant for. */
enum { BATCH_BYTES = 1 << 20, BATCHES = 64, IDLE_SPARES = 2 };

/* Filters are learned only while no more batches than this wait. Meanwhile each channel keeps its records. */
enum { BACKLOG = BATCHES / 2 };

/* A full queue leaves records in the socket for this long, and for as long as their times have run this much
 * faster than the clock since it was empty: that is a replay, which will wait. */
#define REPLAY_SPEED 1.5
#define BURST_NS (2 * KA_SECOND_NS)
#define PAUSE_NS (KA_SECOND_NS / 2)

struct ka_record_queue {
    ka_source *source;
    /* A ring: the first may be with the workers, and the last is filling. */
    ka_record_batch *batches[BATCHES];
    size_t first, count;
    bool running, stopped;
    ka_record_batch *spares[BATCHES]; /* a burst would otherwise pay for fresh memory with each batch */
    size_t spare_count;
    int64_t full_since_ns;         /* steady; 0 once it has emptied again */
    int64_t latest_ns;             /* the time of the last record */
    int64_t empty_ns, empty_at_ns; /* when the queue was last empty: steady, and in the records' time */
    bool dropping;
    int64_t arrived_ns; /* steady; 0 once the pause after it has been seen to */
    uint64_t events_seen, lost, lost_logged;
};

ka_record_queue *ka_record_queue_new(ka_source *source)
{
    ka_record_queue *queue = ka_allocate(1, sizeof *queue);
    queue->source = source;
    return queue;
}

void ka_record_queue_destroy(ka_record_queue *queue)
{
    if (!queue)
        return;
    for (size_t i = 0; i < queue->count; i++)
        ka_record_batch_destroy(queue->batches[(queue->first + i) % BATCHES]);
    for (size_t i = 0; i < queue->spare_count; i++)
        ka_record_batch_destroy(queue->spares[i]);
    free(queue);
}

/* The batch that takes the next record; NULL if the queue is full. */
static ka_record_batch *filling(ka_record_queue *queue)
{
    ka_record_batch *last = queue->batches[(queue->first + queue->count + BATCHES - 1) % BATCHES];
    if (queue->count > (size_t)queue->running && ka_record_batch_bytes(last) < BATCH_BYTES)
        return last;
    if (queue->count == BATCHES)
        return NULL;
    last = queue->spare_count ? queue->spares[--queue->spare_count] : ka_record_batch_new();
    return queue->batches[(queue->first + queue->count++) % BATCHES] = last;
}

bool ka_record_queue_is_busy(ka_record_queue *queue)
{
    if (queue->count < BATCHES)
        return false;
    int64_t now_ns = ka_steady_ns();
    if (!queue->full_since_ns || now_ns - queue->full_since_ns > BURST_NS) {
        queue->dropping = queue->full_since_ns && (double)queue->latest_ns - (double)queue->empty_at_ns <
                                                      REPLAY_SPEED * (double)(now_ns - queue->empty_ns);
        queue->full_since_ns = now_ns;
    }
    return !queue->dropping;
}

void ka_record_queue_add(ka_record_queue *queue, uint32_t number, const ka_pulse_record *record)
{
    ka_source *source = queue->source;
    const ka_channel *channel = ka_array_expect_record(source->host->array, &source->feed, number, record);
    if (!channel)
        return;
    queue->latest_ns = record->time_ns;
    if (!queue->count) {
        queue->empty_ns = ka_steady_ns();
        queue->empty_at_ns = record->time_ns;
    }
    ka_record_batch *batch = filling(queue);
    if (batch)
        ka_record_batch_add(batch, channel, record);
    else
        queue->lost++;
}

/* Start a batch for the channels that have something to do, although they have no new records. */
static void attend(ka_record_queue *queue, bool paused)
{
    const ka_source *source = queue->source;
    const ka_array *array = source->host->array;
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        const ka_filtering *filtering = channel->filtering;
        if (!filtering || channel->feed != &source->feed)
            continue;
        if (filtering->state.due || (paused && filtering->state.held) ||
            ka_filtering_aim(filtering, &channel->pulses->calibration,
                             source->host->settings->fit.line.peak_ev) > 0)
            ka_record_batch_attend(filling(queue), source, channel, paused);
    }
    ka_record_queue_send(queue);
}

static void on_done(void *context, bool ran)
{
    ka_record_queue *queue = context;
    ka_record_batch *batch = queue->batches[queue->first];
    queue->spares[queue->spare_count++] = batch;
    queue->first = (queue->first + 1) % BATCHES;
    queue->count--;
    queue->running = false;
    queue->stopped |= !ran;
    if (queue->count <= BATCHES / 2)
        queue->full_since_ns = 0;
    /* What waits for the source to pause must wait for these heights too. */
    queue->source->feed.heard_ns = ka_steady_ns();
    if (ran && !queue->count && !queue->arrived_ns)
        attend(queue, false);
    ka_record_queue_send(queue);
}

void ka_record_queue_send(ka_record_queue *queue)
{
    if (queue->running || queue->stopped || !queue->count)
        return;
    queue->running = true;
    ka_record_batch_start(queue->batches[queue->first], queue->source, queue->count > BACKLOG, on_done,
                          queue);
}

void ka_record_queue_tick(ka_record_queue *queue)
{
    ka_source *source = queue->source;
    int64_t now_ns = ka_steady_ns();
    if (queue->lost > queue->lost_logged) {
        ka_error error;
        ka_fail(&error,
                "%" PRIu64 " records lost: they come faster than the workers can filter them; see --threads",
                queue->lost - queue->lost_logged);
        ka_source_complain(source, &error);
        queue->lost_logged = queue->lost;
    }
    if (source->events != queue->events_seen)
        queue->arrived_ns = now_ns;
    queue->events_seen = source->events;
    if (queue->spare_count > IDLE_SPARES && queue->count <= IDLE_SPARES)
        ka_record_batch_destroy(queue->spares[--queue->spare_count]);
    if (queue->count || queue->stopped)
        return;
    bool paused = queue->arrived_ns && now_ns - queue->arrived_ns > PAUSE_NS;
    queue->arrived_ns = paused ? 0 : queue->arrived_ns;
    attend(queue, paused);
}

void ka_record_queue_write(const ka_record_queue *queue, ka_buffer *out)
{
    const ka_array *array = queue->source->host->array;
    ka_stream_state all = {0};
    size_t bytes = 0, learning = 0;
    for (size_t i = 0; i < array->count; i++) {
        const ka_filtering *filtering = array->channels[i]->filtering;
        if (!filtering || array->channels[i]->feed != &queue->source->feed)
            continue;
        for (ka_record_kind kind = 0; kind < KA_RECORD_KINDS; kind++)
            all.kinds[kind] += filtering->state.kinds[kind];
        all.held += filtering->state.held;
        learning += filtering->state.learning;
    }
    for (size_t i = 0; i < queue->count; i++)
        bytes += ka_record_batch_bytes(queue->batches[(queue->first + i) % BATCHES]);
    ka_record_counts_write(out, &all);
    ka_json_integer(out, "records_lost", (int64_t)queue->lost);
    ka_json_integer(out, "queued_bytes", (int64_t)bytes);
    ka_json_integer(out, "channels_learning", (int64_t)learning);
}
