/* The array as a whole: quartiles, yields, and the same for each column and row. */
#ifndef KA_ARRAY_SUMMARY_H
#define KA_ARRAY_SUMMARY_H

#include "proto/base/buffer.h"
#include "store/types.h"

typedef struct {
    double fwhm_ev, rate_hz; /* NaN if unknown */
    int32_t column, row;
    ka_status status;
} ka_member;

/* Write the members of the `array/` update that come from the channels' results, and return the main ones,
 * without a time. It reorders `members`. */
ka_history_array ka_summary_write(ka_buffer *out, ka_member *members, size_t count);

#endif
