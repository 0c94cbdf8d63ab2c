/* Each channel's counts in the step that it is in, and its cut into the next.
 *
 * Nothing is counted twice as events arrive. A step's energies are the window's, with what `carried` adds for
 * the slices that have expired and takes off for those of earlier steps. A step's pulses are those in the
 * log, which stay uncounted until the step has its own calibration; only those that the log must let go are
 * counted into `carried`. */
#ifndef KA_OPEN_STEP_H
#define KA_OPEN_STEP_H

#include "channel/array.h"
#include "channel/step_histogram.h"

/* Take one of a step's cuts; NULL if there is none. */
ka_step_cut *ka_array_take_cut(ka_array *array, uint32_t step);

/* Cut a channel's steps off until it is in the timeline's entry `index`, if it is in an earlier one. */
void ka_array_cut_to(ka_array *array, ka_channel *channel, size_t index);

/* The same for all the steps that have ended, as must be done before its counts are changed. */
void ka_array_cut_ended(ka_array *array, ka_channel *channel);

/* A cut of any span, from the events that the channel still has. */
ka_step_cut *ka_array_cut_span(const ka_array *array, const ka_channel *channel, int64_t from_ns,
                               int64_t to_ns);

/* Whether the channel still has its events from this time on. */
bool ka_channel_reaches_back(const ka_channel *channel, int64_t time_ns);

/* The timeline has a new entry. */
void ka_array_follow_timeline(ka_array *array);

/* Count energies that may lie outside the channel's step. */
void ka_array_add_across_steps(ka_array *array, ka_channel *channel, const ka_energy *events, size_t count,
                               uint64_t fates[KA_FATE_COUNT]);

/* Count one pulse, and queue the channel if it is due to learn. */
ka_fate ka_array_add_pulse(ka_array *array, ka_channel *channel, const ka_pulse *pulse);

/* All that a channel has counted in its step so far. */
ka_step_histogram ka_channel_step_histogram(const ka_channel *channel, const ka_binning *binning);

/* As much of that as ka_array_resume_step uses. It spares energies their widened bins, which take a pass over
 * the log. */
ka_step_histogram ka_channel_step_to_resume(const ka_channel *channel, const ka_binning *binning);

/* All of it, as a cut. */
ka_step_cut *ka_channel_cut_so_far(const ka_channel *channel, const ka_binning *binning);

/* Make these the counts of a channel of energies in its step; or with NULL, those that its window has. */
void ka_channel_carry_energies(ka_channel *channel, const ka_binning *binning,
                               const ka_step_histogram *counts);

/* Put a channel into a step with the counts that it had there, which are more than it now has singly. With
 * NULL for them, it has those of its window. */
void ka_array_resume_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry,
                          const ka_step_histogram *counts);

/* Begin on another clock, with an empty window. The step keeps its counts, and the channel its calibration.
 */
void ka_array_restart_channel(ka_array *array, ka_channel *channel);

#endif
