/* The run as a sequence of steps, each begun by a note or a state label. */
#ifndef KA_TIMELINE_H
#define KA_TIMELINE_H

#include "channel/channel.h"
#include "measure/scan.h"

/* Never empty: it begins with the time before the first mark. */
typedef struct {
    ka_step_entry *entries;
    size_t count;
    size_t first_live; /* earlier entries are on a clock that has since been set back */
    size_t unclosed;   /* the first that has not closed */
    size_t current;    /* the last that the clock has reached */
    uint32_t last_id;
} ka_timeline;

void ka_timeline_init(ka_timeline *timeline);
void ka_timeline_free(ka_timeline *timeline);

/* The entry that holds a time. Like all pointers to entries, it lasts until the timeline changes. */
const ka_step_entry *ka_timeline_at(const ka_timeline *timeline, int64_t time_ns);

/* The index of the last entry that a clock has reached; never before `current`. */
size_t ka_timeline_reached(const ka_timeline *timeline, int64_t clock_ns);

/* NULL if there is none. */
ka_step_entry *ka_timeline_find(const ka_timeline *timeline, uint32_t id);

static inline size_t ka_timeline_index(const ka_timeline *timeline, const ka_step_entry *entry)
{
    return (size_t)(entry - timeline->entries);
}

/* Begin a step with the events from `start_ns` on. It copies the label. */
ka_step_entry *ka_timeline_insert(ka_timeline *timeline, int64_t start_ns, int64_t mark_ns, const char *label,
                                  bool is_state);

/* Add a copy of a stored entry. They come in order; call ka_timeline_mend after the last. */
void ka_timeline_restore(ka_timeline *timeline, const ka_step_entry *stored);
void ka_timeline_mend(ka_timeline *timeline);

/* The clock has been set back to before the current step began. That step goes on, on the new clock. */
void ka_timeline_rewind(ka_timeline *timeline);

/* The nearest entry before (-1) or after (+1) this one, up to the index `last`, that is a step and may have
 * had events; or NULL. */
const ka_step_entry *ka_timeline_neighbour(const ka_timeline *timeline, const ka_step_entry *entry, int side,
                                           size_t last);

#endif
