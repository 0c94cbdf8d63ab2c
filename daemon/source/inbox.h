/* All that changes the array, in its order of arrival: events, whole records, labels and commands. It waits
 * here while workers read the array, so that the order alone decides what comes of it. */
#ifndef KA_SOURCE_INBOX_H
#define KA_SOURCE_INBOX_H

#include "source/source.h"

/* A source is read no further ahead than this, so that a command never queues behind much of a replay. */
#define KA_MOST_AHEAD_NS (10 * KA_ROUND_NS)

/* All zeros is empty. The flags are the engine's to set. */
struct ka_inbox {
    struct ka_arrival *first, *last;
    size_t bytes;
    uint64_t calls_added, calls_done;
    uint64_t batches; /* of events or records, taken so far */
    bool round_due;   /* nothing more may be taken before a round */
    bool is_open;     /* the array is free, so events that need not wait are counted as they arrive */
    bool is_held;     /* workers have the array, so arrivals pile up */
};

/* Take or queue a source's events, which may be none. `pulses` names what its pulse heights are. */
void ka_inbox_add_events(ka_source *source, const ka_event *events, size_t count, ka_height pulses,
                         int64_t wall_ns);
void ka_inbox_add_record(ka_source *source, uint32_t number, const ka_pulse_record *record, int64_t wall_ns);

/* Queue a change. If it returns false, it keeps its place and is called again. */
typedef bool ka_inbox_call(void *context);
void ka_inbox_add_call(ka_inbox *inbox, ka_inbox_call *call, void *context);

/* Whether the inbox is so full that the source must be left unread. */
bool ka_source_must_wait(const ka_source *source);

/* Whether to read a source's socket now. It is false also for the moment that the inbox takes to empty. */
bool ka_source_may_read(const ka_source *source);

/* Take the first arrival, or its events up to a round. Returns true if it has gone to the workers, who have
 * the array until `filtered` is called. */
bool ka_inbox_take(ka_inbox *inbox, ka_array *array, void (*filtered)(void *context), void *context);

#endif
