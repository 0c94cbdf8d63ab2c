#include "transport/http/listener.h"

#include "proto/base/text.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Connections inherit it. By default the kernel would queue megabytes of stale events for a slow reader. */
enum { SEND_BUFFER_BYTES = 128 << 10 };

static struct addrinfo *resolve(const char *address, ka_error *error)
{
    const char *colon = strrchr(address, ':');
    size_t size = colon ? (size_t)(colon - address) : 0;
    bool bracketed = size > 2 && address[0] == '[' && address[size - 1] == ']';
    char host[256];
    uint64_t port;
    if (!size || size >= sizeof host || !ka_text_to_unsigned(colon + 1, 65535, &port) ||
        (!bracketed && memchr(address, ':', size))) {
        ka_fail(error, "--http takes ADDRESS:PORT, such as 127.0.0.1:5612 or [::1]:5612, or off; not \"%s\"",
                address);
        return NULL;
    }
    snprintf(host, sizeof host, "%.*s", (int)size - 2 * bracketed, address + bracketed);

    /* localhost may resolve to ::1 first, where clients of 127.0.0.1 would not find it. */
    const char *name = strcmp(host, "*") == 0           ? "0.0.0.0"
                       : strcmp(host, "localhost") == 0 ? "127.0.0.1"
                                                        : host;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found = NULL;
    int cause = getaddrinfo(name, colon + 1, &hints, &found);
    if (cause) {
        ka_fail_as(error, "unavailable", "cannot serve HTTP on %s: %s", address, gai_strerror(cause));
        return NULL;
    }
    return found;
}

static bool describe(ka_listener *listener)
{
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } bound;
    memset(&bound, 0, sizeof bound);
    socklen_t size = sizeof bound;
    char host[72], port[8];
    if (getsockname(listener->socket, &bound.any, &size) != 0 ||
        getnameinfo(&bound.any, size, host, sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV))
        return false;
    bool v6 = bound.any.sa_family == AF_INET6;
    snprintf(listener->address, sizeof listener->address, v6 ? "[%s]:%s" : "%s:%s", host, port);
    listener->on_loopback = strcmp(host, "::1") == 0 || strncmp(host, "127.", 4) == 0;
    return true;
}

bool ka_listen(ka_listener *listener, const char *address, ka_error *error)
{
    struct addrinfo *found = resolve(address, error);
    if (!found)
        return false;
    int on = 1, buffer_bytes = SEND_BUFFER_BYTES;
    int made = listener->socket = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    bool ok = made >= 0 && setsockopt(made, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
              setsockopt(made, SOL_SOCKET, SO_SNDBUF, &buffer_bytes, sizeof buffer_bytes) == 0 &&
              bind(made, found->ai_addr, found->ai_addrlen) == 0 && listen(made, SOMAXCONN) == 0 &&
              describe(listener);
    if (!ok) {
        ka_fail_as(error, "unavailable", "cannot serve HTTP on %s: %s", address, strerror(errno));
        if (made >= 0)
            close(made);
    }
    freeaddrinfo(found);
    return ok;
}
