/* The HTTP server: the dashboard, server-sent events, commands, /metrics and /healthz. Clients are served
 * on a thread of its own. Every function here, and the callback, runs on the loop's thread. */
#ifndef KA_HTTP_H
#define KA_HTTP_H

#include "transport/http/options.h"

#include <uv.h>

/* Bind and start serving. Returns NULL, with an error that names the address or the host name, on failure. */
ka_http *ka_http_new(uv_loop_t *loop, const ka_http_options *options, ka_error *error);

/* Every request must have had its reply. Run the loop afterwards, so that a handle can close. Takes NULL. */
void ka_http_destroy(ka_http *http);

/* "ADDRESS:PORT", as bound. */
const char *ka_http_address(const ka_http *http);

/* Answer a request, exactly once, whether or not its client is still there. `json` is copied. */
void ka_http_reply(ka_http_request *request, const char *json, size_t size);

/* Send an event to every stream. A slow reader gets each "alert", but only the newest of any other name.
 * A new stream asks for its first "status" and "overview" through the callback. */
void ka_http_publish(ka_http *http, const char *event_name, const char *json, size_t size);

/* Whether any stream is open; if not, there is no need to make events. */
bool ka_http_has_listeners(const ka_http *http);

#endif
