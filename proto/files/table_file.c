#include "proto/files/table_file.h"

#include "proto/files/table_layout.h"

#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum { SAMPLE_LINES = 200, MAX_SAMPLE_SIZE = 1 << 17, KEPT_COMMENTS = 8 };

struct ka_table_file {
    ka_text_file *file;
    ka_table_layout layout;
    bool ragged, sampled_all;
    ka_sample_line sample[SAMPLE_LINES];
    size_t sample_count, sample_used;
    char *header;
    ka_buffer title, joined;
    size_t title_line, line;
    size_t totals, first_total_line;
    bool has_rows;
    ka_table_row row;
};

/* Of a run of comments only the last few are kept: one of them may be the header. */
static bool read_sample(ka_table_file *table, ka_error *error)
{
    size_t size = 0, comments = 0;
    while (table->sample_count < SAMPLE_LINES && size < MAX_SAMPLE_SIZE) {
        char *text;
        ka_read_status status = ka_text_file_next(table->file, &text, error);
        table->sampled_all = status == KA_READ_END;
        if (status != KA_READ_OK)
            return table->sampled_all;
        if (!text[strspn(text, " \t")])
            continue;
        comments = ka_table_row_comment(text) ? comments + 1 : 0;
        if (comments > KEPT_COMMENTS) {
            ka_sample_line *oldest = &table->sample[table->sample_count-- - KEPT_COMMENTS];
            free(oldest->text);
            memmove(oldest, oldest + 1, (KEPT_COMMENTS - 1) * sizeof *oldest);
        }
        size += comments ? 0 : strlen(text);
        table->sample[table->sample_count++] =
            (ka_sample_line){ka_copy_text(text), ka_text_file_line(table->file)};
    }
    return true;
}

static bool find_layout(ka_table_file *table, const ka_table_options *options, ka_error *error)
{
    ka_table_layout *layout = &table->layout;
    bool found = ka_table_layout_find(layout, table->sample, table->sample_count, options, error);
    if (layout->header != SIZE_MAX) {
        table->header = ka_copy_text(table->sample[layout->header].text);
        table->line = table->sample[layout->header].number;
    } else if (found) {
        table->line = table->sample[layout->title_end].number;
    }
    if (!found && !table->sampled_all && strcmp(error->code, "empty") == 0)
        ka_fail(error, "not a table: no row of numbers in the first %zu lines",
                ka_text_file_line(table->file));
    if (!found)
        return table->line ? ka_fail_within(error, "%s:%zu", ka_table_file_name(table), table->line)
                           : ka_fail_within(error, "%s", ka_table_file_name(table));
    ka_buffer_text(&table->title, "");
    for (size_t i = 0; i < layout->title_end; i++) {
        const char *text = table->sample[i].text;
        if (!ka_table_row_comment(text) && text[strspn(text, ",; \t\"")] && strncmp(text, "sep=", 4) != 0) {
            ka_buffer_printf(&table->title, "%s\n", text);
            table->title_line = table->sample[i].number;
        }
    }
    table->sample_used = layout->first_row;
    return true;
}

ka_table_file *ka_table_file_new(ka_text_file *file, const ka_table_options *options, ka_error *error)
{
    ka_table_file *table = ka_allocate(1, sizeof *table);
    table->file = file;
    table->ragged = options->ragged;
    if (read_sample(table, error) && find_layout(table, options, error))
        return table;
    ka_table_file_destroy(table);
    return NULL;
}

void ka_table_file_destroy(ka_table_file *table)
{
    if (!table)
        return;
    ka_text_file_destroy(table->file);
    for (size_t i = 0; i < table->sample_count; i++)
        free(table->sample[i].text);
    free(table->header);
    ka_buffer_free(&table->title);
    ka_buffer_free(&table->joined);
    ka_buffer_free(&table->row.text);
    free(table);
}

bool ka_table_file_has_names(const ka_table_file *table)
{
    return table->layout.has_names;
}

size_t ka_table_file_width(const ka_table_file *table)
{
    return table->layout.width;
}

