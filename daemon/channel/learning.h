/* When a channel of pulse heights learns its calibration, and what it does with the answer. Nothing here
 * depends on the wall clock or on a request. */
#ifndef KA_CHANNEL_LEARNING_H
#define KA_CHANNEL_LEARNING_H

#include "channel/array.h"

/* What the array's channels together tell each one that learns. */
typedef struct {
    ka_learn_options options; /* with the votes on the element, and no marks */
    ka_element_consensus consensus;
    int64_t changed_mark_ns; /* a mark at which every channel is taken to have changed; or 0 */
} ka_array_evidence;

/* `options` has the line and what is expected. Sort the array first. */
ka_array_evidence ka_array_weigh_evidence(const ka_array *array, const ka_learn_options *options);

/* Whether it has pulses from before a time of its source's clock that its calibration has not seen. */
bool ka_channel_has_unseen(const ka_channel *channel, int64_t before_ns);

/* Leave out its next pulses until it has learned, if its drift or the other channels speak against them. */
void ka_array_raise_doubts(const ka_array *array, ka_channel *channel, const ka_array_evidence *evidence);

/* How soon it must learn. With `finish`, all pulses so far must be seen now. */
ka_urgency ka_array_urgency(const ka_array *array, const ka_channel *channel,
                            const ka_array_evidence *evidence, bool finish);

/* Whether it has something to learn that would show. A calibration from a full log hardly changes. */
bool ka_array_wants_preview(const ka_array *array, const ka_channel *channel,
                            const ka_array_evidence *evidence);

/* How many pulses learning would go through. */
uint64_t ka_channel_learning_size(const ka_channel *channel);

/* A plain value. */
typedef struct {
    ka_calibration calibration;
    ka_calibration earlier[KA_KEPT_GAINS]; /* of gains that have ended among the pulses, the last first */
    size_t earlier_count;
    int64_t mark_ns; /* the latest that it was told of, or 0 */
    ka_element_consensus consensus;
    bool identified_afresh;
} ka_learned;

/* Learn from the channel's log. It changes nothing, so a worker may call it. */
void ka_array_learn(const ka_array *array, const ka_channel *channel, const ka_array_evidence *evidence,
                    ka_learner *learner, ka_learned *learned);

/* Count the channel's pulses under what was learned from them. Returns whether its gain has stepped. */
bool ka_channel_take_learned(ka_channel *channel, const ka_binning *binning, const ka_learned *learned);

/* The same, but only for show: ka_channel_end_preview leaves no trace of it, and must come before any other
 * change. Returns false, with nothing changed, if that could not be undone. */
bool ka_channel_preview(ka_channel *channel, const ka_binning *binning, const ka_learned *learned);
void ka_channel_end_preview(ka_channel *channel, const ka_binning *binning);

/* Have it learn at the next round, keeping its calibration meanwhile. With `identify_afresh`, its line is
 * identified again as soon as the pulses are enough for that. */
void ka_channel_reconsider(ka_channel *channel, bool identify_afresh);

/* Its unjudged gain step is worth an alert of its own, or is not. */
void ka_channel_judge_gain_step(ka_channel *channel, bool alert);

#endif
