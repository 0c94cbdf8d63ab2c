/* Whole numbers in seven bits a byte, lowest first; and sparse histograms made of them. */
#ifndef KA_VARINT_H
#define KA_VARINT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KA_VARINT_SIZE = 10 }; /* at most */

static inline unsigned char *ka_put_varint(unsigned char *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (unsigned char)(value | 0x80);
    *at++ = (unsigned char)value;
    return at;
}

/* Returns false at the end of the bytes. */
static inline bool ka_get_varint(const unsigned char **at, const unsigned char *end, uint64_t *value)
{
    *value = 0;
    for (unsigned shift = 0; *at < end && shift < 56; shift += 7) {
        *value |= (uint64_t)(**at & 0x7f) << shift;
        if (*(*at)++ < 0x80)
            return true;
    }
    return false;
}

/* For each bin that is not empty, the empty bins before it and its count. */
static inline unsigned char *ka_put_sparse(unsigned char *at, const double *counts, size_t bins)
{
    for (size_t bin = 0, next = 0; bin < bins; bin++) {
        if (counts[bin] > 0) {
            at = ka_put_varint(ka_put_varint(at, bin - next), (uint64_t)counts[bin]);
            next = bin + 1;
        }
    }
    return at;
}

/* Read up to `end` into zeroed counts. Returns false if the bytes are malformed. */
static inline bool ka_get_sparse(const unsigned char *at, const unsigned char *end, double *counts,
                                 size_t bins)
{
    uint64_t skipped, count;
    for (size_t bin = 0; at < end; bin++) {
        if (!ka_get_varint(&at, end, &skipped) || !ka_get_varint(&at, end, &count) || skipped >= bins - bin)
            return false;
        counts[bin += skipped] = (double)count;
    }
    return true;
}

#endif
