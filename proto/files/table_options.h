/* What a reader wants of a table. */
#ifndef KA_FILES_TABLE_OPTIONS_H
#define KA_FILES_TABLE_OPTIONS_H

#include <stdbool.h>
#include <stddef.h>

enum { KA_MAX_COLUMN_KINDS = 16 };

typedef struct {
    const char *const *kinds; /* for each kind of column that is wanted, its aliases, the best first */
    size_t kind_count;
    const char *names; /* the user's names for the columns, with commas between them; or NULL */
    bool ragged;       /* rows may end early */
} ka_table_options;

#endif
