/* What each path answers, on top of libmicrohttpd. Between new and destroy, only the HTTP thread calls this.
 */
#ifndef KA_HTTP_ROUTES_H
#define KA_HTTP_ROUTES_H

#include "proto/base/buffer.h"
#include "transport/http/access.h"
#include "transport/http/backlog.h"

enum {
    KA_HTTP_MAX_CONNECTIONS = 256,
    KA_HTTP_MAX_STREAMS = 128,
    KA_HTTP_MAX_PENDING = 512,         /* commands awaiting a reply; a stream or /metrics sends two */
    KA_HTTP_MAX_BODY_BYTES = 8 << 20,  /* of one command */
    KA_HTTP_MAX_HELD_BYTES = 64 << 20, /* of all commands and unread replies */
    KA_HTTP_IDLE_S = 30,
    KA_HTTP_PROBE_S = 5, /* how long /healthz and /metrics wait for the loop */
};

typedef struct ka_routes ka_routes;
typedef struct ka_exchange ka_exchange;

/* A command on its way to the loop and back. Whichever thread holds it owns all but `exchange`. */
struct ka_http_request {
    ka_http *http;
    ka_exchange *exchange; /* NULL once nobody waits for the reply */
    ka_buffer command, reply;
    bool may_change;
};

/* Takes over the socket. `submit` passes a request to the loop. Returns NULL if the library fails. */
ka_routes *ka_routes_new(int socket, const ka_access *access, void (*submit)(ka_http *, ka_http_request *),
                         ka_http *http);

/* Every request must have come back. */
void ka_routes_destroy(ka_routes *routes);

/* A descriptor that is readable when there is work. */
int ka_routes_descriptor(const ka_routes *routes);

/* Do what can be done without blocking. Returns the milliseconds until it is due again, or -1 for never. */
int ka_routes_run(ka_routes *routes);

/* Take a request back and free it. An empty reply means that the daemon is stopping. */
void ka_routes_finish(ka_routes *routes, ka_http_request *request);

void ka_routes_publish(ka_routes *routes, ka_http_event *event);

/* Any thread may ask this. */
bool ka_routes_has_streams(const ka_routes *routes);

#endif
