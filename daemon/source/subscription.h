/* A subscription that lasts: its publisher may start later, stop, and start again at another address. */
#ifndef KA_SUBSCRIPTION_H
#define KA_SUBSCRIPTION_H

#include "base/pump.h"
#include "source/lookup.h"

typedef struct {
    void *socket;
    char endpoint[320]; /* as given */
    char target[340];   /* as ZeroMQ has it, with an address in place of a name; empty until there is one */
    bool connected;
    unsigned dead_ticks; /* since a disconnection that ZeroMQ is not retrying; 0 otherwise */
    uint64_t connections;

    /* ZeroMQ would resolve a name on the thread that serves every socket, so it is never given one. */
    size_t name_at, name_size;     /* within `endpoint`; the size is 0 if the host is an address */
    char address[INET_ADDRSTRLEN]; /* of that name, or empty */
    ka_lookup *lookup;
    int64_t look_up_at_ns; /* steady */
    ka_error unresolved;   /* why the last lookup failed; its message is empty if it did not */
} ka_subscription;

/* `queue` is how many messages may wait. Returns false if the endpoint makes no sense. */
bool ka_subscription_open(ka_subscription *subscription, ka_pump *pump, const char *endpoint, int queue,
                          ka_reader *reader, void *context, ka_error *error);

/* The same, but subscribed to no topic yet. */
bool ka_subscription_open_bare(ka_subscription *subscription, ka_pump *pump, const char *endpoint, int queue,
                               ka_reader *reader, void *context, ka_error *error);

/* The socket is the pump's to close. All zeros is allowed. */
void ka_subscription_close(ka_subscription *subscription);

/* Call a few times a second. ZeroMQ gives up on a peer that breaks its protocol or the hard limit on size;
 * this connects again, and returns true when it does. */
bool ka_subscription_tick(ka_subscription *subscription);

#endif
