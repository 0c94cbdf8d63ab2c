/* One cell of a table: numbers, times and column names, as people and spreadsheets spell them. */
#ifndef KA_CSV_FIELD_H
#define KA_CSV_FIELD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KA_CSV_FIELD_SIZE = 64 };

typedef enum {
    KA_CSV_FIELD_TEXT,
    KA_CSV_FIELD_MISSING,   /* empty, NaN, NA, inf and the like */
    KA_CSV_FIELD_AMBIGUOUS, /* such as 1,234 when the decimal mark is unknown */
    KA_CSV_FIELD_NUMBER
} ka_csv_field_kind;

/* Spell a number as C does. `*mark` is the decimal mark to assume, '.', ',' or 0 for unknown; where
 * the number itself proves its mark, that one is used and stored. */
ka_csv_field_kind ka_csv_field_number(const char *cell, char *mark, char plain[KA_CSV_FIELD_SIZE]);

/* An ISO 8601 date and time as Unix ns; one with no zone is UTC. Returns false for anything else. */
bool ka_csv_field_iso_time(const char *cell, int64_t *time_ns);

/* Whether the text starts with one of a spreadsheet's errors, such as #N/A, which are not comments. */
bool ka_csv_field_is_error(const char *text);

/* Whether it is a word such as Total or Mean, with which a spreadsheet's last rows sum up the others. */
bool ka_csv_field_is_total(const char *cell);

/* A column's name, in the plain form of ka_csv_field_plain_name. */
typedef struct {
    char text[KA_CSV_FIELD_SIZE];
    char unit[KA_CSV_FIELD_SIZE]; /* in brackets or after a slash */
    uint64_t unit_starts;         /* a bit for each place in `text` where the rest could be a unit */
} ka_csv_field_name;

void ka_csv_field_read_name(ka_csv_field_name *name, const char *cell);

/* Find the name among `aliases`, which have spaces between them. Returns the alias's place, from 0, or -1.
 * `*unit` points into `name`: at "kev" for "Energy (keV)", "energy_keV" or "E/keV", and at "" for none. */
int ka_csv_field_match_name(const ka_csv_field_name *name, const char *aliases, const char **unit);

/* The letters and digits of `text`, in lower case, with 'u' for a micro sign. */
void ka_csv_field_plain_name(const char *text, size_t size, char plain[KA_CSV_FIELD_SIZE]);

/* The size of a unit in its plain form, or 0 if it is unknown. */
double ka_unit_ev(const char *unit);
double ka_unit_ns(const char *unit);

#endif
