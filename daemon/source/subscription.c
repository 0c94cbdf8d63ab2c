#include "source/subscription.h"

#include <stdio.h>
#include <string.h>

/* Far above the stated limit, so that an oversized message is counted, and costs no other. */
#define HARD_LIMIT_BYTES (INT64_C(256) << 20)

static void observe(void *context, int event)
{
    ka_subscription *subscription = context;
    subscription->connected = event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
    subscription->connections += subscription->connected;
    subscription->dead_ticks = event == ZMQ_EVENT_DISCONNECTED;
}

bool ka_subscription_open(ka_subscription *subscription, ka_pump *pump, const char *endpoint, int queue,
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
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    ka_pump_observe(pump, socket,
                    ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_CONNECT_RETRIED,
                    observe, subscription);
    return zmq_connect(socket, endpoint) == 0 ||
           ka_fail(error, "cannot subscribe to %s: %s; an endpoint looks like tcp://127.0.0.1:5600", endpoint,
                   zmq_strerror(zmq_errno()));
}

bool ka_subscription_tick(ka_subscription *subscription)
{
    if (!subscription->dead_ticks || ++subscription->dead_ticks < 4)
        return false;
    subscription->dead_ticks = 0;
    zmq_disconnect(subscription->socket, subscription->endpoint);
    zmq_connect(subscription->socket, subscription->endpoint);
    return true;
}
