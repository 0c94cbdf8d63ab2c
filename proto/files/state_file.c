#include "proto/files/state_file.h"

#include "proto/base/text.h"
#include "proto/files/csv_field.h"
#include "proto/files/off.h"
#include "proto/files/table_row.h"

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

/* DASTARD quotes no label, even one with commas. A spreadsheet that saves the file does, and may add empty
 * cells. */
static char *copy_label(char *text, char delimiter)
{
    text = ka_text_trim(text);
    for (char *end = text + strlen(text); end > text && end[-1] == delimiter;)
        *--end = '\0';
    ka_table_row row = {0};
    bool quoted = *text == '"' && text[strlen(text) - 1] == '"' &&
                  ka_table_row_split(&row, text, delimiter) && row.count == 1;
    char *label = ka_copy_text(quoted ? row.cells[0] : text);
    ka_buffer_free(&row.text);
    return label;
}

static bool add_line(ka_states *states, ka_text_file *file, char *line, ka_error *error)
{
    char *rest = line + strcspn(line, ",;\t"), delimiter = *rest;
    *rest = '\0';
    line[strcspn(line, "\"")] = '\0';
    uint64_t time_ns;
    if (!delimiter || !ka_text_to_unsigned(line, INT64_MAX, &time_ns))
        return ka_fail(error, "not a time in Unix ns, a comma and a label");
    if (states->count == KA_MAX_STATES)
        return ka_fail(error, "more than %d states", KA_MAX_STATES);
    if ((states->count & (states->count - 1)) == 0)
        states->items = ka_resize(states->items, 2 * states->count, sizeof *states->items);
    size_t at = count_until(states, (int64_t)time_ns);
    memmove(states->items + at + 1, states->items + at, (states->count++ - at) * sizeof *states->items);
    states->items[at] = (ka_state){(int64_t)time_ns, copy_label(rest + 1, delimiter)};
    ka_text_file_keep(file, states->items[at].label);
    return true;
}

bool ka_states_add(ka_states *states, ka_text_file *file, ka_error *error)
{
    char *line;
    ka_read_status status;
    while ((status = ka_text_file_next(file, &line, error)) == KA_READ_OK) {
        line = ka_text_trim(line);
        line += *line == '"';
        bool comment = *line == '#' && !ka_csv_field_is_error(line);
        if (line[strspn(line, ",;\t\"")] && !comment && !add_line(states, file, line, error)) {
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