void ka_table_file_assign(ka_table_file *table, size_t kind, size_t column)
{
    table->layout.kinds[kind].column = (int)column;
    snprintf(table->layout.kinds[kind].name, KA_CSV_FIELD_SIZE, "column %zu",
             column + table->layout.skip + 1);
}

bool ka_table_file_has(const ka_table_file *table, size_t kind)
{
    return table->layout.kinds[kind].column >= 0;
}

const char *ka_table_file_unit(const ka_table_file *table, size_t kind)
{
    return table->layout.kinds[kind].unit;
}

bool ka_table_file_unit_ev(const ka_table_file *table, size_t kind, double *ev, ka_error *error)
{
    const char *unit = ka_table_file_unit(table, kind);
    char name[KA_CSV_FIELD_SIZE];
    ka_csv_field_plain_name(table->layout.kinds[kind].name, strlen(table->layout.kinds[kind].name), name);
    *ev = *unit ? ka_unit_ev(unit) : fmax(ka_unit_ev(name), 1); /* a column may be named just "keV" */
    return *ev > 0 || ka_table_file_fail(table, error, "%s: the unit \"%s\" is none of eV, keV and MeV",
                                         table->layout.kinds[kind].name, unit);
}

const char *ka_table_file_title(const ka_table_file *table, size_t *last_line)
{
    *last_line = table->title_line;
    return table->title.data;
}

size_t ka_table_file_line(const ka_table_file *table)
{
    return table->line;
}

const char *ka_table_file_name(const ka_table_file *table)
{
    return ka_text_file_name(table->file);
}

bool ka_table_file_fail(const ka_table_file *table, ka_error *error, const char *format, ...)
{
    char cause[sizeof error->message];
    va_list args;
    va_start(args, format);
    vsnprintf(cause, sizeof cause, format, args);
    va_end(args);
    return ka_fail(error, "%s:%zu: %s", ka_table_file_name(table), table->line, cause);
}

static ka_read_status next_line(ka_table_file *table, char **text, size_t *number, ka_error *error)
{
    if (table->sample_used < table->sample_count) {
        *text = table->sample[table->sample_used].text;
        *number = table->sample[table->sample_used++].number;
        return KA_READ_OK;
    }
    ka_read_status status = ka_text_file_next(table->file, text, error);
    *number = ka_text_file_line(table->file);
    return status;
}

/* A quoted cell may go on over a few lines, as a note does in a spreadsheet. */
static bool split_joined(ka_table_file *table, char *text, ka_error *error)
{
    enum { MAX_LINES = 32 };
    table->joined.size = 0;
    ka_buffer_text(&table->joined, text);
    for (int lines = 1; lines < MAX_LINES && table->joined.size < KA_MAX_LINE_SIZE; lines++) {
        size_t number;
        ka_read_status status = next_line(table, &text, &number, error);
        if (status == KA_READ_FAILED)
            return false;
        if (status == KA_READ_END)
            break;
        ka_buffer_printf(&table->joined, " %s", text);
        if (ka_table_row_split(&table->row, table->joined.data, table->layout.delimiter))
            return true;
    }
    return ka_table_file_fail(table, error, "a quote is never closed");
}

static bool check_width(const ka_table_file *table, ka_error *error)
{
    const ka_table_row *row = &table->row;
    size_t width = table->layout.width + table->layout.skip;
    if (row->filled <= width && row->count >= width)
        return true;
    if (table->ragged && (row->filled < width || !table->layout.has_names))
        return true;
    size_t found = row->count < width ? row->count : row->filled;
    bool split_numbers = found > width && table->layout.delimiter == ',';
    return ka_table_file_fail(
        table, error, "%zu %s, where the table has %zu%s", found, found == 1 ? "column" : "columns", width,
        split_numbers ? "; decimal commas need semicolons or tabs between the columns" : "");
}

