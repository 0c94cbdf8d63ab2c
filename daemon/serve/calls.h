/* Commands from their arrival, by ZeroMQ or HTTP, to their one reply. */
#ifndef KA_CALLS_H
#define KA_CALLS_H

#include "proto/wire/request.h"
#include "serve/sockets.h"

typedef struct ka_calls ka_calls;

typedef struct ka_call {
    ka_daemon *daemon;
    ka_request request;
    ka_route *route; /* one of these two */
    ka_http_request *http;
    size_t load;      /* what it counts against the limit on pending work */
    ka_shapes shapes; /* of its lines, if the daemon has no room to keep them */
    struct ka_call *next;
} ka_call;

ka_calls *ka_calls_new(ka_daemon *daemon);

/* Refuses those that still wait. All that have begun must have been answered. */
void ka_calls_destroy(ka_calls *calls);

/* Handle a request's bytes. */
void ka_calls_take(ka_calls *calls, const char *bytes, size_t size, bool may_change, ka_route *route,
                   ka_http_request *http);
void ka_calls_refuse_unread(ka_calls *calls, ka_route *route, const ka_error *error);

/* Go on with those that waited for a sweep. */
void ka_calls_resume(ka_calls *calls);

/* Whether a command that changes something is waiting for the disk. */
bool ka_calls_are_changing(const ka_calls *calls);

/* A command's handler. It ends, now or later, in ka_call_reply or ka_call_refuse; or it returns false, and is
 * refused with its error. */
typedef bool ka_handler(ka_call *call, ka_error *error);

/* Begin the reply with ka_reply_open. This closes its object, takes its bytes, and frees the call. */
void ka_call_reply(ka_call *call, ka_buffer *reply);
void ka_call_refuse(ka_call *call, const ka_error *error);

/* Count so many results against the limit on pending work. Returns false if the daemon is too busy. */
bool ka_call_reserve(ka_call *call, size_t results, ka_error *error);

/* The channels that the request names, in order and once each, or else all enabled ones.
 * Returns false if one is unknown. */
bool ka_call_channels(const ka_call *call, ka_numbers *numbers, ka_error *error);

#endif
