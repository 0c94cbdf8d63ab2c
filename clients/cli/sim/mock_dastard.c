#include "clients/cli/sim/mock_dastard.h"

#include "clients/cli/base/cli.h"
#include "proto/wire/events.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MAX_CALLERS = 16, MAX_REQUEST_SIZE = 4096, ALIVE_PERIOD_S = 2, RATE_PERIOD_NS = 1000000000 };

/* A connection to the control port, with the part of a request that has come so far. */
typedef struct {
    unsigned char id[32];
    size_t id_size, size;
    char text[MAX_REQUEST_SIZE];
} caller;

struct ka_mock {
    void *control, *status;
    size_t subscribers, stride, indices;
    ka_buffer names, state, map, label;
    double alive_s;
    int64_t period_end_ns;
    uint32_t *triggers;
    caller callers[MAX_CALLERS];
    size_t next_caller;
};

void *ka_bind(void *context, int type, const char *endpoint, ka_error *error)
{
    void *socket = zmq_socket(context, type);
    zmq_setsockopt(socket, ZMQ_LINGER, &(int){0}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_IPV6, &(int){strchr(endpoint, '[') != NULL}, sizeof(int));
    if (type == ZMQ_XPUB) {
        zmq_setsockopt(socket, ZMQ_XPUB_VERBOSER, &(int){1}, sizeof(int));
        zmq_setsockopt(socket, ZMQ_SNDHWM, &(int){10000}, sizeof(int));
    }
    /* ZeroMQ binds to addresses and interfaces, not to names. */
    char numeric[300];
    bool local = strncmp(endpoint, "tcp://localhost:", 16) == 0;
    snprintf(numeric, sizeof numeric, "%s%s", local ? "tcp://127.0.0.1:" : "", endpoint + (local ? 16 : 0));
    if (zmq_bind(socket, numeric) == 0)
        return socket;
    ka_fail(error, "cannot bind %.200s: %s", endpoint,
            errno == EINVAL ? "it is not an endpoint, such as " KA_DEFAULT_EVENTS : zmq_strerror(errno));
    zmq_close(socket);
    return NULL;
}

void ka_count_subscribers(void *socket, size_t *count)
{
    for (char first; zmq_recv(socket, &first, 1, ZMQ_DONTWAIT) > 0;) {
        if (first == 1)
            ++*count;
        else if (first == 0 && *count)
            --*count;
    }
}

static void describe_names(ka_buffer *out, const ka_dastard_array *array)
{
    ka_json_open(out, NULL, '[');
    for (size_t i = 0; i < array->count; i++) {
        for (int detector = !array->time_division; detector < 2; detector++) {
            char name[32];
            snprintf(name, sizeof name, "%s%u", detector ? "chan" : "err", array->detectors[i].channel);
            ka_json_string(out, NULL, name);
        }
    }
    ka_json_close(out, ']');
}

