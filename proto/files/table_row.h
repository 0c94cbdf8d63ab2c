/* One line of a table, cut into its cells. */
#ifndef KA_TABLE_ROW_H
#define KA_TABLE_ROW_H

#include "proto/base/buffer.h"

enum { KA_MAX_COLUMNS = 256 };

typedef struct {
    ka_buffer text; /* holds the cells; free it when done */
    size_t count;   /* cells, which may be more than are kept */
    size_t filled;  /* cells up to the last that is not empty */
    char *cells[KA_MAX_COLUMNS];
} ka_table_row;

/* The text after the line's comment sign (#, % or //), or NULL if the line is no comment. */
const char *ka_table_row_comment(const char *line);

/* Cut a line into trimmed and unquoted cells, less any comment at its end. The delimiter ' ' stands for any
 * run of spaces and tabs, and 0 for none. Returns false if the line ends inside quotes. */
bool ka_table_row_split(ka_table_row *row, const char *line, char delimiter);

#endif
