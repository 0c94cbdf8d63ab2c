/* What happens at points of the events' time: windows move on, channels learn, steps close, and history and
 * alerts advance. Nothing here reads the wall clock, but to stamp an alert. */
#ifndef KA_ENGINE_ROUNDS_H
#define KA_ENGINE_ROUNDS_H

#include "engine/state.h"

/* Begin the round that is due, or go on with the one under way. */
void ka_round_advance(ka_engine *engine);

#endif
