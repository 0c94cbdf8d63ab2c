#include "source/dastard_triggers.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdlib.h>

#define MEMORY 0.95 /* of one report at the next, which comes a second later */
/* Records leave in blocks of 50 ms, so up to a block of them is counted with the wrong report. */
#define MOST_EXCESS 0.1
/* Channels of one block share a clock, so their times for one frame differ only by rounding. */
#define SAME_TIME_NS 1e6

/* Room for a block's triggers, with few sharing a place, at up to some 100,000 a second. */
enum { RECENT_BITS = 16 };

struct ka_recent_record {
    int64_t frame, time_ns;
    float size;
    uint16_t index;
};

void ka_trigger_watch_restart(ka_trigger_watch *watch)
{
    *watch = (ka_trigger_watch){.recent = watch->recent};
}

void ka_trigger_watch_free(ka_trigger_watch *watch)
{
    free(watch->recent);
    *watch = (ka_trigger_watch){0};
}

/* The first report may count records from before the subscription. */
static bool heard_all_of(const ka_trigger_watch *watch, int64_t span_ns)
{
    return watch->first_ns &&
           fabs(((double)watch->last_ns - (double)watch->first_ns) / (double)span_ns - 1) < 0.02;
}

void ka_trigger_watch_report(ka_trigger_watch *watch, const ka_triggers *triggers, bool maybe_old)
{
    if (maybe_old && !watch->aligned && !heard_all_of(watch, triggers->span_ns + 1))
        return;
    watch->reported += triggers->records;
    watch->reported_span_ns = triggers->span_ns + 1;
}

/* While the queue fills or empties, what is read says nothing of what was sent. */
static void settle(ka_trigger_watch *watch, bool behind)
{
    if (!watch->reported_span_ns)
        return;
    if (behind == watch->behind && (watch->aligned || heard_all_of(watch, watch->reported_span_ns))) {
        watch->expected = watch->expected * MEMORY + watch->reported;
        watch->arrived = watch->arrived * MEMORY + (double)watch->counted;
    }
    watch->aligned = true;
    watch->behind = behind;
    watch->counted = 0;
    watch->reported = 0;
    watch->reported_span_ns = 0;
}

void ka_trigger_watch_settle(ka_trigger_watch *watch)
{
    settle(watch, false);
}

void ka_trigger_watch_settle_behind(ka_trigger_watch *watch)
{
    settle(watch, true);
}

bool ka_trigger_watch_has_excess(const ka_trigger_watch *watch)
{
    return watch->arrived > watch->expected * (1 + MOST_EXCESS) + sqrt(watch->arrived);
}

double ka_trigger_watch_loss(const ka_trigger_watch *watch)
{
    return watch->expected > 0 && !ka_trigger_watch_has_excess(watch)
               ? fmax(0, 1 - watch->arrived / watch->expected)
               : NAN;
}

bool ka_trigger_watch_is_secondary(ka_trigger_watch *watch, const ka_triggers *triggers, uint16_t index,
                                   int64_t frame, int64_t time_ns, float size)
{
    if (!triggers->link_count)
        return false;
    if (!watch->recent)
        watch->recent = ka_allocate((size_t)1 << RECENT_BITS, sizeof *watch->recent);
    struct ka_recent_record *largest =
        &watch->recent[(uint64_t)frame * UINT64_C(0x9e3779b97f4a7c15) >> (64 - RECENT_BITS)];
    if (largest->frame == frame && fabs((double)largest->time_ns - (double)time_ns) < SAME_TIME_NS &&
        size < largest->size)
        return ka_triggers_are_linked(triggers, largest->index, index);
    *largest = (struct ka_recent_record){frame, time_ns, size, index};
    return false;
}
