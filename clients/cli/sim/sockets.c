#include "clients/cli/sim/sockets.h"

#include "proto/wire/events.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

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
