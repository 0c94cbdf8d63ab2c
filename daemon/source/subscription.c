#include "source/subscription.h"

#include "base/now.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <string.h>

/* Far above the stated limit, so that an oversized message is counted, and costs no other. */
#define HARD_LIMIT_BYTES (INT64_C(256) << 20)
/* How soon a name is looked up again while nothing answers at its address. */
#define LOOKUP_PERIOD_NS KA_SECOND_NS

static void observe(void *context, int event)
{
    ka_subscription *subscription = context;
    subscription->connected = event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
    subscription->connections += subscription->connected;
    subscription->dead_ticks = event == ZMQ_EVENT_DISCONNECTED;
}

/* An endpoint is tcp://[SOURCE;]HOST:PORT. What is no name is left to ZeroMQ to take or refuse. */
static void find_name(ka_subscription *subscription)
{
    const char *endpoint = subscription->endpoint, *port = strrchr(endpoint, ':');
    const char *host = strchr(endpoint, ';') ? strrchr(endpoint, ';') + 1 : endpoint + strlen("tcp://");
    if (strncmp(endpoint, "tcp://", 6) != 0 || port <= host || !isdigit((unsigned char)port[1]))
        return;
    char name[sizeof subscription->endpoint];
    snprintf(name, sizeof name, "%.*s", (int)(port - host), host);
    if (!isalnum((unsigned char)name[0]) || strpbrk(name, ":/ ") || inet_aton(name, &(struct in_addr){0}))
        return;
    subscription->name_at = (size_t)(host - endpoint);
    subscription->name_size = strlen(name);
}

static bool connect_to(ka_subscription *subscription, const char *target)
{
    if (subscription->target[0])
        zmq_disconnect(subscription->socket, subscription->target);
    memmove(subscription->target, target, strlen(target) + 1);
    subscription->dead_ticks = 0;
    return zmq_connect(subscription->socket, subscription->target) == 0;
}

/* Look the name up for as long as there is no connection, and move if its address has changed. */
static void follow_name(ka_subscription *subscription)
{
    const char *name = subscription->endpoint + subscription->name_at;
    char text[sizeof subscription->target], address[INET_ADDRSTRLEN];
    if (!subscription->lookup) {
        if (subscription->connected || ka_steady_ns() < subscription->look_up_at_ns)
            return;
        snprintf(text, sizeof text, "%.*s", (int)subscription->name_size, name);
        subscription->lookup = ka_lookup_start(text);
        return;
    }
    ka_lookup_state state = ka_lookup_poll(subscription->lookup, address, &subscription->unresolved);
    if (state == KA_LOOKUP_WAITING)
        return;
    ka_subscription_close(subscription);
    subscription->look_up_at_ns = ka_steady_ns() + LOOKUP_PERIOD_NS;
    if (state == KA_LOOKUP_FAILED)
        return;
    subscription->unresolved.message[0] = '\0';
    if (subscription->connected || strcmp(address, subscription->address) == 0)
        return;
    memcpy(subscription->address, address, sizeof address);
    snprintf(text, sizeof text, "%.*s%s%s", (int)subscription->name_at, subscription->endpoint, address,
             name + subscription->name_size);
    connect_to(subscription, text);
}

bool ka_subscription_open_bare(ka_subscription *subscription, ka_pump *pump, const char *endpoint, int queue,
                               ka_reader *reader, void *context, ka_error *error)
{
    void *socket = ka_pump_socket(pump, ZMQ_SUB, reader, context);
    *subscription = (ka_subscription){.socket = socket};
    snprintf(subscription->endpoint, sizeof subscription->endpoint, "%s", endpoint);
    ka_socket_set(socket, ZMQ_RCVHWM, queue);
    ka_socket_set(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    ka_socket_set_max_message(socket, HARD_LIMIT_BYTES);
    /* A subscriber never sends, so it would not notice that its publisher's machine has restarted. */
    ka_socket_set(socket, ZMQ_TCP_KEEPALIVE, 1);
    ka_socket_set(socket, ZMQ_TCP_KEEPALIVE_IDLE, 10);
    ka_socket_set(socket, ZMQ_TCP_KEEPALIVE_INTVL, 5);
    ka_socket_set(socket, ZMQ_TCP_KEEPALIVE_CNT, 3);
    ka_pump_observe(pump, socket,
                    ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_CONNECT_RETRIED,
                    observe, subscription);
    find_name(subscription);
    if (subscription->name_size)
        follow_name(subscription);
    return subscription->name_size || connect_to(subscription, subscription->endpoint) ||
           ka_fail(error, "cannot subscribe to %s: %s; an endpoint looks like tcp://127.0.0.1:5600", endpoint,
                   zmq_strerror(zmq_errno()));
}

bool ka_subscription_open(ka_subscription *subscription, ka_pump *pump, const char *endpoint, int queue,
                          ka_reader *reader, void *context, ka_error *error)
{
    bool opened = ka_subscription_open_bare(subscription, pump, endpoint, queue, reader, context, error);
    zmq_setsockopt(subscription->socket, ZMQ_SUBSCRIBE, "", 0);
    return opened;
}

void ka_subscription_close(ka_subscription *subscription)
{
    ka_lookup_destroy(subscription->lookup);
    subscription->lookup = NULL;
}

bool ka_subscription_tick(ka_subscription *subscription)
{
    if (subscription->name_size)
        follow_name(subscription);
    if (!subscription->dead_ticks || ++subscription->dead_ticks < 4)
        return false;
    connect_to(subscription, subscription->target);
    return true;
}
