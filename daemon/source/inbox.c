#include "source/inbox.h"

#include "source/record_batch.h"

#include <stdlib.h>
#include <string.h>

/* Reading stops at this much, which is most of a second of records at the highest rate that two cores are
 * meant for. */
#define MOST_BYTES ((size_t)64 << 20)

/* Records are filtered in batches of up to so many bytes. Where those end depends on timing, so rounds come
 * only after the first record of each second, and after every so many. */
enum { BATCH_BYTES = 1 << 20, RECORDS_PER_ROUND = KA_MOST_UNSEEN / 2 };

typedef struct ka_arrival {
    struct ka_arrival *next;
    ka_source *source; /* NULL for a call */
    ka_inbox_call *call;
    void (*filtered)(void *context);
    void *context;

    int64_t wall_ns, last_ns;
    size_t bytes;
    bool by_index, restarted;
    ka_record_batch *records; /* or NULL for events */
    bool is_full, ends_round;
    ka_height pulses;
    size_t taken, count;
    ka_event events[];
} arrival;

static arrival *append(ka_inbox *inbox, const arrival *head, size_t event_count)
{
    arrival *made = ka_resize(NULL, 1, sizeof *made + event_count * sizeof(ka_event));
    *made = *head;
    *(inbox->last ? &inbox->last->next : &inbox->first) = made;
    return inbox->last = made;
}

static void grow(arrival *item, size_t bytes, int64_t last_ns)
{
    ka_source *source = item->source;
    if (!source->waiting_bytes)
        source->taken_ns = last_ns;
    item->bytes += bytes;
    source->waiting_bytes += bytes;
    source->host->inbox->bytes += bytes;
    source->arrived_ns = item->last_ns = last_ns;
}

static void remove_first(ka_inbox *inbox)
{
    arrival *item = inbox->first;
    inbox->first = item->next;
    inbox->last = inbox->first ? inbox->last : NULL;
    inbox->bytes -= item->bytes;
    inbox->calls_done += !item->source;
    if (item->source) {
        item->source->waiting_bytes -= item->bytes;
        item->source->taken_ns = item->last_ns;
    }
    ka_record_batch_destroy(item->records);
    free(item);
}

static arrival arrival_from(ka_source *source, int64_t wall_ns)
{
    arrival made = {
        .source = source, .wall_ns = wall_ns, .by_index = source->by_index, .restarted = source->restarted};
    source->restarted = false;
    source->heard = true;
    return made;
}

/* Tell the feed what was known of its source when this arrived. */
static ka_feed *feed_for(arrival *item)
{
    ka_source *source = item->source;
    if (source->feed.by_index != item->by_index)
        ka_array_flush(source->host->array);
    source->host->inbox->batches++;
    source->heard = source->feed.live = true;
    source->feed.by_index = item->by_index;
    source->feed.clock.restarted |= item->restarted;
    item->restarted = false;
    return &source->feed;
}

/* Returns how many it took. */
static size_t take_events(arrival *item, const ka_event *events, size_t count)
{
    ka_source *source = item->source;
    size_t taken =
        ka_array_ingest(source->host->array, feed_for(item), events, count, item->pulses, item->wall_ns);
    source->events += taken;
    source->host->inbox->round_due = count && ka_feed_round_is_due(&source->feed);
    return taken;
}

void ka_inbox_add_events(ka_source *source, const ka_event *events, size_t count, ka_height pulses,
                         int64_t wall_ns)
{
    ka_inbox *inbox = source->host->inbox;
    arrival head = arrival_from(source, wall_ns);
    head.pulses = pulses;
    if (inbox->is_open && !inbox->first && !inbox->round_due) {
        size_t taken = take_events(&head, events, count);
        if (taken == count)
            return;
        events += taken;
        count -= taken;
    }
    head.count = count;
    arrival *item = append(inbox, &head, count);
    if (count)
        memcpy(item->events, events, count * sizeof *events);
    grow(item, sizeof *item + count * sizeof *events, count ? events[count - 1].time_ns : source->arrived_ns);
}

void ka_inbox_add_record(ka_source *source, uint32_t number, const ka_pulse_record *record, int64_t wall_ns)
{
    ka_inbox *inbox = source->host->inbox;
    arrival head = arrival_from(source, wall_ns), *item = inbox->last;
    if (!item || item->source != source || !item->records || item->is_full ||
        item->by_index != head.by_index) {
        head.records = ka_record_batch_new();
        item = append(inbox, &head, 0);
    }
    item->count++;
    grow(item, ka_record_batch_add(item->records, number, record), record->time_ns);
    int64_t second = record->time_ns / KA_ROUND_NS;
    item->ends_round = second > source->record_second || ++source->records_in_round == RECORDS_PER_ROUND ||
                       second < source->record_second - KA_MOST_DISORDER_NS / KA_ROUND_NS;
    item->is_full = item->ends_round || item->bytes >= BATCH_BYTES;
    if (item->ends_round) {
        source->record_second = second;
        source->records_in_round = 0;
    }
}

void ka_inbox_add_call(ka_inbox *inbox, ka_inbox_call *call, void *context)
{
    inbox->calls_added++;
    append(inbox, &(arrival){.call = call, .context = context}, 0);
}

bool ka_source_must_wait(const ka_source *source)
{
    return source->waiting_bytes &&
           (source->host->inbox->bytes >= MOST_BYTES ||
            (double)source->arrived_ns - (double)source->taken_ns > KA_MOST_AHEAD_NS);
}

bool ka_source_may_read(const ka_source *source)
{
    return !ka_source_must_wait(source) && (!source->host->inbox->first || source->host->inbox->is_held);
}

static void records_counted(void *context)
{
    arrival item = *(arrival *)context;
    ka_inbox *inbox = item.source->host->inbox;
    item.source->events += item.count;
    inbox->round_due = item.ends_round && ka_feed_round_is_due(&item.source->feed);
    remove_first(inbox);
    item.filtered(item.context);
}

bool ka_inbox_take(ka_inbox *inbox, ka_array *array, void (*filtered)(void *context), void *context)
{
    arrival *item = inbox->first;
    if (!item->source || item->records)
        ka_array_flush(array);
    if (!item->source) {
        if (item->call(item->context))
            remove_first(inbox);
        return false;
    }
    if (item->records) {
        item->is_full = true;
        item->filtered = filtered;
        item->context = context;
        feed_for(item);
        ka_record_batch_start(item->records, item->source, item->wall_ns, records_counted, item);
        return true;
    }
    item->taken += take_events(item, item->events + item->taken, item->count - item->taken);
    if (item->taken == item->count)
        remove_first(inbox);
    return false;
}
