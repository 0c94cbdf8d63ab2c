/* A source's whole records on their way to the workers. It is bounded, and counts what it loses. */
#ifndef KA_SOURCE_RECORD_QUEUE_H
#define KA_SOURCE_RECORD_QUEUE_H

#include "source/source.h"

typedef struct ka_record_queue ka_record_queue;

ka_record_queue *ka_record_queue_new(ka_source *source);

/* Call it after ka_workers_destroy. NULL is allowed. */
void ka_record_queue_destroy(ka_record_queue *queue);

/* Whether to leave records in the socket for now. It says so only for a burst or a fast replay: under a
 * lasting overload it takes them, to count them as lost. */
bool ka_record_queue_is_busy(ka_record_queue *queue);

/* Call ka_record_queue_send after the last that has come. */
void ka_record_queue_add(ka_record_queue *queue, uint32_t number, const ka_pulse_record *record);
void ka_record_queue_send(ka_record_queue *queue);

/* Call a few times a second. */
void ka_record_queue_tick(ka_record_queue *queue);

/* Write the member `records` of the source's entry in `status`. */
void ka_record_queue_write(const ka_record_queue *queue, ka_buffer *out);

#endif
