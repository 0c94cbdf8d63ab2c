#include "transport/sockets.h"

#include "base/now.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_CONNECTIONS = 256, /* to each socket */
    MAX_ROUTE_FRAMES = 8,
    MAX_ROUTE_FRAME_BYTES = 1024,
    QUEUE_REQUESTS = 8,
    QUEUE_REPLIES = 10000,
    SPARE_UPDATES = 10000,
    STUCK_PEER_MS = 120000,
    ZAP_FRAMES = 7
};

/* Far above the stated limit, so that an oversized request gets its refusal. Past it, ZeroMQ hangs up. */
#define HARD_LIMIT_BYTES (INT64_C(128) << 20)

typedef struct {
    void *socket;
    char endpoint[256];
    int connections;
    bool unbound; /* for a moment, to drop its connections */
} port;

struct ka_sockets {
    ka_pump *pump;
    const ka_options *options;
    ka_dispatcher *dispatcher;
    port updates, commands;
    atomic_size_t *unsent_bytes; /* ZeroMQ's thread takes from it */
    ka_log_gate gate;
};

/* The way back to a client. */
typedef struct {
    ka_sockets *sockets;
    size_t count;
    zmq_msg_t frames[MAX_ROUTE_FRAMES + 1];
} ka_route;

static void count_connection(void *context, int event)
{
    port *self = context;
    self->connections += event == ZMQ_EVENT_ACCEPTED ? 1 : -(self->connections > 0);
}

static void send_text(void *socket, const char *text, int flags)
{
    while (zmq_send(socket, text, strlen(text), flags) < 0 && zmq_errno() == EINTR)
        ;
}

static void send_frame(void *socket, zmq_msg_t *frame, int flags)
{
    while (zmq_msg_send(frame, socket, flags) < 0 && zmq_errno() == EINTR)
        ;
    zmq_msg_close(frame);
}

static bool frame_is(zmq_msg_t *frame, const char *text)
{
    return zmq_msg_size(frame) == strlen(text) && memcmp(zmq_msg_data(frame), text, strlen(text)) == 0;
}

/* ZeroMQ asks about each new connection by ZAP (its RFC 27): version, id, domain, address, identity,
 * mechanism, and with CURVE the client's key. */
static bool admit(void *context, void *socket, int64_t end_ns)
{
    ka_sockets *sockets = context;
    const ka_options *options = sockets->options;
    zmq_msg_t frames[ZAP_FRAMES];
    for (size_t count; ka_steady_ns() < end_ns && (count = ka_socket_receive(socket, frames, ZAP_FRAMES));) {
        ka_pump_catch_up(sockets->pump); /* so that this connection is counted */
        const port *asked = frame_is(&frames[2], "updates") ? &sockets->updates : &sockets->commands;
        ka_key key = "";
        if (count == ZAP_FRAMES && zmq_msg_size(&frames[6]) == 32)
            zmq_z85_encode(key, zmq_msg_data(&frames[6]), 32);
        const char *code = "200", *reason = "";
        if (options->has_key && !ka_key_list_has(&options->allowed, key))
            code = "400", reason = "its key is not in --allow-keys";
        else if (asked->connections > MAX_CONNECTIONS)
            code = "300",
            reason = "there are too many connections"; /* temporary, so the client tries again */
        if (*reason)
            ka_log_gated(&sockets->gate, KA_LOG_WARNING, "%s: refused %.*s: %s", asked->endpoint,
                         (int)zmq_msg_size(&frames[3]), (const char *)zmq_msg_data(&frames[3]), reason);
        send_text(socket, "1.0", ZMQ_SNDMORE);
        zmq_send(socket, zmq_msg_data(&frames[1]), zmq_msg_size(&frames[1]), ZMQ_SNDMORE);
        send_text(socket, code, ZMQ_SNDMORE);
        send_text(socket, reason, ZMQ_SNDMORE);
        send_text(socket, key, ZMQ_SNDMORE);
        send_text(socket, "", 0);
        ka_frames_close(frames, count, ZAP_FRAMES);
    }
    return true;
}

