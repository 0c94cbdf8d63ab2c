#include "clients/cli/sim/mock_dastard.h"

#include "clients/cli/base/cli.h"
#include "clients/cli/sim/sockets.h"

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

/* The messages that SendAllStatus repeats. */
typedef enum {
    STATUS,
    TRIGGER,
    GROUPTRIGGER,
    TRIGCOUPLING,
    CHANNELNAMES,
    TESMAP,
    STATELABEL,
    WRITING,
    TRIGGERRATE,
    TAGS
} tag;
static const char *const tags[TAGS] = {"STATUS", "TRIGGER",    "GROUPTRIGGER", "TRIGCOUPLING", "CHANNELNAMES",
                                       "TESMAP", "STATELABEL", "WRITING",      "TRIGGERRATE"};

struct ka_mock {
    void *control, *status;
    size_t subscribers, stride, indices;
    ka_buffer last[TAGS];
    char *early_label; /* set before the first trigger, which gives it a time */
    bool started;
    int64_t trigger_ns; /* of the last */
    double alive_s;
    int64_t period_end_ns;
    uint32_t *triggers;
    caller callers[MAX_CALLERS];
    size_t next_caller;
};

static ka_buffer *rewrite(ka_mock *mock, tag which)
{
    ka_buffer_free(&mock->last[which]);
    return &mock->last[which];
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

static void describe_no_source(ka_buffer *out, bool running)
{
    ka_buffer_printf(out,
                     "{\"Running\":%s,\"SourceName\":\"\",\"Nchannels\":0,\"ChanGroups\":[],"
                     "\"ChannelsWithProjectors\":null}",
                     running ? "true" : "false");
}

static void describe_triggers(ka_mock *mock, const ka_dastard_array *array)
{
    ka_buffer *modes = rewrite(mock, TRIGGER), *groups = rewrite(mock, GROUPTRIGGER);
    ka_buffer_printf(modes, "[{\"AutoTrigger\":false,\"EdgeTrigger\":true,\"ChannelIndices\":[");
    ka_buffer_printf(groups, "{\"Connections\":{");
    for (size_t i = 0, index = mock->stride - 1; i < array->count; i++, index += mock->stride) {
        ka_buffer_printf(modes, "%s%zu", i ? "," : "", index);
        if (array->group_triggers && i + 1 < array->count)
            ka_buffer_printf(groups, "%s\"%zu\":[%zu]", i ? "," : "", index, index + mock->stride);
    }
    ka_buffer_printf(modes, "]}]");
    ka_buffer_printf(groups, "}}");
    ka_buffer_printf(rewrite(mock, TRIGCOUPLING), "1");
}

static void describe_writing(ka_buffer *out, bool active, const char *label, int64_t time_ns)
{
    ka_json_open(out, NULL, '{');
    ka_json_bool(out, "Active", active);
    ka_json_bool(out, "Paused", false);
    ka_json_string(out, "ExperimentStateLabel", label);
    ka_json_integer(out, "ExperimentStateLabelUnixNano", time_ns);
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
    describe_no_source(&mock->last[STATUS], false);
    describe_map(&mock->last[TESMAP], array);
    describe_writing(&mock->last[WRITING], false, "", 0);
    return mock;
}

void ka_mock_destroy(ka_mock *mock)
{
    if (!mock)
        return;
    zmq_close(mock->control);
    zmq_close(mock->status);
    for (tag which = 0; which < TAGS; which++)
        ka_buffer_free(&mock->last[which]);
    free(mock->early_label);
    free(mock->triggers);
    free(mock);
}

static void send_status(ka_mock *mock, const char *name, const char *json)
{
    zmq_send(mock->status, name, strlen(name), ZMQ_SNDMORE);
    zmq_send(mock->status, json, strlen(json), 0);
}

static void announce(ka_mock *mock, tag first, tag last)
{
    for (tag which = first; which <= last; which++) {
        if (mock->last[which].size)
            send_status(mock, tags[which], mock->last[which].data);
    }
}

void ka_mock_send_all_status(ka_mock *mock)
{
    announce(mock, 0, TAGS - 1);
}

void ka_mock_begin_start(ka_mock *mock)
{
    describe_no_source(rewrite(mock, STATUS), true);
}

void ka_mock_finish_start(ka_mock *mock, const ka_dastard_array *array)
{
    mock->started = true;
    describe_state(rewrite(mock, STATUS), array, mock->stride);
    describe_triggers(mock, array);
    describe_names(rewrite(mock, CHANNELNAMES), array);
    announce(mock, STATUS, CHANNELNAMES);
}

/* Only WRITING carries a label's time, which a replay at speed needs. DASTARD sends it with a label when the
 * writing is unpaused. */
static void announce_label(ka_mock *mock, const char *label, int64_t time_ns)
{
    bool stops = strcmp(label, "STOP") == 0;
    describe_writing(rewrite(mock, WRITING), !stops, label, time_ns);
    announce(mock, WRITING, WRITING);
    if (stops || strcmp(label, "START") == 0)
        return;
    ka_json_string(rewrite(mock, STATELABEL), NULL, label);
    announce(mock, STATELABEL, STATELABEL);
}

void ka_mock_set_label(ka_mock *mock, const char *label)
{
    free(mock->early_label);
    mock->early_label = mock->trigger_ns ? NULL : ka_copy_text(label);
    if (mock->trigger_ns)
        announce_label(mock, label, mock->trigger_ns + 1000);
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
        send_status(mock, "ALIVE",
                    mock->started ? "{\"Alive\":true,\"Running\":true}"
                                  : "{\"Alive\":true,\"Running\":false}");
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
    ka_buffer *out = rewrite(mock, TRIGGERRATE);
    ka_json_open(out, NULL, '{');
    ka_json_string(out, "HiTime", end);
    ka_json_integer(out, "Duration", RATE_PERIOD_NS);
    ka_json_open(out, "CountsSeen", '[');
    for (size_t i = 0; i < mock->indices; i++)
        ka_json_integer(out, NULL, mock->triggers[i]);
    ka_json_close(out, ']');
    ka_json_close(out, '}');
    announce(mock, TRIGGERRATE, TRIGGERRATE);
    memset(mock->triggers, 0, mock->indices * sizeof *mock->triggers);
}

uint16_t ka_mock_trigger(ka_mock *mock, size_t detector, int64_t time_ns)
{
    bool dated = time_ns > 0 && time_ns < INT64_MAX - RATE_PERIOD_NS;
    mock->trigger_ns = dated ? time_ns : 1;
    if (mock->early_label)
        announce_label(mock, mock->early_label, mock->trigger_ns);
    free(mock->early_label);
    mock->early_label = NULL;
    bool ran_back = time_ns < mock->period_end_ns - 5 * (int64_t)RATE_PERIOD_NS;
    if ((time_ns >= mock->period_end_ns || ran_back) && dated) {
        if (mock->period_end_ns)
            announce_triggers(mock);
        mock->period_end_ns = (time_ns / RATE_PERIOD_NS + 1) * RATE_PERIOD_NS;
    }
    size_t index = (detector + 1) * mock->stride - 1;
    mock->triggers[index < mock->indices ? index : mock->indices]++;
    return (uint16_t)index;
}
