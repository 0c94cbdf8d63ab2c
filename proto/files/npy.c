#include "proto/files/npy.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    FILE *stream;
    ka_error *problem;
    ka_npy_header header;
    uint64_t rows, row;
    size_t columns; /* items in a row */
    bool by_column; /* `bytes` holds the whole array, a column at a time; else it holds one row */
    ka_buffer bytes, line;
    size_t line_used;
} npy;

static void print_number(ka_buffer *out, const ka_npy_field *field, const char *bytes)
{
    uint64_t bits = 0, sign = UINT64_C(1) << (8 * field->size - 1);
    for (size_t i = 0; i < field->size; i++)
        bits = bits << 8 | (unsigned char)bytes[field->big_endian ? i : field->size - 1 - i];
    float narrow;
    double wide;
    memcpy(&narrow, &(uint32_t){(uint32_t)bits}, sizeof narrow);
    memcpy(&wide, &bits, sizeof wide);
    if (field->kind == 'f')
        ka_buffer_printf(out, "%.17g", field->size == sizeof narrow ? narrow : wide);
    else if (field->kind == 'u')
        ka_buffer_printf(out, "%" PRIu64, bits);
    else if (field->tick_ns)
        ka_buffer_printf(out, "%.0Lf", (long double)(int64_t)bits * (long double)field->tick_ns);
    else
        ka_buffer_printf(out, "%" PRId64, (int64_t)((bits ^ sign) - sign));
}

/* Memory is taken as the bytes come, so that a false header costs none. */
static bool read_bytes(npy *self, size_t size)
{
    char piece[4096];
    self->bytes.size = 0;
    for (size_t got = 1; got && self->bytes.size < size; ka_buffer_add(&self->bytes, piece, got)) {
        size_t left = size - self->bytes.size;
        got = fread(piece, 1, left < sizeof piece ? left : sizeof piece, self->stream);
    }
    return self->bytes.size == size ||
           ka_fail(self->problem, "the array is cut off: its header promises %" PRIu64 " rows", self->rows);
}

static bool print_row(npy *self)
{
    const ka_npy_header *header = &self->header;
    size_t row_size = self->columns * header->item_size;
    if (!(self->by_column && self->row) &&
        !read_bytes(self, self->by_column ? row_size * self->rows : row_size))
        return false;
    self->line.size = self->line_used = 0;
    for (size_t column = 0; column < self->columns; column++) {
        size_t item = self->by_column ? column * self->rows + self->row : column;
        for (const ka_npy_field *field = header->fields; field < header->fields + header->field_count;
             field++) {
            print_number(&self->line, field, self->bytes.data + item * header->item_size + field->offset);
            ka_buffer_text(&self->line, "\t");
        }
    }
    self->line.data[self->line.size - 1] = '\n';
    self->row++;
    return true;
}

static ssize_t read_text(void *cookie, char *text, size_t room)
{
    npy *self = cookie;
    if (self->line_used == self->line.size && self->row < self->rows && !print_row(self)) {
        errno = EIO;
        return -1;
    }
    size_t left = self->line.size - self->line_used, size = left < room ? left : room;
    memcpy(text, self->line.data + self->line_used, size);
    self->line_used += size;
    return (ssize_t)size;
}

static int close_npy(void *cookie)
{
    npy *self = cookie;
    fclose(self->stream);
    ka_buffer_free(&self->bytes);
    ka_buffer_free(&self->line);
    free(self);
    return 0;
}

/* The shorter axis is the columns, since numpy.save(path, [energies, counts]) is as common as its transpose.
 */
static bool lay_out(npy *self, ka_error *error)
{
    const ka_npy_header *header = &self->header;
    bool flat = header->dimensions < 2, turned = !flat && header->shape[0] < header->shape[1];
    uint64_t columns = flat ? 1 : header->shape[!turned];
    self->rows = header->dimensions && columns ? header->shape[turned] : columns;
    self->columns = (size_t)columns;
    self->by_column = !flat && turned != header->fortran_order;
    if (columns > KA_MAX_COLUMNS)
        return ka_fail(error, "%" PRIu64 " columns; the limit is %d", columns, KA_MAX_COLUMNS);
    if (self->by_column && (double)self->rows * (double)(columns * header->item_size) > KA_MAX_NPY_HELD_BYTES)
        return ka_fail(error,
                       "it is stored column by column, and larger than %d bytes; save its rows in C order",
                       KA_MAX_NPY_HELD_BYTES);
    ka_buffer_text(&self->line, "");
    for (size_t i = 0; header->named && i < header->field_count; i++)
        ka_buffer_printf(&self->line, "%s%c", *header->fields[i].name ? header->fields[i].name : "?",
                         i + 1 < header->field_count ? '\t' : '\n');
    return true;
}

FILE *ka_npy_open(FILE *stream, ka_error *problem, ka_error *error)
{
    npy *self = ka_allocate(1, sizeof *self);
    self->stream = stream;
    self->problem = problem;
    FILE *text = NULL;
    if (ka_npy_header_read(&self->header, stream, error) && lay_out(self, error) &&
        !(text = fopencookie(self, "r", (cookie_io_functions_t){.read = read_text, .close = close_npy})))
        ka_fail(error, "%s", strerror(errno));
    if (!text)
        close_npy(self);
    return text;
}
