/* Self-calibration on the workers: for good in a round, and as a preview while the sources rest. */
#ifndef KA_ENGINE_LEARNING_H
#define KA_ENGINE_LEARNING_H

#include "engine/state.h"

/* Have the channels learn that are due in this round. */
void ka_learning_round(ka_engine *engine);

/* Preview the next few channels that have something to learn. Returns false if there are no more. */
bool ka_learning_preview(ka_engine *engine);

/* Take back one preview. Returns false if there are none. */
bool ka_learning_end_preview(ka_engine *engine);

#endif
