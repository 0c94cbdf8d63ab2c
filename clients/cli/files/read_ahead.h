/* A file's events, read on a thread of their own while the caller works on the earlier ones. */
#ifndef KA_READ_AHEAD_H
#define KA_READ_AHEAD_H

#include "proto/files/event_file.h"

typedef struct ka_read_ahead ka_read_ahead;

/* The file is the thread's until ka_read_ahead_stop. It must not be followed, nor give whole records.
 * Returns NULL if no thread can be started. */
ka_read_ahead *ka_read_ahead_start(ka_event_file *file);

/* As ka_event_file_next. */
ka_read_status ka_read_ahead_next(ka_read_ahead *ahead, ka_file_event *event, ka_error *error);

/* NULL is allowed. */
void ka_read_ahead_stop(ka_read_ahead *ahead);

#endif
