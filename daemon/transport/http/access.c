#include "transport/http/access.h"

#include "proto/base/buffer.h"
#include "proto/files/token.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_NAME = 256 };

struct ka_access {
    char *token;
    bool on_loopback, public_read;
    size_t name_count;
    char (*names)[MAX_NAME];
};

/* A Host header without its port and final dot. Returns false if it is malformed. */
static bool host_name(const char *host, char name[MAX_NAME])
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.";
    size_t size = strspn(host, letters);
    if (host[0] == '[' && strchr(host, ']'))
        size = strcspn(host, "]") + 1;
    const char *port = host + size;
    if (*port && (*port != ':' || port[1 + strspn(port + 1, "0123456789")]))
        return false;
    if (size && host[size - 1] == '.')
        size--;
    if (!size || size >= MAX_NAME)
        return false;
    *(char *)mempcpy(name, host, size) = '\0';
    return true;
}

static bool is_address(const char *name)
{
    struct in6_addr address;
    if (name[0] != '[')
        return inet_pton(AF_INET, name, &address) == 1;
    char inner[MAX_NAME];
    snprintf(inner, sizeof inner, "%.*s", (int)strlen(name) - 2, name + 1);
    return inet_pton(AF_INET6, inner, &address) == 1;
}

static bool allow_name(ka_access *access, const char *host)
{
    if (!host_name(host, access->names[access->name_count]))
        return false;
    access->name_count++;
    return true;
}

ka_access *ka_access_new(const ka_http_options *options, bool on_loopback, ka_error *error)
{
    if (options->token && !ka_token_check(options->token, error))
        return NULL;
    ka_access *access = ka_allocate(1, sizeof *access);
    access->token = options->token ? ka_copy_text(options->token) : NULL;
    access->on_loopback = on_loopback;
    access->public_read = options->public_read;
    access->names = ka_allocate(options->host_count + 3, sizeof *access->names);
    allow_name(access, "localhost");
    char own[MAX_NAME] = "";
    if (gethostname(own, sizeof own - 1) == 0) {
        allow_name(access, own);
        own[strcspn(own, ".")] = '\0';
        allow_name(access, own);
    }
    for (size_t i = 0; i < options->host_count; i++) {
        if (!allow_name(access, options->hosts[i])) {
            ka_fail(error, "--http-host takes a host name such as daq.example.org, not \"%s\"",
                    options->hosts[i]);
            ka_access_destroy(access);
            return NULL;
        }
    }
    return access;
}

void ka_access_destroy(ka_access *access)
{
    if (!access)
        return;
    free(access->token);
    free(access->names);
    free(access);
}

bool ka_access_has_token(const ka_access *access)
{
    return access->token;
}

bool ka_access_knows_host(const ka_access *access, const char *host)
{
    char name[MAX_NAME];
    if (!host) /* HTTP/1.0, so no browser */
        return true;
    if (!host_name(host, name))
        return false;
    for (size_t i = 0; i < access->name_count; i++)
        if (strcasecmp(name, access->names[i]) == 0)
            return true;
    return is_address(name);
}

bool ka_access_same_origin(const char *host, const char *origin, const char *fetch_site)
{
    if (fetch_site && strcmp(fetch_site, "same-origin") != 0 && strcmp(fetch_site, "none") != 0)
        return false;
    if (!origin)
        return true;
    /* https is a proxy in front of this server. */
    size_t scheme = strncmp(origin, "http://", 7) == 0 ? 7 : strncmp(origin, "https://", 8) == 0 ? 8 : 0;
    return scheme && host && strcasecmp(origin + scheme, host) == 0;
}

/* Compare in constant time, so that timing does not reveal the token. */
static bool same_secret(const char *shown, const char *secret)
{
    size_t shown_size = strlen(shown), size = strlen(secret);
    volatile size_t difference = shown_size ^ size;
    for (size_t i = 0; i < shown_size; i++)
        difference |= (unsigned char)(shown[i] ^ secret[i % size]);
    return difference == 0;
}

ka_rights ka_access_rights(const ka_access *access, const char *authorization)
{
    if (!access->token)
        return access->on_loopback ? KA_MAY_CHANGE : KA_MAY_READ;
    if (!authorization || strncasecmp(authorization, "Bearer ", 7) != 0)
        return access->public_read ? KA_MAY_READ : KA_MAY_NOTHING;
    const char *shown = authorization + 7;
    return same_secret(shown + strspn(shown, " "), access->token) ? KA_MAY_CHANGE : KA_MAY_NOTHING;
}
