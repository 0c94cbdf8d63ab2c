/* Steps end as the clock passes the next mark, and close in a later round, once late events have had their
 * time and every pulse in them has been seen. Their results then go to the host. */
#ifndef KA_ENGINE_STEP_CLOSING_H
#define KA_ENGINE_STEP_CLOSING_H

#include "engine/state.h"

/* Give the host an entry of the timeline, without results. */
void ka_steps_store_entry(const ka_engine *engine, const ka_step_entry *entry);

/* Move the timeline on to the step that the sources' clock is in. */
void ka_steps_follow_clock(ka_engine *engine);

/* Begin to close the next step. Returns false if none may close in this round. */
bool ka_steps_close_next(ka_engine *engine);

/* Ask for a round that closes every step that has ended. Returns false if there are none. */
bool ka_steps_close_ended(ka_engine *engine);

#endif
