#include "proto/files/table_layout.h"

#include <stdlib.h>
#include <string.h>

/* In order of preference, where two explain the lines equally well. 0 is a single column. */
static const char delimiters[] = {0, '\t', ';', '|', ' ', ','};

typedef struct {
    const ka_sample_line *lines;
    size_t count;
    const ka_table_options *options;
    ka_table_row row;
} sample;

/* The rows that a delimiter finds most of. */
typedef struct {
    char delimiter;
    size_t width;
    size_t score;   /* values in all rows of that width */
    size_t fullest; /* the first of those rows with the most values */
} shape;

static bool is_value(const char *cell)
{
    char mark = '.', plain[KA_CSV_FIELD_SIZE];
    int64_t time_ns;
    return *cell && (ka_csv_field_number(cell, &mark, plain) != KA_CSV_FIELD_TEXT ||
                     ka_csv_field_iso_time(cell, &time_ns));
}

static size_t count_values(const ka_table_row *row)
{
    size_t values = 0;
    for (size_t i = 0; i < row->filled; i++)
        values += is_value(row->cells[i]);
    return values;
}

static bool split(sample *s, const char *text, char delimiter)
{
    return ka_table_row_split(&s->row, text, delimiter) && s->row.filled > 0 &&
           s->row.filled <= KA_MAX_COLUMNS;
}

static bool split_line(sample *s, size_t line, char delimiter)
{
    return !ka_table_row_comment(s->lines[line].text) && split(s, s->lines[line].text, delimiter);
}

static shape measure(sample *s, char delimiter)
{
    struct {
        size_t values, most, fullest;
    } widths[KA_MAX_COLUMNS + 1] = {0};
    for (size_t i = 0; i < s->count; i++) {
        if (!split_line(s, i, delimiter))
            continue;
        size_t values = count_values(&s->row), width = s->row.filled;
        widths[width].values += values;
        if (values > widths[width].most) {
            widths[width].most = values;
            widths[width].fullest = i;
        }
    }
    shape best = {.delimiter = delimiter};
    for (size_t width = 1; width <= KA_MAX_COLUMNS; width++) {
        if (widths[width].values && widths[width].values >= best.score)
            best = (shape){delimiter, width, widths[width].values, widths[width].fullest};
    }
    return best;
}

static size_t count_names(const sample *s)
{
    size_t names = 0;
    for (size_t i = 0; i < s->row.filled; i++) {
        ka_csv_field_name name;
        const char *unit;
        if (strchr("0123456789", *s->row.cells[i]))
            continue;
        ka_csv_field_read_name(&name, s->row.cells[i]);
        size_t kind = 0;
        while (kind < s->options->kind_count &&
               ka_csv_field_match_name(&name, s->options->kinds[kind], &unit) < 0)
            kind++;
        names += kind < s->options->kind_count;
    }
    return names;
}

/* Cut a line as a header, and return how many wanted columns it names. numpy.savetxt writes the header as
 * a comment, in whatever form it was given, so its delimiter need not be that of the rows. */
static size_t split_header(sample *s, size_t line, shape rows)
{
    const char *comment = ka_table_row_comment(s->lines[line].text),
               *text = comment ? comment : s->lines[line].text;
    size_t names = split(s, text, rows.delimiter) ? count_names(s) : 0;
    if (names && comment && s->row.filled != rows.width)
        names = 0;
    for (size_t i = 1; !names && i < sizeof delimiters; i++)
        names = split(s, text, delimiters[i]) && s->row.filled == rows.width ? count_names(s) : 0;
    return names > 1 || (names && count_values(&s->row) == 0) ? names : 0;
}

static size_t find_header(sample *s, shape rows)
{
    size_t header = SIZE_MAX, most = 0;
    for (size_t i = 0; i < rows.fullest; i++) {
        size_t names = split_header(s, i, rows);
        if (names && names >= most) {
            most = names;
            header = i;
        }
    }
    return header;
}

