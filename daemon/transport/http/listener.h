/* The listening socket. */
#ifndef KA_HTTP_LISTENER_H
#define KA_HTTP_LISTENER_H

#include "proto/base/error.h"

typedef struct {
    int socket;
    bool on_loopback;
    char address[96]; /* as bound */
} ka_listener;

/* Listen on "ADDRESS:PORT". Returns false, with an error that names the address, on failure. */
bool ka_listen(ka_listener *listener, const char *address, ka_error *error);

#endif
