/* When a channel of pulse heights learns its calibration, and what it does with the answer. */
#ifndef KA_CHANNEL_LEARNING_QUEUE_H
#define KA_CHANNEL_LEARNING_QUEUE_H

#include "channel/array.h"

/* Whether a channel has pulses that its calibration has not seen. */
static inline bool ka_channel_has_new_pulses(const ka_channel *channel)
{
    return channel->pulses && channel->pulses->log.total > channel->pulses->learned_at;
}

/* Whether its gain was drifting so fast when it last learned that the pulses since would blur its line. */
bool ka_channel_has_drifted(const ka_channel *channel);

/* Whether that is so, or its line seems to have moved since. */
bool ka_channel_is_alarmed(const ka_channel *channel);

/* Whether that is so, or its calibration is far behind its pulses: a fit now might mislead. */
bool ka_channel_is_behind(const ka_channel *channel);

/* Whether a channel with new pulses has gone so long without learning that its gain may have drifted. */
bool ka_channel_is_overdue(const ka_channel *channel);

/* Whether it has gone past a mark that its learning has not looked at. */
bool ka_array_has_passed_mark(const ka_array *array, const ka_channel *channel);

/* Give the options the latest marks that the channel has passed. */
void ka_array_list_marks(const ka_array *array, const ka_channel *channel, ka_learn_options *options);

/* Take the next channel that should learn off the array's queue; NULL if there is none. */
ka_channel *ka_array_next_due(ka_array *array);

/* What a worker has learned from a channel's pulses. */
typedef struct {
    uint64_t total;  /* of the channel's log, when the pulses were copied */
    int64_t last_ns; /* the channel's time then */
    bool queued;     /* the channel came from ka_array_next_due */
    ka_calibration calibration;
    int64_t mark_ns;       /* the latest that it was told of, or 0 */
    bool answers_question; /* the line was identified afresh */
} ka_learned;

typedef enum { KA_LEARNED_NOTHING_NEW, KA_LEARNED_CALIBRATION, KA_LEARNED_GAIN_STEP } ka_learning_outcome;

/* Take the calibration unless the channel has a newer one, and queue the channel again if it is due. */
ka_learning_outcome ka_array_take_learned(ka_array *array, ka_channel *channel, const ka_learned *learned);

/* Have it learn again from the pulses that it has, keeping its calibration meanwhile. */
void ka_array_reconsider(ka_array *array, ka_channel *channel);

/* The same, but with its line identified afresh as soon as the pulses are enough for that. */
void ka_array_question(ka_array *array, ka_channel *channel);

/* Its unjudged gain step is worth an alert of its own, or is not. */
void ka_channel_judge_gain_step(ka_channel *channel, bool alert);

#endif
