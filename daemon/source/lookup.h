/* Finding a host name's address, which can take many seconds, without holding up anything else. */
#ifndef KA_SOURCE_LOOKUP_H
#define KA_SOURCE_LOOKUP_H

#include "proto/base/error.h"

#include <netinet/in.h>

typedef struct ka_lookup ka_lookup;

typedef enum { KA_LOOKUP_WAITING, KA_LOOKUP_FOUND, KA_LOOKUP_FAILED } ka_lookup_state;

/* Each has a thread of its own: in a pool, slow names would delay the others, and the daemon's exit. */
ka_lookup *ka_lookup_start(const char *name);

/* Gives the IPv4 address as text if it is found, and the error if it has failed. */
ka_lookup_state ka_lookup_poll(const ka_lookup *lookup, char address[INET_ADDRSTRLEN], ka_error *error);

/* It need not have ended. NULL is allowed. */
void ka_lookup_destroy(ka_lookup *lookup);

#endif
