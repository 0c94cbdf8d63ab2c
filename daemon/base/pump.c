/* ZMQ_FD is edge-triggered, and any call on a socket can swallow the edge. So the descriptor only wakes the
 * loop; before the loop sleeps, every socket is asked for ZMQ_EVENTS. */
#include "base/pump.h"

#include "base/log.h"
#include "base/now.h"
#include "proto/base/buffer.h"
#include "proto/base/bytes.h"
#include "proto/base/text.h"

#include <stdlib.h>

typedef struct entry {
    struct entry *next;
    void *socket;
    uv_poll_t poll;
    ka_reader *reader;
    ka_observer *observer;
    void *context, *observer_context;
    void *observed;
} entry;

struct ka_pump {
    void *zmq;
    uv_prepare_t prepare;
    uv_idle_t idle; /* active while a socket has more to read */
    uv_timer_t alarm;
    entry *first, **last;
    bool paused;
};

static bool readable(void *socket)
{
    int events = 0;
    size_t size = sizeof events;
    /* Retry after EINTR: the loop must not sleep without knowing the socket's state. */
    return zmq_getsockopt(socket, ZMQ_EVENTS, &events, &size) != 0 || events & ZMQ_POLLIN;
}

static void stay_awake(uv_idle_t *idle)
{
    (void)idle;
}

static void wake(uv_poll_t *poll, int status, int events)
{
    (void)poll, (void)status, (void)events;
}

static void ring(uv_timer_t *alarm)
{
    (void)alarm;
}

void ka_pump_wake_in(ka_pump *pump, uint64_t milliseconds)
{
    if (!uv_is_active((uv_handle_t *)&pump->alarm))
        uv_timer_start(&pump->alarm, ring, milliseconds, 0);
}

void ka_pump_set_reading(ka_pump *pump, bool reading)
{
    pump->paused = !reading;
    for (entry *at = pump->first; at; at = at->next) {
        if (at->reader && reading)
            uv_poll_start(&at->poll, UV_READABLE, wake);
        else
            uv_poll_stop(&at->poll);
    }
}

static void before_sleep(uv_prepare_t *prepare)
{
    ka_pump *pump = prepare->data;
    bool read = false;
    for (entry *at = pump->first; at && !pump->paused; at = at->next) {
        if (at->reader && readable(at->socket))
            read |= at->reader(at->context, at->socket, ka_turn_end_ns());
    }
    /* A reader may have used any socket and consumed its edge, so sleep only after a pass with no reads. */
    if (read)
        uv_idle_start(&pump->idle, stay_awake);
    else
        uv_idle_stop(&pump->idle);
}

ka_pump *ka_pump_new(uv_loop_t *loop)
{
    ka_pump *pump = ka_allocate(1, sizeof *pump);
    pump->zmq = zmq_ctx_new();
    pump->last = &pump->first;
    pump->prepare.data = pump->idle.data = pump->alarm.data = pump;
    uv_timer_init(loop, &pump->alarm);
    uv_idle_init(loop, &pump->idle);
    uv_prepare_init(loop, &pump->prepare);
    uv_prepare_start(&pump->prepare, before_sleep);
    return pump;
}

void ka_free_handle_data(uv_handle_t *handle)
{
    free(handle->data);
}

static void close_alarm(uv_handle_t *idle)
{
    ka_pump *pump = idle->data;
    uv_close((uv_handle_t *)&pump->alarm, ka_free_handle_data);
}

static void close_idle(uv_handle_t *prepare)
{
    ka_pump *pump = prepare->data;
    uv_close((uv_handle_t *)&pump->idle, close_alarm);
}

void ka_pump_destroy(ka_pump *pump)
{
    for (entry *at = pump->first; at; at = at->next) {
        if (at->observed)
            zmq_socket_monitor(at->observed, NULL, 0);
    }
    for (entry *at = pump->first; at; at = at->next) {
        uv_close((uv_handle_t *)&at->poll, ka_free_handle_data);
        zmq_close(at->socket);
    }
    while (zmq_ctx_term(pump->zmq) != 0 && zmq_errno() == EINTR)
        ;
    uv_close((uv_handle_t *)&pump->prepare, close_idle);
}

