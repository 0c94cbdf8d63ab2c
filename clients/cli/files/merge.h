/* The events of many files, in order of time. */
#ifndef KA_MERGE_H
#define KA_MERGE_H

#include "clients/cli/files/input.h"
#include "clients/cli/files/stream.h"

typedef struct ka_merge ka_merge;

/* Open every file and read its first event. The arguments must outlive the merge. Returns NULL with the
 * error. */
ka_merge *ka_merge_new(char *const *paths, size_t count, const ka_input *input, const ka_stream_idle *idle,
                       ka_error *error);

/* Prints each file's notes, unless it has done so already. */
void ka_merge_destroy(ka_merge *merge);

/* The next event, with the file that it is from. When following, KA_READ_END means none for now. */
ka_read_status ka_merge_next(ka_merge *merge, ka_file_event *event, const ka_event_file **file,
                             ka_error *error);

/* What the file at `index` holds; NULL for one that is followed and has no header yet. */
const ka_event_file_info *ka_merge_about(const ka_merge *merge, size_t index);

#endif
