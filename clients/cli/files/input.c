#include "clients/cli/files/input.h"

#include <string.h>

bool ka_read_file_height(const ka_flag *flag, const char *text, ka_error *error)
{
    *(const char **)flag->target = text;
    return ka_event_file_knows_height(text) ||
           ka_fail(error,
                   "\"%.60s\" is none of auto, energy, filt_value, pulse_height, own_filter, pulse_rms, "
                   "pulse_average, peak_value",
                   text);
}

bool ka_input_wants(const ka_input *input, uint32_t channel)
{
    return input->channels.count == 0 || ka_channel_list_has(&input->channels, channel);
}

size_t ka_input_drop_state_files(char **paths, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (!ka_is_states_path(paths[i]))
            paths[kept++] = paths[i];
    }
    return kept;
}

void ka_input_tell_notes(const ka_event_file *file)
{
    ka_buffer notes = {0};
    ka_event_file_notes(file, &notes);
    for (char *rest = notes.data; rest && *rest;)
        ka_note("%s", strsep(&rest, "\n"));
    ka_buffer_free(&notes);
}
