/* The header of NumPy's .npy files, versions 1 to 3. */
#ifndef KA_FILES_NPY_HEADER_H
#define KA_FILES_NPY_HEADER_H

#include "proto/base/error.h"
#include "proto/files/csv_field.h"
#include "proto/files/table_row.h"

#include <stdio.h>

#define KA_NPY_MAGIC "\x93NUMPY"

typedef struct {
    char name[KA_CSV_FIELD_SIZE];
    char kind; /* 'f', 'i' or 'u' */
    bool big_endian;
    size_t size, offset;
    int64_t tick_ns; /* of a datetime64; else 0 */
} ka_npy_field;

typedef struct {
    bool named; /* a structured array; else it has one field */
    bool fortran_order;
    size_t dimensions;
    uint64_t shape[2];
    size_t item_size, field_count;
    ka_npy_field fields[KA_MAX_COLUMNS]; /* only those that are single numbers */
} ka_npy_header;

/* Returns false with the cause, whose code is "empty" if more bytes might mend it. */
bool ka_npy_header_read(ka_npy_header *header, FILE *stream, ka_error *error);

#endif
