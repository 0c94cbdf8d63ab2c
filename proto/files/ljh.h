/* LJH files, versions 2.0 to 2.2: one channel's whole records. */
#ifndef KA_LJH_H
#define KA_LJH_H

#include "filter/record.h"
#include "proto/files/text_file.h"

#include <stdatomic.h>

enum { KA_MAX_LJH_HEADER_SIZE = 1 << 16 };

#define KA_LJH_MAGIC "#LJH"

typedef struct {
    int minor_version; /* 0, 1 or 2 */
    bool has_channel;
    uint32_t channel;
    ka_record_form form;
    int64_t offset_ns; /* what times count from, before version 2.2 */
    size_t record_size;
    uint64_t records; /* read so far */
    char *block;
    size_t block_size, next, end;      /* the bytes from `next` to `end` have been read, and not yet given */
    atomic_uint_least64_t *bytes_read; /* to add to, for another thread's progress bar; or NULL */
} ka_ljh;

/* Whether a file's name ends in .ljh or .noi. */
bool ka_is_ljh_name(const char *name);

/* Read the header. Returns false if it is not LJH; the code is "empty" if it ends too soon. */
bool ka_ljh_open(ka_ljh *ljh, FILE *stream, ka_error *error);
void ka_ljh_close(ka_ljh *ljh);

/* The next record, whose samples last until the next call. It may be called again after KA_READ_END. */
ka_read_status ka_ljh_next(ka_ljh *ljh, FILE *stream, ka_pulse_record *record, ka_error *error);

#endif
