/* Working out a table's layout from its first lines. For table_file.c only. */
#ifndef KA_TABLE_LAYOUT_H
#define KA_TABLE_LAYOUT_H

#include "proto/files/csv_field.h"
#include "proto/files/table_options.h"
#include "proto/files/table_row.h"
#include "proto/files/text_file.h"

typedef struct {
    char *text;
    size_t number;
} ka_sample_line;

typedef struct {
    char delimiter, decimal_mark;
    bool has_names;
    size_t width;     /* columns */
    size_t skip;      /* leading columns that only number the rows, and are not part of `width` */
    size_t title_end; /* the sample's lines before this are title */
    size_t first_row; /* the sample's line where the rows begin */
    size_t header;    /* the sample's line that names the columns, or SIZE_MAX */
    struct {
        int column; /* -1 if there is none */
        char name[KA_CSV_FIELD_SIZE], unit[KA_CSV_FIELD_SIZE];
    } kinds[KA_MAX_COLUMN_KINDS];
} ka_table_layout;

/* Returns false, with no file name in the message, if the lines hold no table or name a column twice. */
bool ka_table_layout_find(ka_table_layout *layout, const ka_sample_line *lines, size_t count,
                          const ka_table_options *options, ka_error *error);

#endif
