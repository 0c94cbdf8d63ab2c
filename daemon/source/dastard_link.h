/* What is known of one DASTARD, and the following of its status port. For this folder's dastard*.c. */
#ifndef KA_SOURCE_DASTARD_LINK_H
#define KA_SOURCE_DASTARD_LINK_H

#include "base/now.h"
#include "proto/dastard/address.h"
#include "proto/dastard/status.h"
#include "source/dastard_labels.h"
#include "source/dastard_triggers.h"
#include "source/inbox.h"
#include "source/record_topics.h"
#include "source/rpc.h"

#define KA_NAMES_WAIT_NS KA_SECOND_NS

typedef struct {
    ka_source source;
    ka_dastard_address address;
    ka_subscription status_subscription;
    ka_dastard_status status;
    ka_asker asker;
    ka_labels labels;
    ka_trigger_watch triggers;
    uint64_t connections, status_connections; /* when they were last looked at */
    bool status_connected;                    /* likewise */
    bool names_current;                       /* they have come since the last connection, restart or stop */
    bool restarted;                           /* it has said so, and has sent no names since */
    int64_t waiting_ns;                       /* since when summaries wait for names, by the steady clock */
    bool beats;                               /* it has sent ALIVE on this connection */
    int64_t spoke_ns;                         /* the source's `awake_ns` at its last status message */
    bool lacks_projectors;
    int64_t drained_ns;     /* when its socket was last empty, or its loss last judged, by the steady clock */
    bool fast;              /* its summaries are read at set times */
    int64_t read_at_ns;     /* the next of them, by the steady clock */
    uint64_t ticked_events; /* the source's count then */
    ka_record_topics *topics;   /* NULL if it takes summaries */
    int64_t index_topics_at_ns; /* when to choose them by index, for want of names; 0 for never */
} ka_dastard;

static inline bool ka_dastard_is_idle(const ka_dastard *self)
{
    return self->status.has_running && !self->status.running;
}

/* -1 for a channel that is no detector, or not listed. */
static inline int64_t ka_dastard_number_of(const ka_dastard *self, uint32_t index)
{
    const ka_dastard_status *status = &self->status;
    int64_t number = !status->numbers ? index : index < status->index_count ? status->numbers[index] : -1;
    return number < 0 || number + self->address.offset > UINT32_MAX ? -1 : number + self->address.offset;
}

/* The reader of its status port. */
ka_reader ka_dastard_read_status;

/* Start afresh if a connection has come or gone. */
void ka_dastard_notice_connections(ka_dastard *self);

/* Whether its pulses may be read, or must wait for room or for the names of their channels. */
bool ka_dastard_may_read(ka_dastard *self);

/* No pulses are waiting. */
void ka_dastard_note_drained(ka_dastard *self);

/* Subscribe to the records of the detectors in the daemon's share. */
void ka_dastard_choose_topics(ka_dastard *self);

#endif
