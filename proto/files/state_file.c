#include "proto/files/state_file.h"

#include "proto/base/text.h"
#include "proto/files/off.h"

#include <stdlib.h>
#include <string.h>

static const char suffix[] = "_experiment_state.txt";

char *ka_states_path(const char *event_path)
{
    uint32_t channel;
    const char *end = ka_channel_in_name(event_path, &channel);
    const char *dot = strrchr(event_path, '.');
    if (!end && dot && !strchr(dot, '/'))
        end = dot;
    ka_buffer path = {0};
    if (end)
        ka_buffer_printf(&path, "%.*s%s", (int)(end - event_path), event_path, suffix);
    return path.data;
}

bool ka_is_states_path(const char *path)
{
    size_t size = strlen(path);
    return size >= strlen(suffix) && strcmp(path + size - strlen(suffix), suffix) == 0;
}

/* How many states begin at or before the time. */
static size_t count_until(const ka_states *states, int64_t time_ns)
{
    size_t low = 0, high = states->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (states->items[middle].time_ns <= time_ns)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool add_line(ka_states *states, ka_text_file *file, char *line, ka_error *error)
{
    char *comma = strchr(line, ',');
    uint64_t time_ns;
    if (comma)
        *comma = '\0';
    if (!comma || !ka_text_to_unsigned(line, INT64_MAX, &time_ns))
        return ka_fail(error, "not a time in Unix ns, a comma and a label");
    if (states->count == KA_MAX_STATES)
        return ka_fail(error, "more than %d states", KA_MAX_STATES);
    if ((states->count & (states->count - 1)) == 0)
        states->items = ka_resize(states->items, 2 * states->count, sizeof *states->items);
    size_t at = count_until(states, (int64_t)time_ns);
    memmove(states->items + at + 1, states->items + at, (states->count++ - at) * sizeof *states->items);
    states->items[at] = (ka_state){(int64_t)time_ns, ka_copy_text(ka_text_trim(comma + 1))};
    ka_text_file_keep(file, states->items[at].label);
    return true;
}

bool ka_states_add(ka_states *states, ka_text_file *file, ka_error *error)
{
    char *line;
    ka_read_status status;
    while ((status = ka_text_file_next(file, &line, error)) == KA_READ_OK) {
        line = ka_text_trim(line);
        if (*line && *line != '#' && !add_line(states, file, line, error)) {
            ka_text_file_blame(file, error);
            break;
        }
    }
    ka_text_file_destroy(file);
    return status == KA_READ_END;
}

void ka_states_free(ka_states *states)
{
    for (size_t i = 0; i < states->count; i++)
        free(states->items[i].label);
    free(states->items);
    *states = (ka_states){0};
}

const ka_state *ka_states_at(const ka_states *states, int64_t time_ns)
{
    size_t count = count_until(states, time_ns);
    return count ? &states->items[count - 1] : NULL;
}