/* The route is the frames up to the empty one that REQ puts in; without that, the sender's identity. */
static size_t route_length(ka_route *route, size_t count)
{
    for (size_t i = 1; i + 1 < count && i < MAX_ROUTE_FRAMES; i++) {
        if (zmq_msg_size(&route->frames[i]) > MAX_ROUTE_FRAME_BYTES)
            break;
        if (zmq_msg_size(&route->frames[i]) == 0)
            return i + 1;
    }
    return 1;
}

typedef struct {
    ka_sockets *sockets;
    size_t size;
} receipt;

static void sent(void *bytes, void *context)
{
    receipt *self = context;
    *self->sockets->unsent_bytes -= self->size;
    free(bytes);
    free(self);
}

/* Takes both the route and the reply's bytes. */
static void send_reply(void *context, ka_buffer *reply)
{
    ka_route *route = context;
    ka_sockets *sockets = route->sockets;
    for (size_t i = 0; i < route->count; i++)
        send_frame(sockets->commands.socket, &route->frames[i], ZMQ_SNDMORE);
    free(route);
    receipt *self = ka_allocate(1, sizeof *self);
    *self = (receipt){sockets, reply->size};
    *sockets->unsent_bytes += reply->size;
    zmq_msg_t body;
    zmq_msg_init_data(&body, reply->data, reply->size, sent, self);
    *reply = (ka_buffer){0};
    send_frame(sockets->commands.socket, &body, 0);
}

static void refuse_unread(ka_route *route, const ka_error *error)
{
    ka_buffer reply = {0};
    ka_reply_refuse(&reply, &(ka_request){0}, error);
    send_reply(route, &reply);
}

static bool read_commands(void *context, void *socket, int64_t end_ns)
{
    ka_sockets *sockets = context;
    do {
        ka_route *route = ka_allocate(1, sizeof *route);
        size_t count = ka_socket_receive(socket, route->frames, MAX_ROUTE_FRAMES + 1);
        if (!count) {
            free(route);
            break;
        }
        route->sockets = sockets;
        route->count = route_length(route, count);
        /* The handler may reply at once and free the route, so move the request's frames out of it first. */
        zmq_msg_t body;
        zmq_msg_init(&body);
        zmq_msg_move(&body, &route->frames[route->count]);
        ka_frames_close(route->frames + route->count, count - route->count,
                        MAX_ROUTE_FRAMES + 1 - route->count);
        /* A key that a reload has taken off the list loses its open connections too. */
        const char *key = sockets->options->has_key ? zmq_msg_gets(&body, "User-Id") : NULL;
        ka_error error;
        if (sockets->options->has_key && !(key && ka_key_list_has(&sockets->options->allowed, key))) {
            ka_fail_as(&error, "forbidden", "this key is no longer allowed");
            refuse_unread(route, &error);
        } else if (count != route->count + 1) {
            ka_fail_as(&error, "bad_json", "a request is one frame of JSON, not %zu", count - route->count);
            refuse_unread(route, &error);
        } else {
            ka_dispatcher_take(sockets->dispatcher, zmq_msg_data(&body), zmq_msg_size(&body), true,
                               (ka_reply_path){send_reply, route});
        }
        zmq_msg_close(&body);
    } while (ka_steady_ns() < end_ns);
    return true;
}

