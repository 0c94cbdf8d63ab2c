/* Holds the records that arrive from a DASTARD against its triggers: how many are lost, and which are only
 * another detector's secondaries. */
#ifndef KA_SOURCE_DASTARD_TRIGGERS_H
#define KA_SOURCE_DASTARD_TRIGGERS_H

#include "proto/dastard/triggers.h"

/* All zeros has seen nothing. */
typedef struct {
    double expected, arrived;  /* over the recent reports, fading with each */
    double reported;           /* in reports that wait to be compared */
    int64_t reported_span_ns;  /* their time; never 0 while one waits */
    uint64_t counted;          /* records since the last comparison */
    int64_t first_ns, last_ns; /* of those since the restart, or 0 */
    bool aligned;              /* `counted` began at the end of a report */
    bool behind;               /* the last comparison was made while records waited */
    struct ka_recent_record *recent;
} ka_trigger_watch;

/* Forget the loss so far: the stream has been broken, or its coupling has changed. */
void ka_trigger_watch_restart(ka_trigger_watch *watch);
void ka_trigger_watch_free(ka_trigger_watch *watch);

/* A record has arrived, on any channel. */
static inline void ka_trigger_watch_count(ka_trigger_watch *watch, int64_t time_ns)
{
    watch->counted++;
    watch->first_ns = watch->first_ns ? watch->first_ns : time_ns;
    watch->last_ns = time_ns;
}

/* A new TRIGGERRATE has come. If `maybe_old`, it may have been made at any time before. */
void ka_trigger_watch_report(ka_trigger_watch *watch, const ka_triggers *triggers, bool maybe_old);

/* Call it when no records wait to be read, so that those sent before the reports have been counted. */
void ka_trigger_watch_settle(ka_trigger_watch *watch);

/* Call it instead, now and then, while records never cease to wait. Once the queue is full, as many leave it
 * as the publisher could put in. */
void ka_trigger_watch_settle_behind(ka_trigger_watch *watch);

/* The share of recent records that did not arrive; NaN if it cannot be known. */
double ka_trigger_watch_loss(const ka_trigger_watch *watch);

/* Whether that is because more arrive than the triggers explain. */
bool ka_trigger_watch_has_excess(const ka_trigger_watch *watch);

/* Give it every detector's record, with any measure of its pulse's `size`. Returns true if a larger one has
 * come at the same frame from a detector that triggers this one. */
bool ka_trigger_watch_is_secondary(ka_trigger_watch *watch, const ka_triggers *triggers, uint16_t index,
                                   int64_t frame, int64_t time_ns, float size);

#endif
