/* Which of a file's events are wanted, by the experiment's states. */
#ifndef KA_STATE_CHOICE_H
#define KA_STATE_CHOICE_H

#include "proto/files/event_file.h"
#include "proto/files/state_file.h"

#include <sys/types.h>

/* All zeros keeps everything. */
typedef struct {
    const char *wanted; /* labels with commas between them, or "all"; NULL for all but IGNORE */
    char *path;         /* of the state file; NULL if there can be none */
    off_t size;         /* when it was last read */
    bool follow;
    ka_states states;
    uint64_t ignored;
} ka_state_choice;

/* Read the states that go with a file of events. Unless they are `needed` or some are `wanted`, there may be
 * none, and a damaged state file is only told of. Returns false with the error. Close it either way. */
bool ka_state_choice_open(ka_state_choice *choice, const char *event_path, const ka_event_file_info *info,
                          const char *wanted, bool needed, bool follow, ka_error *error);
void ka_state_choice_close(ka_state_choice *choice);

/* Read a state file that is followed again, if it has grown. */
void ka_state_choice_refresh(ka_state_choice *choice);

bool ka_state_choice_wants(const ka_state_choice *choice, int64_t time_ns);

/* The same for an event, which is counted if it is left out unasked. */
bool ka_state_choice_takes(ka_state_choice *choice, int64_t time_ns);

/* One note for all the files that have been closed, if IGNORE took any of their events. */
void ka_tell_ignored_events(void);

#endif
