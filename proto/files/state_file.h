/* DASTARD's RUN_experiment_state.txt: a line of "Unix ns, label" for each change of state. */
#ifndef KA_STATE_FILE_H
#define KA_STATE_FILE_H

#include "proto/files/text_file.h"

enum { KA_MAX_STATES = 1 << 20 };

typedef struct {
    int64_t time_ns;
    char *label;
} ka_state;

/* All zeros is none. */
typedef struct {
    size_t count;
    ka_state *items; /* in order of time */
} ka_states;

/* The path of the state file that goes with RUN_chanN.off or RUN.csv, to be freed; NULL for a name of another
 * form. */
char *ka_states_path(const char *event_path);

/* Whether the path is that of a state file. */
bool ka_is_states_path(const char *path);

/* Add a file's states, and destroy it. Returns false, with the file, the line and the cause. */
bool ka_states_add(ka_states *states, ka_text_file *file, ka_error *error);
void ka_states_free(ka_states *states);

/* The state at a time, or NULL before the first. */
const ka_state *ka_states_at(const ka_states *states, int64_t time_ns);

#endif
