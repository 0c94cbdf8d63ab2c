/* Each channel's counts in the step that it is in, and its move into the next.
 *
 * Nothing is counted twice as events arrive. A step's energies are the window's, with what `carried` adds for
 * the slices that have expired and takes off for those of earlier steps. A step's pulses are those in the
 * log, each under the calibration of its gain; only those that the log must let go are sealed into `carried`.
 */
#ifndef KA_OPEN_STEP_H
#define KA_OPEN_STEP_H

#include "channel/array.h"
#include "channel/step_histogram.h"

/* A channel's part of a step that has not closed, so far. For an entry with the id 0, or one that has closed
 * before, it has those events of the span that are still kept. It changes nothing. Free the part's buffers.
 */
ka_step_part ka_channel_step_part(const ka_channel *channel, const ka_binning *binning,
                                  const ka_step_entry *entry);

/* The step has taken the channel's part. */
void ka_array_close_step(ka_array *array, ka_channel *channel, const ka_step_entry *entry);

/* Set aside its parts of the steps that have ended, as must be done before its counts are changed. */
void ka_array_leave_ended(ka_array *array, ka_channel *channel);

/* Whether the channel still has its events from this time on. */
bool ka_channel_reaches_back(const ka_channel *channel, int64_t time_ns);

/* The timeline has a new entry. */
void ka_array_follow_timeline(ka_array *array);

/* Count energies that may lie outside the channel's step. */
void ka_array_add_across_steps(ka_array *array, ka_channel *channel, const ka_energy *events, size_t count,
                               uint64_t fates[KA_FATE_COUNT]);

ka_fate ka_array_add_pulse(ka_array *array, ka_channel *channel, const ka_pulse *pulse);

/* What ka_array_resume_step needs of its counts in its step. It spares energies their widened bins, which
 * take a pass over the log. */
ka_step_histogram ka_channel_step_to_resume(const ka_channel *channel, const ka_binning *binning);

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
