/* Self-calibration on the workers: when each channel learns, and applying the result. */
#ifndef KA_LEARNING_H
#define KA_LEARNING_H

#include "channel/learning_queue.h"
#include "engine/state.h"

typedef struct ka_learning ka_learning;

ka_learning *ka_learning_new(ka_engine *engine);

/* Call it after ka_workers_destroy. The loop's next turn frees it. */
void ka_learning_destroy(ka_learning *learning);

/* Call a few times a second: it queues channels that have waited long, or whose source has paused. */
void ka_learning_tick(ka_learning *learning);

/* Whether a channel's source has paused, so that the pulses at hand may be the last. */
bool ka_learning_has_paused(const ka_channel *channel);

/* What the settings and the other channels say of the sources. It points to `line`. */
ka_learn_options ka_learning_options(ka_learning *learning, const ka_line *line);

/* Learn for one channel ahead of the queue, then call `done`. */
void ka_learning_now(ka_learning *learning, ka_channel *channel, void (*done)(void *context), void *context);

#endif
