/* The native event stream, binary and JSON. docs/protocol.md has the layouts. */
#ifndef KA_EVENTS_H
#define KA_EVENTS_H

#include "proto/base/buffer.h"
#include "proto/base/error.h"

#define KA_DEFAULT_EVENTS "tcp://127.0.0.1:5600"

enum { KA_EVENTS_HEADER_SIZE = 16, KA_MAX_EVENTS_SIZE = 8 << 20 };

typedef enum { KA_ENERGIES, KA_PULSE_HEIGHTS } ka_event_kind;

typedef struct {
    int64_t time_ns; /* 0: use the arrival time */
    uint32_t channel;
    ka_event_kind kind;
    float value;                     /* eV, or a pulse height; NaN marks an event that could not be read */
    float baseline, residual, phase; /* pulse heights only; NaN if unknown */
} ka_event;

/* Empty `out`, and start a binary message in it for events like `first`, which is not added. */
void ka_events_begin(ka_buffer *out, const ka_event *first, uint64_t sequence);

/* Whether an event is of the message's kind, and its records have room for it. */
bool ka_events_can_add(const ka_buffer *out, const ka_event *event);
void ka_events_add(ka_buffer *out, const ka_event *event);

/* One message being read. It points into the message's bytes. */
typedef struct {
    bool has_sequence;
    uint64_t sequence;
    size_t cut_bytes; /* what follows the last whole record of a message that was cut off */
    ka_event_kind kind;
    const char *record, *end;
    size_t record_size;
    struct cJSON *json;
    const struct cJSON *item;
} ka_events_reader;

/* Returns false if the message is of no use; its sequence may be known all the same. */
bool ka_events_open(ka_events_reader *reader, const void *bytes, size_t size, ka_error *error);

/* Read up to `max` events. Returns how many; 0 at the end. */
size_t ka_events_read(ka_events_reader *reader, ka_event *events, size_t max);
void ka_events_close(ka_events_reader *reader);

#endif
