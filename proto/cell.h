/* One cell of a table: numbers, times and column names, as people and spreadsheets spell them. */
#ifndef KA_CELL_H
#define KA_CELL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KA_CELL_SIZE = 64 };

typedef enum {
    KA_CELL_TEXT,
    KA_CELL_MISSING,   /* empty, NaN, NA and the like */
    KA_CELL_AMBIGUOUS, /* such as 1,234 when the decimal mark is unknown */
    KA_CELL_NUMBER
} ka_cell_kind;

/* Spell a number as C does. `*mark` is the decimal mark to assume, '.', ',' or 0 for unknown; where
 * the number itself proves its mark, that one is used and stored. */
ka_cell_kind ka_cell_number(const char *cell, char *mark, char plain[KA_CELL_SIZE]);

/* An ISO 8601 date and time as Unix ns; one with no zone is UTC. Returns false for anything else. */
bool ka_cell_iso_time(const char *cell, int64_t *time_ns);

/* Whether the text starts with one of a spreadsheet's errors, such as #N/A, which are not comments. */
bool ka_cell_is_error(const char *text);

/* Find a column's name among `aliases`, which are in lower case, with spaces between them. Case, spaces and
 * punctuation do not count. Returns the alias's place, from 0, or -1. `unit` receives the unit that follows
 * the name, if any, in the same plain form: "kev" from "Energy (keV)", "energy_keV" or "E/keV". */
int ka_cell_match_name(const char *cell, const char *aliases, char unit[KA_CELL_SIZE]);

/* The letters and digits of `text`, in lower case, with 'u' for a micro sign. */
void ka_cell_plain_name(const char *text, size_t size, char plain[KA_CELL_SIZE]);

/* The size of a unit in its plain form, or 0 if it is unknown. */
double ka_unit_ev(const char *unit);
double ka_unit_ns(const char *unit);

#endif
