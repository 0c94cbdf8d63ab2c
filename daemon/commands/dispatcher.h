/* Commands from their arrival, by any transport, to their one reply. */
#ifndef KA_COMMANDS_DISPATCHER_H
#define KA_COMMANDS_DISPATCHER_H

#include "commands/call.h"

typedef struct ka_dispatcher ka_dispatcher;

/* Where a reply goes. `send` is called once, and may take the reply's bytes. */
typedef struct {
    void (*send)(void *route, ka_buffer *reply);
    void *route;
} ka_reply_path;

ka_dispatcher *ka_dispatcher_new(ka_services *services);

/* All requests must have been answered. */
void ka_dispatcher_destroy(ka_dispatcher *dispatcher);

/* Handle a request's bytes. Unless `may_change`, one that writes is refused. */
void ka_dispatcher_take(ka_dispatcher *dispatcher, const char *bytes, size_t size, bool may_change,
                        ka_reply_path path);

/* Keep commands that write waiting until ka_dispatcher_release. Returns false, and holds nothing, if a change
 * is under way. */
bool ka_dispatcher_hold(ka_dispatcher *dispatcher);
void ka_dispatcher_release(ka_dispatcher *dispatcher);

#endif
