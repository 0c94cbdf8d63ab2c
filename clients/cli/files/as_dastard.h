/* Recorded pulses, sent as DASTARD would have sent them: summaries, records, channel names and state labels.
 */
#ifndef KA_AS_DASTARD_H
#define KA_AS_DASTARD_H

#include "clients/cli/files/merge.h"
#include "clients/cli/sim/publish.h"

typedef struct ka_as_dastard ka_as_dastard;

/* Find the files' channels, which DASTARD names before any pulse, and the state files beside them.
 * The arguments must outlive it. Returns NULL with the error. */
ka_as_dastard *ka_as_dastard_new(const ka_merge *merge, char *const *paths, size_t count,
                                 const ka_input *input, ka_error *error);
void ka_as_dastard_destroy(ka_as_dastard *dastard);

const ka_dastard_array *ka_as_dastard_array(const ka_as_dastard *dastard);

/* Returns false, with the error, for a pulse that has no place in the array, or if interrupted. */
bool ka_as_dastard_send(ka_as_dastard *dastard, ka_publisher *publisher, const ka_file_event *pulse,
                        const ka_event_file *file, ka_error *error);

#endif
