/* Output: aligned tables for people, and CSV and JSON lines for programs. Text stays text in all three. */
#ifndef KA_TABLE_H
#define KA_TABLE_H

#include "clients/cli/base/cli.h"
#include "proto/base/text.h"

#include <stdarg.h>
#include <stdio.h>

typedef enum { KA_TABLE, KA_JSON, KA_CSV } ka_format;

/* Sets a ka_format by the flag's name. */
ka_flag_reader ka_read_format;

#define KA_JSON_FLAG(format) KA_FLAG("json", NULL, ka_read_format, format, "print one JSON object a line")
#define KA_FORMAT_FLAGS(format) \
    KA_JSON_FLAG(format), KA_FLAG("csv", NULL, ka_read_format, format, "print CSV")

/* Cells that are printed in aligned columns once all are known. */
typedef struct ka_table ka_table;

/* `alignment` has an 'l' or an 'r' for each column. */
ka_table *ka_table_new(const char *alignment);
void ka_table_destroy(ka_table *table);

/* Add the next cell, made safe for a terminal. A full row starts the next; a heading is a row like any. */
void ka_table_add(ka_table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Add a cell for each text, up to a NULL. */
void ka_table_add_titles(ka_table *table, const char *const *titles);

void ka_table_print(const ka_table *table, FILE *out);
int ka_table_width(const ka_table *table);

/* One line on stdout, made safe for a terminal. */
void ka_print_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* How many of a terminal's cells a safe text takes. */
int ka_text_width(const char *text);

/* The columns of the terminal on stdout, or `otherwise` for a pipe or a file. */
int ka_terminal_width(int otherwise);

/* One CSV field of text, quoted as needed. What a spreadsheet would take for a formula gets a leading '. */
void ka_csv_text(FILE *out, const char *text);

/* A JSON value and a newline on stdout, with no control characters. */
void ka_print_json(const cJSON *value);

/* A member for display: "?" if it is no string. */
const char *ka_member_text(const cJSON *object, const char *key);

/* A list of texts, such as hints, as one text to be freed; NULL for anything else. */
char *ka_join_texts(const cJSON *list);

/* Unix seconds as local time, "2023-06-26 19:07:23"; "-" for NaN. Returns `text`. */
const char *ka_time_text(double time_s, char text[32]);

enum { KA_AS_TEXT = -1, KA_AS_TIME = -2, KA_AS_BRIEF = -3, KA_AS_PERCENT = -4 };

/* A table's column, drawn from a member of each row. */
typedef struct {
    const char *key; /* NULL ends a list; "a.b" looks inside the object a */
    const char *title;
    int decimals;  /* or KA_AS_...; brief is two significant digits */
    bool optional; /* left out if no row has a value */
} ka_column;

/* An array of objects as a table, with a heading. */
ka_table *ka_table_of_rows(const cJSON *rows, const ka_column *columns);

/* Print that on stdout. If it is too wide for a terminal, hints go under it and minor columns are left out.
 */
void ka_print_table(const cJSON *rows, const ka_column *columns);

/* Print an array of objects on stdout. A table has the given columns. CSV has every member of the rows,
 * those of inner objects as "a_b". */
void ka_print_rows(ka_format format, const cJSON *rows, const ka_column *columns);

/* The same for an array of results. */
void ka_print_results(ka_format format, const cJSON *results);

enum { KA_TAILS_SIZE = 32 };

/* What follows a FWHM: ", tail 20%, high tail 5%", or as much as applies. Returns `text`. */
const char *ka_tails_text(double low_fraction, double high_fraction, char text[KA_TAILS_SIZE]);

#endif
