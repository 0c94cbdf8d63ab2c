/* The HTTP server: the dashboard, server-sent events, commands, /metrics and /healthz. Clients are served
 * on a thread of its own. Every function here, and the callback, runs on the loop's thread. */
#ifndef KA_HTTP_H
#define KA_HTTP_H

#include "proto/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <uv.h>

typedef struct ka_http ka_http;
typedef struct ka_http_request ka_http_request;

/* The strings are copied. */
typedef struct {
    const char *address;      /* "127.0.0.1:5612" or "[::1]:5612"; port 0 takes a free one */
    const char *token;        /* NULL for none */
    bool public_read;         /* with a token: those who show none may still read */
    const char *const *hosts; /* allowed Host names, besides addresses, localhost and this machine's name */
    size_t host_count;

    /* Handle a command, then or later answering with ka_http_reply. `json` is unchecked, ends in a NUL,
     * and lasts until the reply. Unless `may_change`, a command that changes anything must be refused. */
    void (*command)(void *user, const char *json, size_t size, bool may_change, ka_http_request *request);
    void *user;
} ka_http_options;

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

/* The token in a file, to be freed. Returns NULL, with an error that names the file, on failure. */
char *ka_http_read_token(const char *path, ka_error *error);

#endif