/* Whether the row is a total, to be passed over. Only one that comes after a row of data is. */
static bool pass_total(ka_table_file *table)
{
    size_t first = 0;
    while (first + 1 < KA_MAX_COLUMNS && !*table->row.cells[first])
        first++;
    bool total = ka_csv_field_is_total(table->row.cells[first]);
    table->has_rows |= !total;
    if (!total || !table->has_rows)
        return false;
    if (table->totals++ == 0)
        table->first_total_line = table->line;
    return true;
}

size_t ka_table_file_totals(const ka_table_file *table, size_t *first_line)
{
    *first_line = table->first_total_line;
    return table->totals;
}

void ka_table_file_keep(const ka_table_file *table, const char *text)
{
    ka_text_file_keep(table->file, text);
}

ka_read_status ka_table_file_next(ka_table_file *table, ka_error *error)
{
    for (;;) {
        char *text;
        ka_read_status status = next_line(table, &text, &table->line, error);
        if (status != KA_READ_OK)
            return status;
        if (ka_table_row_comment(text) || (table->header && strcmp(text, table->header) == 0))
            continue;
        if (!ka_table_row_split(&table->row, text, table->layout.delimiter) &&
            !split_joined(table, text, error))
            return KA_READ_FAILED;
        bool only_separators =
            table->row.filled == 1 && !table->row.cells[0][strspn(table->row.cells[0], ",;")];
        if (table->row.filled && !only_separators && !pass_total(table))
            return check_width(table, error) ? KA_READ_OK : KA_READ_FAILED;
    }
}

const char *ka_table_file_text(const ka_table_file *table, size_t kind)
{
    int column = table->layout.kinds[kind].column;
    size_t at = (size_t)column + table->layout.skip;
    return column >= 0 && at < table->row.count && at < KA_MAX_COLUMNS ? table->row.cells[at] : "";
}

/* Most numbers are short decimals, which one division converts several times faster than strtold does.
 * Returns false for any other text. */
static inline bool convert_short(const char *text, long double *value)
{
    static const double scales[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8, 1e9,
                                    1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18};
    enum { MAX_CHARACTERS = sizeof scales / sizeof *scales };
    const char *start = text + (*text == '-'), *at = start, *point = NULL;
    uint64_t digits = 0;
    for (;; at++) {
        if (*at >= '0' && *at <= '9')
            digits = digits * 10 + (uint64_t)(*at - '0');
        else if (*at == '.' && !point)
            point = at;
        else
            break;
    }
    if (*at || at - start > MAX_CHARACTERS || at - start == (point != NULL))
        return false;
    long double size = (long double)digits / scales[point ? at - point - 1 : 0];
    *value = *text == '-' ? -size : size;
    return true;
}

bool ka_table_file_number(const ka_table_file *table, size_t kind, long double *value, ka_error *error)
{
    const char *cell = ka_table_file_text(table, kind), *name = table->layout.kinds[kind].name;
    char mark = table->layout.decimal_mark, plain[KA_CSV_FIELD_SIZE];
    if (mark != ',' && convert_short(cell, value))
        return true;
    ka_csv_field_kind found = ka_csv_field_number(cell, &mark, plain);
    *value = NAN;
    if (found == KA_CSV_FIELD_NUMBER && !convert_short(plain, value))
        *value = strtold(plain, NULL);
    if (found == KA_CSV_FIELD_AMBIGUOUS)
        return ka_table_file_fail(table, error,
                                  "%s: the comma in \"%s\" may mark decimals or thousands; save the numbers "
                                  "with a decimal point and no other marks",
                                  name, cell);
    if (found == KA_CSV_FIELD_TEXT)
        return ka_table_file_fail(table, error, "%s: \"%.60s\" is not a number", name, cell);
    return found == KA_CSV_FIELD_MISSING || fabsl(*value) <= FLT_MAX ||
           ka_table_file_fail(table, error, "%s: %s is too large", name, cell);
}

bool ka_table_file_require(const ka_table_file *table, size_t kind, double *value, ka_error *error)
{
    long double number;
    if (!ka_table_file_number(table, kind, &number, error))
        return false;
    *value = (double)number;
    return !isnan(*value) ||
           ka_table_file_fail(table, error, "%s: the number is missing", table->layout.kinds[kind].name);
}
