/* How `fit` and `replay` take their files: the flags that they share, and what they say of each file. */
#ifndef KA_INPUT_H
#define KA_INPUT_H

#include "clients/cli/base/cli.h"
#include "proto/files/event_file.h"
#include "proto/files/state_file.h"

typedef struct {
    ka_event_file_options options;
    ka_channel_list channels; /* empty: all */
    const char *states;       /* as ka_state_choice's `wanted` */
} ka_input;

ka_flag_reader ka_read_file_height; /* const char * */

// clang-format off
#define KA_INPUT_FLAGS(input)                                                                             \
    KA_FLAG("channels", "LIST", ka_read_channels, &(input)->channels, "only these, such as 1,5,10-20"),   \
    KA_FLAG("state", "LABEL,...", ka_read_text, &(input)->states,                                         \
            "only events in these experiment states, or all (all but IGNORE)"),                           \
    KA_FLAG("height", "COLUMN", ka_read_file_height, &(input)->options.height,                            \
            "use energy, filt_value, pulse_height or pulse_rms (the first there is)"),                    \
    KA_FLAG("columns", "NAME,...", ka_read_text, &(input)->options.columns,                               \
            "name a table's columns, such as time,channel,energy_kev")
// clang-format on

bool ka_input_wants(const ka_input *input, uint32_t channel);

/* Take the state files out of a list of paths, since a pattern such as run0006_* brings them in and they are
 * found by name anyway. Returns how many paths are left. */
size_t ka_input_drop_state_files(char **paths, size_t count);

/* Print what the reader has passed over. */
void ka_input_tell_notes(const ka_event_file *file);

#endif
