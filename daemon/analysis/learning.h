/* Self-calibration on the workers: when each channel learns, and what follows from it. */
#ifndef KA_LEARNING_H
#define KA_LEARNING_H

#include "daemon.h"

typedef struct ka_learning ka_learning;

ka_learning *ka_learning_new(ka_daemon *daemon);

/* Call it after ka_workers_destroy. The loop's next turn frees it. */
void ka_learning_destroy(ka_learning *learning);

/* Call a few times a second: it queues channels that have waited long, or whose source has paused. */
void ka_learning_tick(ka_learning *learning);

/* Whether a channel has pulses that its calibration has not seen. */
static inline bool ka_learning_has_news(const ka_channel *channel)
{
    return channel->pulses && channel->pulses->log.total > channel->pulses->learned_at;
}

/* Whether its line seems to have moved since then. */
bool ka_learning_is_alarmed(const ka_channel *channel);

/* Whether that is so, or its calibration is far behind its pulses: a fit now might mislead. */
bool ka_learning_is_behind(const ka_channel *channel);

/* Whether its source has paused, so that the pulses at hand may be the last. */
bool ka_learning_has_paused(const ka_channel *channel);

/* Learn for one channel ahead of the queue, then call `done`. */
void ka_learning_now(ka_learning *learning, ka_channel *channel, void (*done)(void *context), void *context);

/* How many calibrations have been worked out. */
uint64_t ka_learning_count(const ka_learning *learning);

#endif
