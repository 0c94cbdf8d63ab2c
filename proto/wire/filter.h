/* A channel's filter, and the counts of its records, as JSON. */
#ifndef KA_WIRE_FILTER_H
#define KA_WIRE_FILTER_H

#include "filter/stream.h"
#include "proto/base/buffer.h"

/* Write the member `records` of an open object: how many were of each kind. */
void ka_record_counts_write(ka_buffer *out, const ka_stream_state *state);

/* Write a filter as members of an open object; they are all null for NULL. It takes some milliseconds. */
void ka_filter_write(ka_buffer *out, const ka_filter *filter);

#endif
