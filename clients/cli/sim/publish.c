#include "clients/cli/sim/publish.h"

#include "clients/cli/base/cli.h"
#include "clients/cli/sim/mock_dastard.h"
#include "clients/cli/sim/sockets.h"
#include "proto/base/text.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Batches are small enough that a full queue of them is a modest amount of memory. */
enum { BATCH_SIZE = 32 << 10, QUEUED_BATCHES = 500, MESSAGES_BETWEEN_SERVICE = 256, TURN_MS = 50 };

#define CROSSTALK 0.01F /* the size of a secondary's pulse, as a share of its primary's */

struct ka_publisher {
    void *context, *socket;
    void *records;         /* DASTARD's port for whole records, or NULL */
    ka_mock *mock;         /* NULL for a native stream */
    size_t linked, stride; /* so many detectors trigger the next one, whose index is `stride` higher */
    char address[300];
    bool lossless, awaited;
    size_t subscribers, record_topics;
    uint64_t messages;
    ka_buffer batch;
};

static ka_publisher *new_publisher(void)
{
    ka_publisher *publisher = ka_allocate(1, sizeof *publisher);
    publisher->context = zmq_ctx_new();
    return publisher;
}

static bool bind_stream(ka_publisher *publisher, void **socket, const char *endpoint, ka_error *error)
{
    *socket = ka_bind(publisher->context, ZMQ_XPUB, endpoint, error);
    if (!*socket)
        return false;
    zmq_setsockopt(*socket, ZMQ_SNDTIMEO, &(int){TURN_MS}, sizeof(int));
    ka_publisher_set_lossless(publisher, true);
    return true;
}

ka_publisher *ka_publisher_new(const char *endpoint, ka_error *error)
{
    ka_publisher *publisher = new_publisher();
    if (!bind_stream(publisher, &publisher->socket, endpoint, error)) {
        ka_publisher_destroy(publisher);
        return NULL;
    }
    zmq_setsockopt(publisher->socket, ZMQ_SNDHWM, &(int){QUEUED_BATCHES}, sizeof(int));
    snprintf(publisher->address, sizeof publisher->address, "%s", endpoint);
    return publisher;
}

static bool read_address(const char *address, char host[256], uint64_t *base, ka_error *error)
{
    const char *colon = strrchr(address, ':'), *port = NULL;
    if (colon && !strchr(colon, ']'))
        port = colon + 1;
    else if (!address[strspn(address, "0123456789")])
        port = address;
    if (port != address && colon != address)
        snprintf(host, 256, "%.*s", (int)(port ? (size_t)(colon - address) : strlen(address)), address);
    return !port || (ka_text_to_unsigned(port, UINT16_MAX - KA_DASTARD_SUMMARIES, base) && *base > 0) ||
           ka_fail(error, "\"%.100s\" is not HOST:BASE, such as 127.0.0.1:5500", address);
}

static void serve_status_for(ka_mock *mock, double seconds)
{
    for (double end_s = ka_steady_s() + seconds; ka_steady_s() < end_s && !ka_interrupted();) {
        zmq_pollitem_t items[2];
        ka_mock_poll_items(mock, items);
        zmq_poll(items, 2, TURN_MS);
        ka_mock_serve(mock);
    }
}

/* DASTARD binds the ports of its pulses only when its source has started. */
static bool start_source(ka_publisher *publisher, const char *host, unsigned base,
                         const ka_dastard_array *array, ka_error *error)
{
    serve_status_for(publisher->mock, array->idle_s);
    ka_mock_begin_start(publisher->mock);
    serve_status_for(publisher->mock, array->start_s);
    char endpoint[300];
    snprintf(endpoint, sizeof endpoint, "tcp://%s:%u", host, base + KA_DASTARD_SUMMARIES);
    if (!bind_stream(publisher, &publisher->socket, endpoint, error))
        return false;
    snprintf(endpoint, sizeof endpoint, "tcp://%s:%u", host, base + KA_DASTARD_RECORDS);
    if (array->records && !bind_stream(publisher, &publisher->records, endpoint, error))
        return false;
    ka_mock_finish_start(publisher->mock, array);
    return true;
}

