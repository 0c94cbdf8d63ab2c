#include "clients/cli/connection/probe.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { WAIT_MS = 200 };

static const char *try_address(const struct sockaddr *address, socklen_t size)
{
    int descriptor = socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return NULL;
    int cause = connect(descriptor, address, size) == 0 ? 0 : errno;
    if (cause == EINPROGRESS && poll(&(struct pollfd){descriptor, POLLOUT, 0}, 1, WAIT_MS) == 1)
        getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &cause, &(socklen_t){sizeof cause});
    close(descriptor);
    return cause && cause != EINPROGRESS && cause != EAGAIN ? strerror(cause) : NULL;
}

static const char *probe_path(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    return try_address((struct sockaddr *)&address, sizeof address);
}

/* As ZeroMQ does, this takes a name's first IPv4 address, and IPv6 only in brackets. */
static const char *probe_host(const char *place)
{
    const char *colon = strrchr(place, ':');
    int bracket = *place == '[';
    if (!colon || colon - place < 2 * bracket)
        return NULL;
    char host[NI_MAXHOST];
    snprintf(host, sizeof host, "%.*s", (int)(colon - place) - 2 * bracket, place + bracket);
    struct addrinfo wanted = {.ai_family = bracket ? AF_INET6 : AF_INET, .ai_socktype = SOCK_STREAM}, *found;
    int failure = getaddrinfo(host, colon + 1, &wanted, &found);
    if (failure)
        return gai_strerror(failure);
    const char *reason = try_address(found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return reason;
}

const char *ka_probe(const char *endpoint)
{
    if (strpbrk(endpoint, ";@")) /* a source address or an abstract socket: left to the time-out */
        return NULL;
    return strncmp(endpoint, "tcp://", 6) == 0   ? probe_host(endpoint + 6)
           : strncmp(endpoint, "ipc://", 6) == 0 ? probe_path(endpoint + 6)
                                                 : NULL;
}
