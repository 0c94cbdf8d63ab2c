/* Who may do what over HTTP. It knows headers as text, and no sockets. */
#ifndef KA_HTTP_ACCESS_H
#define KA_HTTP_ACCESS_H

#include "transport/http/options.h"

typedef struct ka_access ka_access;

typedef enum { KA_MAY_NOTHING, KA_MAY_READ, KA_MAY_CHANGE } ka_rights;

/* Returns NULL, with the error, if the token or a host name could never match. */
ka_access *ka_access_new(const ka_http_options *options, bool on_loopback, ka_error *error);
void ka_access_destroy(ka_access *access);

bool ka_access_has_token(const ka_access *access);

/* In the functions below, a header that was not sent is NULL. */

/* Whether a Host header names this server. A foreign name that resolves to it is DNS rebinding. */
bool ka_access_knows_host(const ka_access *access, const char *host);

/* False if the Origin or Sec-Fetch-Site header shows that another origin's page made the request. */
bool ka_access_same_origin(const char *host, const char *origin, const char *fetch_site);

ka_rights ka_access_rights(const ka_access *access, const char *authorization);

#endif