ka_publisher *ka_publisher_new_dastard(const char *address, const ka_dastard_array *array, ka_error *error)
{
    char host[256] = "127.0.0.1";
    uint64_t base = KA_DASTARD_BASE_PORT;
    if (address && !read_address(address, host, &base, error))
        return NULL;
    ka_publisher *publisher = new_publisher();
    publisher->linked = array->group_triggers ? array->count - 1 : 0;
    publisher->stride = array->time_division ? 2 : 1;
    snprintf(publisher->address, sizeof publisher->address, "%s:%u", host, (unsigned)base);
    publisher->mock = ka_mock_new(publisher->context, host, (unsigned)base, array, error);
    if (publisher->mock && start_source(publisher, host, (unsigned)base, array, error))
        return publisher;
    ka_publisher_destroy(publisher);
    return NULL;
}

void ka_publisher_destroy(ka_publisher *publisher)
{
    if (!publisher)
        return;
    if (publisher->socket) {
        int linger_ms = !ka_publisher_pause(publisher, 0) ? 0 : publisher->lossless ? -1 : 1000;
        zmq_setsockopt(publisher->socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
        zmq_close(publisher->socket);
        if (publisher->records) {
            zmq_setsockopt(publisher->records, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
            zmq_close(publisher->records);
        }
    }
    ka_mock_destroy(publisher->mock);
    zmq_ctx_term(publisher->context); /* a signal ends the wait */
    ka_buffer_free(&publisher->batch);
    free(publisher);
}

const char *ka_publisher_address(const ka_publisher *publisher)
{
    return publisher->address;
}

void ka_publisher_set_lossless(ka_publisher *publisher, bool lossless)
{
    publisher->lossless = lossless;
    zmq_setsockopt(publisher->socket, ZMQ_XPUB_NODROP, &(int){lossless}, sizeof(int));
    if (publisher->records)
        zmq_setsockopt(publisher->records, ZMQ_XPUB_NODROP, &(int){lossless}, sizeof(int));
}

bool ka_publisher_wants_records(const ka_publisher *publisher)
{
    return publisher->record_topics;
}

/* One that wants records has a topic for each channel, so those are counted by who listens to the status. */
static size_t count_subscribers(const ka_publisher *publisher)
{
    if (!publisher->record_topics)
        return publisher->subscribers;
    size_t listening = ka_mock_subscribers(publisher->mock);
    return listening > publisher->subscribers ? listening : publisher->subscribers + 1;
}

/* Wait for up to `wait_ms` for something to do, and do it. */
static bool serve(ka_publisher *publisher, long wait_ms)
{
    zmq_pollitem_t items[3] = {{.socket = publisher->socket, .events = ZMQ_POLLIN}};
    if (publisher->mock)
        ka_mock_poll_items(publisher->mock, items + 1);
    if (wait_ms > 0)
        zmq_poll(items, publisher->mock ? 3 : 1, wait_ms);
    ka_count_subscribers(publisher->socket, &publisher->subscribers);
    if (publisher->records)
        ka_count_subscribers(publisher->records, &publisher->record_topics);
    if (publisher->mock)
        ka_mock_serve(publisher->mock);
    return !ka_interrupted();
}

bool ka_publisher_wait(ka_publisher *publisher, size_t subscribers)
{
    while (count_subscribers(publisher) < subscribers) {
        if (!serve(publisher, TURN_MS))
            return false;
    }
    publisher->awaited = subscribers > 0;
    if (!publisher->mock || !subscribers)
        return true;
    /* A subscriber need not want the status. If it does, the names must reach it before the pulses. */
    for (double end_s = ka_steady_s() + 1; ka_mock_subscribers(publisher->mock) < subscribers;) {
        if (!serve(publisher, TURN_MS) || ka_steady_s() > end_s)
            break;
    }
    ka_mock_send_all_status(publisher->mock);
    for (double end_s = ka_steady_s() + 0.2; ka_steady_s() < end_s && serve(publisher, TURN_MS);)
        continue;
    return !ka_interrupted();
}

static bool send_frame(ka_publisher *publisher, void *socket, const void *bytes, size_t size, int flags)
{
    while (zmq_send(socket, bytes, size, flags) < 0) {
        if ((errno != EAGAIN && errno != EINTR) || !serve(publisher, 0))
            return false;
    }
    return true;
}

static bool begin_message(ka_publisher *publisher)
{
    bool due = !publisher->mock || publisher->messages % MESSAGES_BETWEEN_SERVICE == 0;
    publisher->messages++;
    if (due && !serve(publisher, 0))
        return false;
    bool deserted = publisher->lossless && publisher->awaited && !count_subscribers(publisher);
    return !deserted || ka_publisher_wait(publisher, 1);
}

static bool flush(ka_publisher *publisher)
{
    size_t size = publisher->batch.size;
    publisher->batch.size = 0;
    return !size || (begin_message(publisher) &&
                     send_frame(publisher, publisher->socket, publisher->batch.data, size, 0));
}

bool ka_publisher_send(ka_publisher *publisher, const ka_event *event)
{
    size_t size = publisher->batch.size;
    if (size && (size >= BATCH_SIZE || !ka_events_can_add(&publisher->batch, event)) && !flush(publisher))
        return false;
    if (!publisher->batch.size)
        ka_events_begin(&publisher->batch, event, publisher->messages);
    ka_events_add(&publisher->batch, event);
    return true;
}

static bool send_summary(ka_publisher *publisher, const ka_summary *summary)
{
    unsigned char header[KA_SUMMARY_SIZE];
    ka_summary_encode(summary, header);
    double coefficients[] = {summary->pretrig_mean, summary->phase, summary->filt_value};
    return send_frame(publisher, publisher->socket, header, sizeof header, ZMQ_SNDMORE) &&
           send_frame(publisher, publisher->socket, coefficients, summary->filtered ? sizeof coefficients : 0,
                      0);
}

static bool send_record(ka_publisher *publisher, const ka_summary *summary, const ka_pulse_record *record)
{
    ka_dastard_record sent = {summary->index, 1.0F / (UINT16_MAX + 1), (uint64_t)summary->frame, *record};
    sent.record.time_ns = summary->time_ns;
    unsigned char header[KA_RECORD_HEADER_SIZE];
    ka_dastard_record_encode(&sent, header);
    return send_frame(publisher, publisher->records, header, sizeof header, ZMQ_SNDMORE) &&
           send_frame(publisher, publisher->records, record->samples, record->form.samples * sizeof(uint16_t),
                      0);
}

/* A secondary's record holds a little of its primary's pulse, and here of its noise too. */
static bool send_crosstalk(ka_publisher *publisher, const ka_summary *secondary, ka_pulse_record record)
{
    uint16_t samples[KA_MAX_RECORD_SAMPLES];
    memcpy(samples, record.samples, record.form.samples * sizeof *samples);
    for (size_t i = record.form.samples; i--;)
        samples[i] = (uint16_t)(samples[0] + lroundf(CROSSTALK * (float)(samples[i] - samples[0])));
    record.samples = samples;
    return send_record(publisher, secondary, &record);
}

static ka_summary secondary_of(ka_summary primary, size_t stride)
{
    primary.index += (uint16_t)stride;
    primary.peak_value *= CROSSTALK;
    primary.pulse_rms *= CROSSTALK;
    primary.pulse_average *= CROSSTALK;
    primary.filt_value *= CROSSTALK;
    primary.phase *= CROSSTALK;
    return primary;
}

bool ka_publisher_send_summary(ka_publisher *publisher, const ka_summary *summary,
                               const ka_pulse_record *record)
{
    if (!begin_message(publisher))
        return false;
    ka_summary sent = *summary;
    sent.index = ka_mock_trigger(publisher->mock, summary->index, summary->time_ns);
    record = publisher->record_topics ? record : NULL;
    if (!send_summary(publisher, &sent) || (record && !send_record(publisher, &sent, record)))
        return false;
    if (summary->index >= publisher->linked)
        return true;
    sent = secondary_of(sent, publisher->stride);
    return send_summary(publisher, &sent) && (!record || send_crosstalk(publisher, &sent, *record));
}

void ka_publisher_set_label(ka_publisher *publisher, const char *label)
{
    if (publisher->mock)
        ka_mock_set_label(publisher->mock, label);
}

bool ka_publisher_pause(ka_publisher *publisher, double seconds)
{
    double end_s = ka_steady_s() + seconds;
    if (!flush(publisher))
        return false;
    do {
        if (!serve(publisher, (long)ceil(fmin(fmax(end_s - ka_steady_s(), 0) * 1e3, TURN_MS))))
            return false;
    } while (ka_steady_s() < end_s);
    return true;
}
