/* Tables as people save them. The first lines tell the delimiter, the header and the decimal mark; the rest
 * is read a row at a time. docs/files.md has the rules. Every error names the file, and the line if it has
 * one. */
#ifndef KA_TABLE_FILE_H
#define KA_TABLE_FILE_H

#include "proto/files/table_options.h"
#include "proto/files/text_file.h"

typedef struct ka_table_file ka_table_file;

/* Takes over `file`, even if it fails. Returns NULL if there is no table; the code is "empty" if there would
 * be one with more lines. `options->kinds` must outlive the table. */
ka_table_file *ka_table_file_new(ka_text_file *file, const ka_table_options *options, ka_error *error);
void ka_table_file_destroy(ka_table_file *table);

/* Whether the columns have names. If not, ka_table_file_assign says what they are. */
bool ka_table_file_has_names(const ka_table_file *table);
size_t ka_table_file_width(const ka_table_file *table);
void ka_table_file_assign(ka_table_file *table, size_t kind, size_t column);

bool ka_table_file_has(const ka_table_file *table, size_t kind);

/* The column's unit, in lower case; "" if it has none. */
const char *ka_table_file_unit(const ka_table_file *table, size_t kind);

/* The size of the column's unit in eV, 1 if it has none. Returns false if it is no unit of energy. */
bool ka_table_file_unit_ev(const ka_table_file *table, size_t kind, double *ev, ka_error *error);

/* The lines above the table that are neither comments nor its header, each ending in LF; "" for none.
 * `*last_line` receives the number of the last. */
const char *ka_table_file_title(const ka_table_file *table, size_t *last_line);

/* Go to the next row. Comments, empty rows, totals and repeats of the header are passed over. */
ka_read_status ka_table_file_next(ka_table_file *table, ka_error *error);

/* How many rows of totals have been passed over, and the line of the first. */
size_t ka_table_file_totals(const ka_table_file *table, size_t *first_line);

/* As ka_text_file_keep. */
void ka_table_file_keep(const ka_table_file *table, const char *text);

/* The row's cell of a kind; "" if there is no such column. */
const char *ka_table_file_text(const ka_table_file *table, size_t kind);

/* The same as a finite number, or NaN if it is missing. Returns false if it is anything else. */
bool ka_table_file_number(const ka_table_file *table, size_t kind, long double *value, ka_error *error);

/* The same, where a missing number is an error too. */
bool ka_table_file_require(const ka_table_file *table, size_t kind, double *value, ka_error *error);

/* The present row's line, or before the first row the header's. */
size_t ka_table_file_line(const ka_table_file *table);
const char *ka_table_file_name(const ka_table_file *table);

/* Fail with "NAME:LINE: " before the message. */
bool ka_table_file_fail(const ka_table_file *table, ka_error *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
