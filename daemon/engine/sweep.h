/* The periodic sweep, which fits every changed channel, and then the array as a whole. */
#ifndef KA_SWEEP_H
#define KA_SWEEP_H

#include "engine/state.h"

typedef struct ka_sweeper ka_sweeper;

ka_sweeper *ka_sweeper_new(ka_engine *engine);

/* Call it after ka_workers_destroy. The loop's next turn frees it. */
void ka_sweeper_destroy(ka_sweeper *sweeper);

/* Follow the `interval` setting. */
void ka_sweeper_retime(ka_sweeper *sweeper);

/* Something other than an event has changed a channel; the next sweep refits it. */
void ka_sweeper_note_change(ka_sweeper *sweeper);

/* Sweep as soon as possible, because a command or a silent source has outdated the results. */
void ka_sweeper_hurry(ka_sweeper *sweeper);

/* Whether such a sweep has yet to finish. The host's `swept` is called when it does. */
bool ka_sweeper_is_hurrying(const ka_sweeper *sweeper);

/* Have the workers simulate what the debiaser has been asked for, when they have nothing else to do. */
void ka_sweeper_debias(ka_sweeper *sweeper);

/* Whether most channels' results have been waiting for their calibrations for some seconds. */
bool ka_sweeper_lacks_calibrations(const ka_sweeper *sweeper);

#endif
