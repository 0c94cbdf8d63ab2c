#include "channel/timeline.h"

#include "proto/base/buffer.h"

#include <stdlib.h>
#include <string.h>

/* Past this many entries, the oldest half is known only to the store. */
enum { MAX_ENTRIES = 1 << 16 };

void ka_timeline_init(ka_timeline *timeline)
{
    *timeline = (ka_timeline){.entries = ka_allocate(1, sizeof *timeline->entries), .count = 1, .last_id = 1};
    timeline->entries[0] = (ka_step_entry){.id = 1, .end_ns = INT64_MAX, .counted = true};
}

void ka_timeline_free(ka_timeline *timeline)
{
    for (size_t i = 0; i < timeline->count; i++)
        free(timeline->entries[i].label);
    free(timeline->entries);
}

const ka_step_entry *ka_timeline_at(const ka_timeline *timeline, int64_t time_ns)
{
    size_t low = timeline->first_live, high = timeline->count - 1;
    while (low < high && timeline->entries[high].start_ns > time_ns) {
        size_t middle = (low + high + 1) / 2;
        if (timeline->entries[middle].start_ns > time_ns)
            high = middle - 1;
        else
            low = middle;
    }
    return &timeline->entries[high];
}

size_t ka_timeline_reached(const ka_timeline *timeline, int64_t clock_ns)
{
    size_t reached = timeline->current;
    /* A mark that is set now lies up to a millisecond after the latest event. */
    while (reached + 1 < timeline->count && timeline->entries[reached].end_ns - KA_NS_PER_MS <= clock_ns)
        reached++;
    return reached;
}

ka_step_entry *ka_timeline_find(const ka_timeline *timeline, uint32_t id)
{
    /* The one that is wanted is mostly not yet closed. */
    for (size_t i = 0; i < timeline->count; i++) {
        size_t at = timeline->unclosed + i;
        ka_step_entry *entry = &timeline->entries[at < timeline->count ? at : timeline->count - 1 - i];
        if (entry->id == id)
            return entry;
    }
    return NULL;
}

static void forget_oldest(ka_timeline *timeline)
{
    size_t gone = timeline->count / 2 < timeline->unclosed ? timeline->count / 2 : timeline->unclosed;
    for (size_t i = 0; i < gone; i++)
        free(timeline->entries[i].label);
    timeline->count -= gone;
    memmove(timeline->entries, timeline->entries + gone, timeline->count * sizeof *timeline->entries);
    timeline->first_live -= gone < timeline->first_live ? gone : timeline->first_live;
    timeline->unclosed -= gone;
    timeline->current -= gone;
}

static ka_step_entry *make_room(ka_timeline *timeline, size_t at)
{
    timeline->entries = ka_resize(timeline->entries, timeline->count + 1, sizeof *timeline->entries);
    ka_step_entry *entry = &timeline->entries[at];
    memmove(entry + 1, entry, (timeline->count++ - at) * sizeof *entry);
    return entry;
}

/* The label of the step that a pause interrupted; or NULL. */
static const char *label_before_pause(const ka_timeline *timeline, size_t at)
{
    while (at > 0 && timeline->entries[at].label && strcmp(timeline->entries[at].label, "PAUSE") == 0)
        at--;
    return timeline->entries[at].label;
}

ka_step_entry *ka_timeline_insert(ka_timeline *timeline, int64_t start_ns, int64_t mark_ns, const char *label,
                                  bool is_state)
{
    if (timeline->count >= MAX_ENTRIES)
        forget_oldest(timeline);
    size_t before = ka_timeline_index(timeline, ka_timeline_at(timeline, start_ns));
    const char *resumed = strcmp(label, "UNPAUSE") == 0 ? label_before_pause(timeline, before) : NULL;
    label = resumed ? resumed : label;
    ka_step_entry *entry = make_room(timeline, before + 1), *previous = entry - 1;
    /* Only the next state ends a state that leaves its pulses out. After STOP, none may ever come. */
    bool held = is_state ? ka_label_is_gap(label) && strcmp(label, "STOP") != 0 : previous->held;
    *entry = (ka_step_entry){.id = ++timeline->last_id,
                             .epoch = previous->epoch,
                             .start_ns = start_ns,
                             .mark_ns = mark_ns,
                             .end_ns = previous->end_ns,
                             .label = ka_copy_text(label),
                             .counted = !held && !ka_label_is_gap(label),
                             .held = held};
    previous->end_ns = start_ns;
    timeline->current += before < timeline->current;
    timeline->unclosed += before < timeline->unclosed;
    return entry;
}

void ka_timeline_restore(ka_timeline *timeline, const ka_step_entry *stored)
{
    bool first = timeline->last_id == 1 && timeline->entries->end_ns == INT64_MAX && timeline->count == 1;
    if (first)
        timeline->count = 0;
    else if (timeline->count >= MAX_ENTRIES)
        forget_oldest(timeline);
    size_t at = timeline->count;
    ka_step_entry *entry = make_room(timeline, at);
    *entry = *stored;
    entry->label = stored->label ? ka_copy_text(stored->label) : NULL;
    timeline->last_id = stored->id > timeline->last_id ? stored->id : timeline->last_id;
    if (at > 0 && entry[-1].epoch != entry->epoch)
        timeline->first_live = timeline->current = at;
    if (at > 0 && entry[-1].closed)
        timeline->unclosed = timeline->current = at;
}

/* A process that was killed may have stored a step, and not its neighbour. */
void ka_timeline_mend(ka_timeline *timeline)
{
    for (size_t i = timeline->first_live; i + 1 < timeline->count; i++)
        timeline->entries[i].end_ns = timeline->entries[i + 1].start_ns;
    for (size_t i = timeline->unclosed; i < timeline->count; i++)
        timeline->entries[i].closed = false;
    timeline->entries[timeline->count - 1].end_ns = INT64_MAX;
}

void ka_timeline_rewind(ka_timeline *timeline)
{
    timeline->first_live = timeline->current;
    timeline->entries[timeline->current].start_ns = 1;
    for (size_t i = timeline->current; i < timeline->count; i++)
        timeline->entries[i].epoch++;
}

const ka_step_entry *ka_timeline_neighbour(const ka_timeline *timeline, const ka_step_entry *entry, int side,
                                           size_t last)
{
    while (side < 0 ? entry > timeline->entries : entry < timeline->entries + last) {
        entry += side;
        if (entry->counted && !entry->empty)
            return entry;
    }
    return NULL;
}
