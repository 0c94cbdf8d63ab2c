/* It is a Python literal: {'descr': '<f8', 'fortran_order': False, 'shape': (3,), }, where a structured
 * array's descr is a list such as [('time', '<i8'), ('samples', '<u2', (4,))]. */
#include "proto/files/npy_header.h"

#include "proto/base/bytes.h"
#include "proto/base/text.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_HEADER_BYTES = 65536, MAX_ITEM_BYTES = 1 << 20, MAX_DIMENSIONS = 32 };

static bool take(const char **at, const char *word)
{
    *at += strspn(*at, " \t\n");
    bool found = strncmp(*at, word, strlen(word)) == 0;
    *at += found ? strlen(word) : 0;
    return found;
}

static bool take_string(const char **at, char text[KA_CSV_FIELD_SIZE])
{
    take(at, "u");
    const char *end = **at == '\'' || **at == '"' ? strchr(*at + 1, **at) : NULL;
    if (!end)
        return false;
    snprintf(text, KA_CSV_FIELD_SIZE, "%.*s", (int)(end - *at - 1), *at + 1);
    *at = end + 1;
    return true;
}

static bool take_count(const char **at, uint64_t *count)
{
    take(at, "");
    size_t digits = strspn(*at, "0123456789");
    *count = strtoull(*at, NULL, 10);
    *at += digits;
    return digits > 0 && digits < 16;
}

/* Gives the lengths other than 1. */
static bool take_shape(const char **at, uint64_t shape[MAX_DIMENSIONS], size_t *dimensions)
{
    *dimensions = 0;
    if (!take(at, "("))
        return false;
    while (!take(at, ")")) {
        if (*dimensions == MAX_DIMENSIONS || !take_count(at, &shape[*dimensions]))
            return false;
        *dimensions += shape[*dimensions] != 1;
        take(at, "L");
        take(at, ",");
    }
    return true;
}

/* A type such as <f8, |S12 or <M8[ns]. `kind` stays 0 for one that is no number. */
static bool read_type(ka_npy_field *field, const char *type, ka_error *error)
{
    const char *at = type + (*type && strchr("<>|=", *type));
    char kind = *at;
    uint64_t size;
    if (kind == 'O')
        return ka_fail(error,
                       "it holds Python objects; save an array of numbers, such as array.astype(float)");
    at += kind != '\0';
    if (!take_count(&at, &size) || size > MAX_ITEM_BYTES)
        return ka_fail(error, "its type \"%s\" is unknown", type);
    field->size = (size_t)size * (kind == 'U' ? 4 : 1);
    field->big_endian = *type == '>';
    if (kind == 'M' && size == 8) {
        char unit[KA_CSV_FIELD_SIZE];
        ka_csv_field_plain_name(at, strlen(at), unit);
        field->tick_ns = (int64_t)ka_unit_ns(unit);
        field->kind = field->tick_ns ? 'i' : '\0';
    } else if (strchr("fiu", kind) && (size == 4 || size == 8 || (kind != 'f' && (size == 1 || size == 2)))) {
        field->kind = kind;
    }
    return true;
}

static bool malformed(ka_error *error)
{
    return ka_fail(error, "its header is not that of a plain or structured array");
}

static bool take_field(ka_npy_header *header, const char **at, ka_error *error)
{
    ka_npy_field field = {.offset = header->item_size};
    char type[KA_CSV_FIELD_SIZE];
    uint64_t shape[MAX_DIMENSIONS];
    size_t dimensions = 0;
    if (!take(at, "(") || !take_string(at, field.name) || !take(at, ",") || !take_string(at, type) ||
        (take(at, ",") && !take_shape(at, shape, &dimensions)) || !take(at, ")"))
        return malformed(error);
    if (!read_type(&field, type, error))
        return false;
    double size = (double)field.size;
    for (size_t i = 0; i < dimensions; i++)
        size *= (double)shape[i];
    if (!(size + (double)header->item_size <= MAX_ITEM_BYTES) || header->field_count == KA_MAX_COLUMNS)
        return ka_fail(error, "a row of more than %d bytes or %d fields", MAX_ITEM_BYTES, KA_MAX_COLUMNS);
    header->item_size += (size_t)size;
    ka_text_make_safe(field.name);
    if (field.kind && !dimensions)
        header->fields[header->field_count++] = field;
    return true;
}

static bool take_types(ka_npy_header *header, const char **at, ka_error *error)
{
    header->named = take(at, "[");
    if (header->named) {
        for (; !take(at, "]"); take(at, ",")) {
            if (!take_field(header, at, error))
                return false;
        }
        return header->field_count || ka_fail(error, "none of its fields is a number");
    }
    char type[KA_CSV_FIELD_SIZE];
    if (!take_string(at, type))
        return malformed(error);
    if (!read_type(header->fields, type, error))
        return false;
    header->item_size = header->fields->size;
    header->field_count = 1;
    return header->fields->kind ||
           ka_fail(error, "its type \"%s\" is none of the integers, float32 and float64", type);
}

static bool parse(ka_npy_header *header, const char *at, ka_error *error)
{
    uint64_t shape[MAX_DIMENSIONS] = {1, 1};
    bool has_shape = false;
    if (!take(&at, "{"))
        return malformed(error);
    for (char key[KA_CSV_FIELD_SIZE]; !take(&at, "}"); take(&at, ",")) {
        if (!take_string(&at, key) || !take(&at, ":"))
            return malformed(error);
        if (strcmp(key, "descr") == 0 && !header->field_count) {
            if (!take_types(header, &at, error))
                return false;
        } else if (strcmp(key, "fortran_order") == 0) {
            header->fortran_order = take(&at, "True");
            take(&at, "False");
        } else if (strcmp(key, "shape") == 0 && !has_shape && take_shape(&at, shape, &header->dimensions)) {
            has_shape = true;
        } else {
            return malformed(error);
        }
    }
    if (!has_shape || !header->field_count)
        return malformed(error);
    memcpy(header->shape, shape, sizeof header->shape);
    return header->dimensions <= (header->named ? 1U : 2U) ||
           ka_fail(error, "it has %zu dimensions; flatten it with ravel()", header->dimensions);
}

bool ka_npy_header_read(ka_npy_header *header, FILE *stream, ka_error *error)
{
    memset(header, 0, sizeof *header);
    unsigned char start[12] = {0};
    bool whole = fread(start, 10, 1, stream) == 1 && (start[6] == 1 || fread(start + 10, 2, 1, stream) == 1);
    size_t size = ka_get_u32(start, 8);
    if (whole && (start[6] < 1 || start[6] > 3))
        return ka_fail(error, "version %d of the format is unknown", start[6]);
    if (size > MAX_HEADER_BYTES)
        return ka_fail(error, "a header of %zu bytes; the limit is %d", size, MAX_HEADER_BYTES);
    char *text = ka_allocate(size + 1, 1);
    bool read = whole && fread(text, 1, size, stream) == size
                    ? parse(header, text, error)
                    : ka_fail_as(error, "empty", "its header is cut off");
    free(text);
    return read;
}
