/* The periodic pass that fits every changed channel, and then the array as a whole. */
#ifndef KA_SWEEP_H
#define KA_SWEEP_H

#include "daemon.h"

typedef struct ka_sweeper ka_sweeper;

typedef struct {
    uint64_t sweeps, skipped, fits;
    double last_s;
    bool under_way;
} ka_sweep_counts;

ka_sweeper *ka_sweeper_new(ka_daemon *daemon);

/* Call it after ka_workers_destroy. The loop's next turn frees it. */
void ka_sweeper_destroy(ka_sweeper *sweeper);

/* Follow the `interval` setting. */
void ka_sweeper_retime(ka_sweeper *sweeper);

/* Something other than an event has changed a channel; the next sweep will see to it. */
void ka_sweeper_note_change(ka_sweeper *sweeper);

/* The latest results have been outdated by a command or a silence: sweep as soon as possible. */
void ka_sweeper_hurry(ka_sweeper *sweeper);

/* Whether such a sweep has yet to finish. ka_calls_resume is called when it does. */
bool ka_sweeper_is_hurrying(const ka_sweeper *sweeper);

/* Have the workers simulate what the debiaser has been asked for, when they have nothing else to do. */
void ka_sweeper_debias(ka_sweeper *sweeper);

ka_sweep_counts ka_sweeper_counts(const ka_sweeper *sweeper);

#endif
