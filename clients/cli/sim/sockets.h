/* The sockets that `sim` and `replay` publish on. */
#ifndef KA_SIM_SOCKETS_H
#define KA_SIM_SOCKETS_H

#include "proto/base/error.h"

#include <stddef.h>

/* Bind a socket of the given type. Returns NULL with an error that names the endpoint. */
void *ka_bind(void *context, int type, const char *endpoint, ka_error *error);

/* Read the subscriptions that have come to an XPUB socket, and keep `*count` up to date. */
void ka_count_subscribers(void *socket, size_t *count);

#endif