/* Whether the delimiter also parts a header, which tells more than numbers that may be in a note or a date.
 */
static bool parts_names(sample *s, shape rows)
{
    for (size_t i = 0; rows.width > 1 && i < rows.fullest; i++) {
        if (split_line(s, i, rows.delimiter) && s->row.filled >= rows.width && count_names(s) > 1)
            return true;
    }
    return false;
}

static shape find_shape(sample *s)
{
    shape best = measure(s, 0), single = best;
    bool best_named = false;
    for (size_t i = 1; i < sizeof delimiters; i++) {
        shape other = measure(s, delimiters[i]);
        bool named = parts_names(s, other);
        if (named == best_named ? other.score > best.score : named) {
            best = other;
            best_named = named;
        }
    }
    /* "5898,1" is two columns, unless the names say that there is one. */
    if (best.delimiter != ',' || best.width != 2 || 2 * single.score < best.score)
        return best;
    if (s->options->names)
        return strchr(s->options->names, ',') ? best : single;
    size_t header = find_header(s, best);
    if (header != SIZE_MAX && split_header(s, header, best) && s->row.filled > 1)
        return best;
    return find_header(s, single) == SIZE_MAX ? best : single;
}

/* Give each kind the column that `row` names best. */
static bool assign_names(ka_table_layout *layout, const sample *s, ka_error *error)
{
    for (size_t kind = 0; kind < s->options->kind_count; kind++) {
        int best = -1;
        for (size_t i = 0; i < s->row.filled; i++) {
            ka_csv_field_name name;
            const char *unit;
            ka_csv_field_read_name(&name, s->row.cells[i]);
            int place = ka_csv_field_match_name(&name, s->options->kinds[kind], &unit);
            if (place >= 0 && place == best && strcmp(unit, layout->kinds[kind].unit) == 0)
                return ka_fail(error, "columns %d and %zu are both named \"%.60s\"",
                               layout->kinds[kind].column + 1, i + 1, s->row.cells[i]);
            if (place < 0 || (best >= 0 && place >= best))
                continue;
            best = place;
            layout->kinds[kind].column = (int)i;
            snprintf(layout->kinds[kind].name, KA_CSV_FIELD_SIZE, "%s", s->row.cells[i]);
            snprintf(layout->kinds[kind].unit, KA_CSV_FIELD_SIZE, "%s", unit);
        }
    }
    layout->has_names = true;
    return true;
}

/* Take a row of units, or of dashes, under the header. Returns false if the line is neither. */
static bool take_units(ka_table_layout *layout, sample *s, size_t line)
{
    const char *text = s->lines[line].text;
    if (!text[strspn(text, "-=:|+,; \t")] && strpbrk(text, "-="))
        return true;
    if (!split_line(s, line, layout->delimiter) || count_values(&s->row) || s->row.filled > layout->width)
        return false;
    char unit[KA_CSV_FIELD_SIZE];
    bool found = false;
    for (size_t i = 0; i < s->row.filled; i++) {
        const char *cell = s->row.cells[i];
        ka_csv_field_plain_name(cell, strlen(cell), unit);
        found |= *cell == '(' || *cell == '[' || strcmp(cell, "-") == 0 || ka_unit_ev(unit) > 0 ||
                 ka_unit_ns(unit) > 0;
    }
    for (size_t kind = 0; found && kind < s->options->kind_count; kind++) {
        int column = layout->kinds[kind].column;
        if (column >= 0 && (size_t)column < s->row.filled && !*layout->kinds[kind].unit)
            ka_csv_field_plain_name(s->row.cells[column], strlen(s->row.cells[column]),
                                    layout->kinds[kind].unit);
    }
    return found;
}

/* Whether the row is ",0,1,2", which pandas writes above its index and unnamed columns. */
static bool is_pandas_header(const ka_table_row *row)
{
    for (size_t i = 1; i < row->filled; i++) {
        char number[24];
        snprintf(number, sizeof number, "%zu", i - 1);
        if (strcmp(row->cells[i], number) != 0)
            return false;
    }
    return !*row->cells[0];
}