static entry *add_entry(ka_pump *pump, int type, ka_reader *reader, void *context)
{
    entry *made = ka_allocate(1, sizeof *made);
    *made = (entry){
        .reader = reader, .context = context, .socket = pump->zmq ? zmq_socket(pump->zmq, type) : NULL};
    int fd;
    size_t size = sizeof fd;
    if (!made->socket || zmq_getsockopt(made->socket, ZMQ_FD, &fd, &size) != 0 ||
        uv_poll_init(pump->prepare.loop, &made->poll, fd) != 0) {
        ka_log(KA_LOG_ERROR, "cannot make a socket: %s", zmq_strerror(zmq_errno()));
        _Exit(1);
    }
    ka_socket_set(made->socket, ZMQ_LINGER, 0);
    made->poll.data = made;
    if (reader)
        uv_poll_start(&made->poll, UV_READABLE, wake);
    *pump->last = made;
    pump->last = &made->next;
    return made;
}

void *ka_pump_socket(ka_pump *pump, int type, ka_reader *reader, void *context)
{
    return add_entry(pump, type, reader, context)->socket;
}

static bool read_events(void *context, void *socket, int64_t end_ns)
{
    const entry *monitor = context;
    zmq_msg_t frame;
    while (ka_steady_ns() < end_ns && ka_socket_receive(socket, &frame, 1)) {
        monitor->observer(monitor->observer_context, ka_get_u16(zmq_msg_data(&frame), 0));
        zmq_msg_close(&frame);
    }
    return true;
}

void ka_pump_catch_up(ka_pump *pump)
{
    for (entry *at = pump->first; at; at = at->next)
        if (at->observer)
            read_events(at, at->socket, INT64_MAX);
}

void ka_pump_observe(ka_pump *pump, void *socket, int events, ka_observer *observer, void *context)
{
    char endpoint[64];
    snprintf(endpoint, sizeof endpoint, "inproc://monitor-%p", socket);
    zmq_socket_monitor(socket, endpoint, events);
    entry *monitor = add_entry(pump, ZMQ_PAIR, read_events, NULL);
    monitor->context = monitor;
    monitor->observer = observer;
    monitor->observer_context = context;
    monitor->observed = socket;
    zmq_connect(monitor->socket, endpoint);
}

void ka_socket_set(void *socket, int option, int value)
{
    zmq_setsockopt(socket, option, &value, sizeof value);
}

void ka_socket_set_max_message(void *socket, int64_t bytes)
{
    zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &bytes, sizeof bytes);
}

size_t ka_socket_receive(void *socket, zmq_msg_t *frames, size_t max)
{
    size_t count = 0;
    for (bool more = true; more; count++) {
        zmq_msg_t spare, *frame = count < max ? &frames[count] : &spare;
        zmq_msg_init(frame);
        while (zmq_msg_recv(frame, socket, ZMQ_DONTWAIT) < 0) {
            if (zmq_errno() != EINTR)
                return count;
        }
        more = zmq_msg_more(frame);
        if (frame == &spare)
            zmq_msg_close(frame);
    }
    return count;
}

void ka_frames_close(zmq_msg_t *frames, size_t count, size_t max)
{
    for (size_t i = 0; i < count && i < max; i++)
        zmq_msg_close(&frames[i]);
}

bool ka_endpoint_check(const char *text, ka_error *error)
{
    const char *port = strrchr(text, ':');
    uint64_t number;
    if ((strncmp(text, "ipc://", 6) == 0 && text[6]) ||
        (strncmp(text, "tcp://", 6) == 0 && port > text + 6 &&
         (strcmp(port, ":*") == 0 || ka_text_to_unsigned(port + 1, UINT16_MAX, &number))))
        return true;
    return ka_fail(error, "\"%.80s\" is not an endpoint, such as tcp://127.0.0.1:5600 or ipc:///run/events",
                   text);
}
