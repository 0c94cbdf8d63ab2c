/* A subscription that lasts: its publisher may start later, stop, and start again. */
#ifndef KA_SUBSCRIPTION_H
#define KA_SUBSCRIPTION_H

#include "base/pump.h"
#include "proto/base/error.h"

typedef struct {
    void *socket;
    char endpoint[320];
    bool connected;
    unsigned dead_ticks; /* since a disconnection that ZeroMQ is not retrying; 0 otherwise */
    uint64_t connections;
} ka_subscription;

/* `queue` is how many messages may wait. Returns false if the endpoint makes no sense. */
bool ka_subscription_open(ka_subscription *subscription, ka_pump *pump, const char *endpoint, int queue,
                          ka_reader *reader, void *context, ka_error *error);

/* Call a few times a second. ZeroMQ gives up on a peer that breaks its protocol or the hard limit on size;
 * this connects again, and returns true when it does. */
bool ka_subscription_tick(ka_subscription *subscription);

#endif