static void describe_state(ka_buffer *out, const ka_dastard_array *array, size_t stride)
{
    ka_json_open(out, NULL, '{');
    ka_json_bool(out, "Running", true);
    ka_json_string(out, "SourceName", array->time_division ? "Lancero" : "Abaco");
    ka_json_integer(out, "Nchannels", (int64_t)(array->count * stride));
    ka_json_open(out, "ChanGroups", '[');
    for (size_t first = 0; array->column_size && first < array->count; first += array->column_size) {
        size_t left = array->count - first;
        ka_json_open(out, NULL, '{');
        ka_json_integer(out, "Firstchan", array->detectors[first].channel);
        ka_json_integer(out, "Nchan", (int64_t)(left < array->column_size ? left : array->column_size));
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
    ka_json_open(out, "ChannelsWithProjectors", '[');
    for (size_t i = 0; array->projectors && i < array->count; i++)
        ka_json_integer(out, NULL, (int64_t)((i + 1) * stride - 1));
    ka_json_close(out, ']');
    ka_json_close(out, '}');
}

static void describe_map(ka_buffer *out, const ka_dastard_array *array)
{
    if (!array->map_spacing) {
        ka_json_string(out, NULL, "no map loaded");
        return;
    }
    ka_json_open(out, NULL, '{');
    ka_json_integer(out, "Spacing", array->map_spacing);
    ka_json_open(out, "Pixels", '[');
    size_t rows = array->column_size ? array->column_size : array->count;
    for (size_t i = 0; i < array->count; i++) {
        char name[48];
        snprintf(name, sizeof name, "c%zur%zu", i / rows, i % rows);
        ka_json_open(out, NULL, '{');
        ka_json_integer(out, "X", array->detectors[i].x);
        ka_json_integer(out, "Y", array->detectors[i].y);
        ka_json_string(out, "Name", name);
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
    ka_json_string(out, "Filename", "simulated");
    ka_json_close(out, '}');
}

ka_mock *ka_mock_new(void *context, const char *host, unsigned base_port, const ka_dastard_array *array,
                     ka_error *error)
{
    ka_mock *mock = ka_allocate(1, sizeof *mock);
    mock->stride = array->time_division ? 2 : 1;
    mock->indices = array->count * mock->stride;
    char endpoint[300];
    snprintf(endpoint, sizeof endpoint, "tcp://%s:%u", host, base_port);
    if (mock->indices > UINT16_MAX + 1)
        ka_fail(error, "%zu channels; DASTARD's summaries can name at most 65536", mock->indices);
    else
        mock->control = ka_bind(context, ZMQ_STREAM, endpoint, error);
    snprintf(endpoint, sizeof endpoint, "tcp://%s:%u", host, base_port + KA_DASTARD_STATUS);
    mock->status = mock->control ? ka_bind(context, ZMQ_XPUB, endpoint, error) : NULL;
    if (!mock->status) {
        ka_mock_destroy(mock);
        return NULL;
    }
    zmq_setsockopt(mock->status, ZMQ_LINGER, &(int){200}, sizeof(int));
    mock->triggers = ka_allocate(mock->indices + 1, sizeof *mock->triggers);
    describe_names(&mock->names, array);
    describe_state(&mock->state, array, mock->stride);
    describe_map(&mock->map, array);
    return mock;
}

void ka_mock_destroy(ka_mock *mock)
{
    if (!mock)
        return;
    zmq_close(mock->control);
    zmq_close(mock->status);
    ka_buffer_free(&mock->names);
    ka_buffer_free(&mock->state);
    ka_buffer_free(&mock->map);
    ka_buffer_free(&mock->label);
    free(mock->triggers);
    free(mock);
}

static void announce(ka_mock *mock, const char *tag, const char *json)
{
    zmq_send(mock->status, tag, strlen(tag), ZMQ_SNDMORE);
    zmq_send(mock->status, json, strlen(json), 0);
}

void ka_mock_send_all_status(ka_mock *mock)
{
    announce(mock, "STATUS", mock->state.data);
    announce(mock, "CHANNELNAMES", mock->names.data);
    announce(mock, "TESMAP", mock->map.data);
    if (mock->label.size)
        announce(mock, "STATELABEL", mock->label.data);
}

void ka_mock_set_label(ka_mock *mock, const char *label)
{
    ka_buffer_free(&mock->label);
    ka_json_string(&mock->label, NULL, label);
    announce(mock, "STATELABEL", mock->label.data);
}

static void answer(ka_mock *mock, const caller *from, const cJSON *request)
{
    const char *method = ka_json_get_string(request, "method");
    bool known = method && strcmp(method, "SourceControl.SendAllStatus") == 0;
    char *id = cJSON_PrintUnformatted(ka_json_get(request, "id"));
    ka_buffer reply = {0};
    ka_buffer_printf(&reply, "{\"id\":%s,\"result\":%s,\"error\":%s}\n", id ? id : "null",
                     known ? "true" : "null", known ? "null" : "\"only SendAllStatus is simulated\"");
    if (zmq_send(mock->control, from->id, from->id_size, ZMQ_SNDMORE | ZMQ_DONTWAIT) >= 0)
        zmq_send(mock->control, reply.data, reply.size, ZMQ_DONTWAIT);
    ka_buffer_free(&reply);
    cJSON_free(id);
    if (known)
        ka_mock_send_all_status(mock);
}

/* A new connection takes the place of the oldest. */
static caller *find_caller(ka_mock *mock, const unsigned char *id, size_t id_size)
{
    for (caller *known = mock->callers; known < mock->callers + MAX_CALLERS; known++) {
        if (known->id_size == id_size && memcmp(known->id, id, id_size) == 0)
            return known;
    }
    caller *fresh = &mock->callers[mock->next_caller++ % MAX_CALLERS];
    memcpy(fresh->id, id, id_size);
    fresh->id_size = id_size;
    fresh->size = 0;
    return fresh;
}

/* JSON-RPC over TCP has no framing: a request ends where its JSON does. */
static void serve_control(ka_mock *mock)
{
    unsigned char id[sizeof mock->callers->id];
    for (int id_size; (id_size = zmq_recv(mock->control, id, sizeof id, ZMQ_DONTWAIT)) > 0;) {
        caller *from = find_caller(mock, id, (size_t)id_size < sizeof id ? (size_t)id_size : sizeof id);
        size_t room = sizeof from->text - from->size;
        int size = zmq_recv(mock->control, from->text + from->size, room, 0);
        from->size = size > 0 && (size_t)size < room ? from->size + (size_t)size : 0;
        const char *end;
        for (cJSON *request; (request = cJSON_ParseWithLengthOpts(from->text, from->size, &end, false));) {
            answer(mock, from, request);
            cJSON_Delete(request);
            from->size -= (size_t)(end - from->text);
            memmove(from->text, end, from->size);
        }
    }
}

void ka_mock_poll_items(const ka_mock *mock, zmq_pollitem_t items[2])
{
    items[0] = (zmq_pollitem_t){.socket = mock->control, .events = ZMQ_POLLIN};
    items[1] = (zmq_pollitem_t){.socket = mock->status, .events = ZMQ_POLLIN};
}

void ka_mock_serve(ka_mock *mock)
{
    ka_count_subscribers(mock->status, &mock->subscribers);
    serve_control(mock);
    if (ka_steady_s() >= mock->alive_s + ALIVE_PERIOD_S) {
        mock->alive_s = ka_steady_s();
        announce(mock, "ALIVE", "{\"Alive\":true,\"Running\":true}");
    }
}

size_t ka_mock_subscribers(const ka_mock *mock)
{
    return mock->subscribers;
}

static void announce_triggers(ka_mock *mock)
{
    struct tm utc;
    char end[40];
    gmtime_r(&(time_t){mock->period_end_ns / 1000000000}, &utc);
    strftime(end, sizeof end, "%Y-%m-%dT%H:%M:%SZ", &utc);
    ka_buffer out = {0};
    ka_json_open(&out, NULL, '{');
    ka_json_string(&out, "HiTime", end);
    ka_json_integer(&out, "Duration", RATE_PERIOD_NS);
    ka_json_open(&out, "CountsSeen", '[');
    for (size_t i = 0; i < mock->indices; i++)
        ka_json_integer(&out, NULL, mock->triggers[i]);
    ka_json_close(&out, ']');
    ka_json_close(&out, '}');
    announce(mock, "TRIGGERRATE", out.data);
    ka_buffer_free(&out);
    memset(mock->triggers, 0, mock->indices * sizeof *mock->triggers);
}

uint16_t ka_mock_trigger(ka_mock *mock, size_t detector, int64_t time_ns)
{
    bool ran_back = time_ns < mock->period_end_ns - 5 * (int64_t)RATE_PERIOD_NS;
    if ((time_ns >= mock->period_end_ns || ran_back) && time_ns > 0 && time_ns < INT64_MAX - RATE_PERIOD_NS) {
        if (mock->period_end_ns)
            announce_triggers(mock);
        mock->period_end_ns = (time_ns / RATE_PERIOD_NS + 1) * RATE_PERIOD_NS;
    }
    size_t index = (detector + 1) * mock->stride - 1;
    mock->triggers[index < mock->indices ? index : mock->indices]++;
    return (uint16_t)index;
}
