/* What one stream of server-sent events has yet to send. Streams share events by reference count, and all
 * of that happens on one thread. */
#ifndef KA_HTTP_BACKLOG_H
#define KA_HTTP_BACKLOG_H

#include <stdbool.h>
#include <stddef.h>

enum { KA_MAX_BACKLOG_ALERTS = 16384 };

typedef struct ka_http_event ka_http_event;
typedef struct ka_backlog ka_backlog;

/* An event as it goes on the wire, with one reference. */
ka_http_event *ka_http_event_new(const char *name, const char *json, size_t size);
void ka_http_event_release(ka_http_event *event);

/* It starts with the delay after which an EventSource reconnects. */
ka_backlog *ka_backlog_new(void);
void ka_backlog_destroy(ka_backlog *backlog);

/* Queue an event. Unless it is an "alert", it replaces one of its name that has not been started.
 * Returns false, and queues nothing, if too many alerts are waiting. */
bool ka_backlog_add(ka_backlog *backlog, ka_http_event *event);

/* Move up to `size` bytes out, and return how many. */
size_t ka_backlog_take(ka_backlog *backlog, char *bytes, size_t size);

#endif
