/* Some records in their order of arrival, which workers filter and the loop then counts in that order. */
#ifndef KA_SOURCE_RECORD_BATCH_H
#define KA_SOURCE_RECORD_BATCH_H

#include "source/source.h"

typedef struct ka_record_batch ka_record_batch;

ka_record_batch *ka_record_batch_new(void);
void ka_record_batch_destroy(ka_record_batch *batch);

/* Copy a record in. Returns the memory that it takes. */
size_t ka_record_batch_add(ka_record_batch *batch, uint32_t number, const ka_pulse_record *record);

/* Give it to the workers. Nothing else may change the array until `done`, when the heights are in it. */
void ka_record_batch_start(ka_record_batch *batch, ka_source *source, int64_t wall_ns,
                           void (*done)(void *context), void *context);

/* Write what has become of a source's records, as members of its entry in `status`. */
void ka_source_write_records(const ka_source *source, ka_buffer *out);

#endif
