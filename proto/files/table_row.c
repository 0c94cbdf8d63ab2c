#include "proto/files/table_row.h"

#include "proto/files/csv_field.h"
#include "proto/files/text_file.h"

#include <string.h>

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

const char *ka_table_row_comment(const char *line)
{
    while (is_blank(*line))
        line++;
    if ((*line == '#' && !ka_csv_field_is_error(line)) || *line == '%' || (*line == '/' && line[1] == '/') ||
        (*line == '`' && line[1] == '`'))
        return line + strspn(line, "#%/`");
    return NULL;
}

/* Whether a comment begins at `at`, which follows a space. "Channel #,Energy" has none. */
static bool starts_comment(const char *at)
{
    bool letter = (at[0] == '#') && (at[1] | 0x20) >= 'a' && (at[1] | 0x20) <= 'z';
    return *at == '#' && (at[1] == ' ' || (letter && !ka_csv_field_is_error(at)));
}

/* Whether the space at `at` lies inside one cell: "Energy (keV)", or "2023-06-26 19:07:23". */
static bool joins(const char *cell, const char *at)
{
    bool after_date = at - cell == 10 && cell[4] == '-' && cell[7] == '-';
    return at[1] == '(' || at[1] == '[' || (after_date && at[1] && at[2] && at[3] == ':');
}

/* Take the quotes off the cell at `cell`, in place. Returns where the kept text ends, and sets `*rest` to
 * what follows the closing quote, or to NULL if there is none. */
static char *unquote(char *cell, char **rest)
{
    char *out = cell, *in = cell + 1;
    for (; *in && (*in != '"' || in[1] == '"'); in++) {
        in += *in == '"';
        *out++ = *in;
    }
    *rest = *in ? in + 1 : NULL;
    return out;
}

static inline void add_cell(ka_table_row *row, char *cell)
{
    if (row->count < KA_MAX_COLUMNS)
        row->cells[row->count] = cell;
    row->count++;
    if (*cell)
        row->filled = row->count;
}

/* Most cells have no space, quote or character beyond ASCII. Returns the first that may, or NULL at the end.
 */
static char *take_bare_cells(ka_table_row *row, char *cell, char delimiter)
{
    for (;;) {
        char *at = cell;
        while (*at != delimiter && (signed char)*at > '"')
            at++;
        /* A comment may follow a tab. */
        if (*at && (*at != delimiter || at[1] == '#' || at[1] == ' '))
            return cell;
        char *next = *at ? at + 1 : NULL;
        *at = '\0';
        add_cell(row, cell);
        if (!(cell = next))
            return NULL;
    }
}

bool ka_table_row_split(ka_table_row *row, const char *line, char delimiter)
{
    row->text.size = row->count = row->filled = 0;
    ka_buffer_text(&row->text, line);
    for (char *at = delimiter == ' ' ? row->text.data : take_bare_cells(row, row->text.data, delimiter);
         at;) {
        while (*at == ' ' || (*at == '\t' && delimiter != '\t'))
            at++;
        if (delimiter == ' ' && !*at)
            break;
        char *cell = at, *out = at;
        if (*at == '"')
            out = unquote(cell, &at);
        if (!at)
            return false;
        for (; *at; *out++ = *at++) {
            if (is_blank(*at) && starts_comment(at + 1 + strspn(at + 1, " "))) {
                *at = '\0';
                break;
            }
            if (delimiter == ' ' ? is_blank(*at) && !joins(cell, at) : *at == delimiter)
                break;
        }
        at = *at ? at + 1 : NULL;
        *out = '\0';
        add_cell(row, ka_text_trim(cell));
    }
    return true;
}
