/* The daemon's own ZeroMQ sockets: updates out, commands in, and who may connect to them. */
#ifndef KA_SOCKETS_H
#define KA_SOCKETS_H

#include "daemon.h"

typedef struct ka_sockets ka_sockets;

/* The way back to a client. */
typedef struct ka_route ka_route;

/* Bind both. Returns false, with the flag and the cause, if one cannot be; destroy `daemon->sockets` anyway.
 */
bool ka_sockets_open(ka_daemon *daemon, ka_error *error);

/* Call it after ka_pump_destroy. */
void ka_sockets_destroy(ka_sockets *sockets);

void ka_sockets_publish(ka_sockets *sockets, const char *topic, const char *json, size_t size);

/* Takes both the route and the reply's bytes. */
void ka_sockets_reply(ka_sockets *sockets, ka_route *route, ka_buffer *reply);

/* The size of the replies that clients have not yet read. */
size_t ka_sockets_unsent_bytes(const ka_sockets *sockets);

/* As bound. */
const char *ka_sockets_updates(const ka_sockets *sockets);
const char *ka_sockets_commands(const ka_sockets *sockets);

#endif
