/* Which channels' records to ask a DASTARD for. It sends only those, which spares its host and the network.
 */
#ifndef KA_SOURCE_RECORD_TOPICS_H
#define KA_SOURCE_RECORD_TOPICS_H

#include "proto/dastard/triggers.h"

/* All zeros is none. */
typedef struct {
    bool all;
    bool indices[KA_MAX_DASTARD_CHANNELS]; /* subscribed to one by one */
} ka_record_topics;

/* Subscribe to the indices that `wants` picks, or with NULL to all, and to no others. */
void ka_record_topics_choose(ka_record_topics *topics, void *socket,
                             bool (*wants)(const void *context, uint32_t index), const void *context);

#endif