static bool bind_port(ka_sockets *sockets, port *self, const char *name, const char *endpoint,
                      ka_error *error)
{
    const ka_options *options = sockets->options;
    zmq_setsockopt(self->socket, ZMQ_ZAP_DOMAIN, name, strlen(name));
    ka_socket_set(self->socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    ka_socket_set(self->socket, ZMQ_TCP_MAXRT, STUCK_PEER_MS);
    ka_socket_set(self->socket, ZMQ_TCP_KEEPALIVE, 1);
    ka_socket_set(self->socket, ZMQ_HANDSHAKE_IVL, 10000);
    ka_socket_set(self->socket, ZMQ_LINGER, 200);
    if (options->has_key) {
        ka_socket_set(self->socket, ZMQ_CURVE_SERVER, 1);
        if (zmq_setsockopt(self->socket, ZMQ_CURVE_SECRETKEY, options->key.secret_key, sizeof(ka_key)) != 0)
            return ka_fail(error, "--curve-key: ZeroMQ refuses it: %s", zmq_strerror(zmq_errno()));
    }
    ka_pump_observe(sockets->pump, self->socket, ZMQ_EVENT_ACCEPTED | ZMQ_EVENT_DISCONNECTED,
                    count_connection, self);
    if (zmq_bind(self->socket, endpoint) != 0)
        return ka_fail(error, "--%s: cannot bind %s: %s", name, endpoint, zmq_strerror(zmq_errno()));
    size_t size = sizeof self->endpoint;
    zmq_getsockopt(self->socket, ZMQ_LAST_ENDPOINT, self->endpoint, &size);
    return true;
}

ka_sockets *ka_sockets_new(ka_pump *pump, const ka_options *options, ka_dispatcher *dispatcher,
                           atomic_size_t *unsent_bytes)
{
    ka_sockets *sockets = ka_allocate(1, sizeof *sockets);
    *sockets = (ka_sockets){
        .pump = pump, .options = options, .dispatcher = dispatcher, .unsent_bytes = unsent_bytes};
    return sockets;
}

bool ka_sockets_bind(ka_sockets *sockets, ka_error *error)
{
    zmq_bind(ka_pump_socket(sockets->pump, ZMQ_REP, admit, sockets), "inproc://zeromq.zap.01");

    /* PUB drops silently at its high-water mark, so that must hold a whole sweep. */
    void *updates = sockets->updates.socket = ka_pump_socket(sockets->pump, ZMQ_PUB, NULL, NULL);
    ka_socket_set(updates, ZMQ_SNDHWM, (int)sockets->options->max_channels + SPARE_UPDATES);
    ka_socket_set_max_message(updates, 4096);

    void *commands = sockets->commands.socket =
        ka_pump_socket(sockets->pump, ZMQ_ROUTER, read_commands, sockets);
    ka_socket_set(commands, ZMQ_RCVHWM, QUEUE_REQUESTS);
    ka_socket_set(commands, ZMQ_SNDHWM, QUEUE_REPLIES);
    ka_socket_set_max_message(commands, HARD_LIMIT_BYTES);
    return bind_port(sockets, &sockets->updates, "updates", sockets->options->updates, error) &&
           bind_port(sockets, &sockets->commands, "commands", sockets->options->commands, error);
}

void ka_sockets_destroy(ka_sockets *sockets)
{
    free(sockets);
}

static void bind_again(port *self)
{
    self->unbound = zmq_bind(self->socket, self->endpoint) != 0;
}

/* ZeroMQ cannot drop one subscriber, but unbinding drops them all. Its own thread frees the address soon
 * after. */
void ka_sockets_readmit_subscribers(ka_sockets *sockets)
{
    enum { MOST_WAIT_MS = 200 };
    port *updates = &sockets->updates;
    zmq_unbind(updates->socket, updates->endpoint);
    updates->connections = 0;
    updates->unbound = true;
    for (int waited_ms = 0; updates->unbound && waited_ms < MOST_WAIT_MS; waited_ms++) {
        uv_sleep(1);
        bind_again(updates);
    }
    if (updates->unbound)
        ka_log(KA_LOG_ERROR, "cannot bind %s again yet: %s", updates->endpoint, zmq_strerror(zmq_errno()));
}

void ka_sockets_publish(ka_sockets *sockets, const char *topic, const char *json, size_t size)
{
    if (sockets->updates.unbound)
        bind_again(&sockets->updates);
    send_text(sockets->updates.socket, topic, ZMQ_SNDMORE);
    while (zmq_send(sockets->updates.socket, json, size, 0) < 0 && zmq_errno() == EINTR)
        ;
}

const char *ka_sockets_updates(const ka_sockets *sockets)
{
    return sockets->updates.endpoint;
}

const char *ka_sockets_commands(const ka_sockets *sockets)
{
    return sockets->commands.endpoint;
}