/* With no header, the rows begin at the first line that could be one, so that a damaged row is an error
 * and not a title. */
static void find_unnamed_rows(ka_table_layout *layout, sample *s, shape rows)
{
    size_t i = 0, most = split_line(s, rows.fullest, rows.delimiter) ? count_values(&s->row) : 0;
    for (; i < rows.fullest; i++) {
        if (split_line(s, i, rows.delimiter) &&
            (is_value(s->row.cells[0]) || ka_csv_field_is_error(s->row.cells[0]) ||
             (s->row.filled == rows.width && 2 * count_values(&s->row) >= most)))
            break;
    }
    layout->title_end = layout->first_row = i;
    if (split_line(s, i, rows.delimiter) && s->row.filled == rows.width && is_pandas_header(&s->row)) {
        layout->first_row++;
        layout->skip = 1;
        layout->width--;
    }
}

static bool is_wanted(const ka_table_layout *layout, size_t kind_count, size_t column)
{
    for (size_t kind = 0; kind < kind_count; kind++) {
        if (layout->kinds[kind].column == (int)column)
            return true;
    }
    return !layout->has_names;
}

/* The mark that the numbers prove; with no proof, the one that goes with the delimiter; else 0. */
static char find_decimal_mark(const ka_table_layout *layout, sample *s)
{
    bool point = false, comma = false, any_point = false;
    for (size_t line = layout->first_row; line < s->count; line++) {
        if (!split_line(s, line, layout->delimiter))
            continue;
        for (size_t i = layout->skip; i < s->row.filled; i++) {
            char mark = 0, plain[KA_CSV_FIELD_SIZE];
            if (is_wanted(layout, s->options->kind_count, i - layout->skip) &&
                ka_csv_field_number(s->row.cells[i], &mark, plain) == KA_CSV_FIELD_NUMBER) {
                point |= mark == '.';
                comma |= mark == ',';
                any_point |= strchr(s->row.cells[i], '.') != NULL;
            }
        }
    }
    if (point != comma)
        return point ? '.' : ',';
    return !any_point && layout->delimiter == ';' ? ',' : 0;
}

static bool take_given_names(ka_table_layout *layout, sample *s, ka_error *error)
{
    if (!split(s, s->options->names, ',') || s->row.count != layout->width)
        return ka_fail(error, "it has %zu columns, and --columns names %zu", layout->width, s->row.count);
    return assign_names(layout, s, error);
}

static bool find_layout(ka_table_layout *layout, sample *s, ka_error *error)
{
    shape rows = find_shape(s);
    if (rows.score == 0)
        return ka_fail_as(error, "empty", s->count ? "no rows of numbers" : "it is empty");
    layout->delimiter = rows.delimiter;
    layout->width = rows.width;
    layout->header = find_header(s, rows);
    if (layout->header == SIZE_MAX) {
        find_unnamed_rows(layout, s, rows);
    } else {
        split_header(s, layout->header, rows);
        layout->width = s->row.filled;
        layout->title_end = layout->header;
        layout->first_row = layout->header + 1;
        if (!s->options->names && !assign_names(layout, s, error))
            return false;
        while (layout->first_row < rows.fullest && take_units(layout, s, layout->first_row))
            layout->first_row++;
    }
    if (s->options->names && !take_given_names(layout, s, error))
        return false;
    layout->decimal_mark = find_decimal_mark(layout, s);
    return true;
}

bool ka_table_layout_find(ka_table_layout *layout, const ka_sample_line *lines, size_t count,
                          const ka_table_options *options, ka_error *error)
{
    *layout = (ka_table_layout){.header = SIZE_MAX};
    for (size_t kind = 0; kind < KA_MAX_COLUMN_KINDS; kind++)
        layout->kinds[kind].column = -1;
    sample s = {.lines = lines, .count = count, .options = options};
    bool found = find_layout(layout, &s, error);
    ka_buffer_free(&s.row.text);
    return found;
}
