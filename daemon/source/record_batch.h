/* Some records in their order of arrival, which workers filter and the loop then counts in that order. */
#ifndef KA_SOURCE_RECORD_BATCH_H
#define KA_SOURCE_RECORD_BATCH_H

#include "source/source.h"

typedef struct ka_record_batch ka_record_batch;

ka_record_batch *ka_record_batch_new(void);
void ka_record_batch_destroy(ka_record_batch *batch);

/* Copy a record in. */
void ka_record_batch_add(ka_record_batch *batch, const ka_channel *channel, const ka_pulse_record *record);

/* The memory that its records take. */
size_t ka_record_batch_bytes(const ka_record_batch *batch);

/* Have it see to a channel that may have no records in it; with `paused`, none are coming. Call
 * ka_record_batch_start next. */
void ka_record_batch_attend(ka_record_batch *batch, const ka_source *source, ka_channel *channel,
                            bool paused);

/* Lend it the channels' streams, and give it to the workers. `done` is called on the loop, once the heights
 * are in the array; or without `ran`, when the workers are stopping. The batch is then empty. A `hurried` one
 * leaves the learning of filters for later. */
typedef void ka_record_batch_done(void *context, bool ran);
void ka_record_batch_start(ka_record_batch *batch, ka_source *source, bool hurried,
                           ka_record_batch_done *done, void *context);

#endif
