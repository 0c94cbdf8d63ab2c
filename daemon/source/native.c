/* The native stream: binary or JSON events. */
#include "base/now.h"
#include "source/inbox.h"

#include <stdlib.h>

enum { QUEUE_MESSAGES = 256, CHUNK_EVENTS = 256 };

typedef struct {
    ka_source source;
    bool has_sequence;
    uint64_t sequence;
} native;

static void follow_sequence(native *self, uint64_t sequence)
{
    uint64_t skipped = sequence - self->sequence - 1;
    if (self->has_sequence && skipped <= UINT32_MAX)
        self->source.lost_messages += skipped;
    else if (self->has_sequence && sequence != self->sequence)
        self->source.restarted = true;
    self->has_sequence = true;
    self->sequence = sequence;
}

static void take_message(native *self, zmq_msg_t *frame)
{
    ka_source *source = &self->source;
    ka_events_reader reader;
    ka_error error;
    bool usable = ka_events_open(&reader, zmq_msg_data(frame), zmq_msg_size(frame), &error);
    /* A malformed message's sequence may be malformed too, so it is believed only if it is the next. */
    if (reader.has_sequence && (usable || reader.sequence == self->sequence + 1))
        follow_sequence(self, reader.sequence);
    if (usable && reader.cut_bytes)
        ka_fail(&error, "a message is cut off %zu bytes into a record of %zu", reader.cut_bytes,
                reader.record_size);
    if (!usable || reader.cut_bytes)
        ka_source_refuse(source, &error);
    if (!usable)
        return;
    ka_event events[CHUNK_EVENTS];
    int64_t wall_ns = ka_wall_ns();
    for (size_t count; (count = ka_events_read(&reader, events, CHUNK_EVENTS));)
        ka_inbox_add_events(source, events, count, KA_HEIGHT_NATIVE, wall_ns);
    ka_events_close(&reader);
}

static bool read_messages(void *context, void *socket, int64_t end_ns)
{
    native *self = context;
    zmq_msg_t frame;
    if (!ka_source_may_read(&self->source))
        return false;
    for (size_t frames; (frames = ka_socket_receive(socket, &frame, 1));) {
        if (frames == 1) {
            take_message(self, &frame);
        } else {
            ka_error error;
            ka_fail(&error, "a message of %zu frames; events come in one. For DASTARD, use --dastard",
                    frames);
            ka_source_refuse(&self->source, &error);
        }
        zmq_msg_close(&frame);
        if (ka_steady_ns() >= end_ns || !ka_source_may_read(&self->source))
            break;
    }
    ka_array_flush(self->source.host->array);
    return true;
}

static void close_native(ka_source *source)
{
    free(source);
}

extern const ka_source_kind ka_native_source;

static ka_source *open_native(const ka_source_host *host, const char *endpoint, ka_error *error)
{
    native *self = ka_allocate(1, sizeof *self);
    self->source = (ka_source){.kind = &ka_native_source, .host = host};
    snprintf(self->source.name, sizeof self->source.name, "%s", endpoint);
    if (ka_subscription_open(&self->source.subscription, host->pump, endpoint, QUEUE_MESSAGES, read_messages,
                             self, error))
        return &self->source;
    free(self);
    return NULL;
}

const ka_source_kind ka_native_source = {.name = "native",
                                         .title = "",
                                         .flag = "source",
                                         .value = "ENDPOINT",
                                         .help = "an event stream; repeatable (" KA_DEFAULT_EVENTS ")",
                                         .check = ka_endpoint_check,
                                         .open = open_native,
                                         .close = close_native};
