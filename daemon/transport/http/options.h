/* How the HTTP server is set up. */
#ifndef KA_HTTP_OPTIONS_H
#define KA_HTTP_OPTIONS_H

#include "proto/base/error.h"

#include <stddef.h>

typedef struct ka_http ka_http;
typedef struct ka_http_request ka_http_request;

/* The strings are copied. */
typedef struct {
    const char *address;      /* "127.0.0.1:5612" or "[::1]:5612"; port 0 takes a free one */
    const char *token;        /* NULL for none */
    bool public_read;         /* requests without the token may still read */
    const char *const *hosts; /* allowed Host names, besides addresses, localhost and this machine's name */
    size_t host_count;

    /* Handle a command, then or later answering with ka_http_reply. `json` is unchecked, ends in a NUL,
     * and lasts until the reply. Unless `may_change`, a command that changes anything must be refused. */
    void (*command)(void *user, const char *json, size_t size, bool may_change, ka_http_request *request);
    void *user;
} ka_http_options;

#endif
