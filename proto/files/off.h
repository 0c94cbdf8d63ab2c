/* DASTARD's OFF files, versions 0.1.0 to 0.3.0: one channel's pulses, as model coefficients. */
#ifndef KA_OFF_H
#define KA_OFF_H

#include "proto/files/file_event.h"
#include "proto/files/text_file.h"

enum { KA_MAX_OFF_HEADER_SIZE = 16 << 20, KA_MAX_OFF_BASES = 1024 };

typedef struct {
    int minor_version; /* 1, 2 or 3 */
    bool has_channel;
    uint32_t channel;
    size_t record_size;
    uint64_t records; /* read so far */
    size_t held;      /* bytes of a record that is not whole yet; at the end, those of one that was cut off */
    char *record;
} ka_off;

/* Read the header and the matrices. Returns false if it is not OFF; the code is "empty" if it ends too soon.
 */
bool ka_off_open(ka_off *off, FILE *stream, ka_error *error);
void ka_off_close(ka_off *off);

/* The next record, with coefficient 2 as its height. It may be called again after KA_READ_END. */
ka_read_status ka_off_next(ka_off *off, FILE *stream, ka_file_event *pulse, ka_error *error);

/* The channel in a file's name such as "run0006_chan12.off". Returns where "_chan" begins, or NULL. */
const char *ka_channel_in_name(const char *path, uint32_t *channel);

#endif
