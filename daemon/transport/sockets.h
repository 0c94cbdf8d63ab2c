/* The daemon's own ZeroMQ sockets: updates out, commands in, and who may connect to them. */
#ifndef KA_TRANSPORT_SOCKETS_H
#define KA_TRANSPORT_SOCKETS_H

#include "commands/dispatcher.h"

typedef struct ka_sockets ka_sockets;

/* The arguments outlive it. `unsent_bytes` is kept at the size of the replies that clients have not yet read.
 */
ka_sockets *ka_sockets_new(ka_pump *pump, const ka_options *options, ka_dispatcher *dispatcher,
                           atomic_size_t *unsent_bytes);

/* Bind both. Returns false, with the flag and the cause, if one cannot be. */
bool ka_sockets_bind(ka_sockets *sockets, ka_error *error);

/* Call it after ka_pump_destroy and the loop's next turn. */
void ka_sockets_destroy(ka_sockets *sockets);

void ka_sockets_publish(ka_sockets *sockets, const char *topic, const char *json, size_t size);

/* As bound. */
const char *ka_sockets_updates(const ka_sockets *sockets);
const char *ka_sockets_commands(const ka_sockets *sockets);

/* Make every subscriber connect again, and show its key again. */
void ka_sockets_readmit_subscribers(ka_sockets *sockets);

#endif
