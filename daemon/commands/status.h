/* `status`: how the daemon is doing. */
#ifndef KA_COMMANDS_STATUS_H
#define KA_COMMANDS_STATUS_H

#include "commands/call.h"

/* Write the members of its reply, which are also those of the heartbeat. */
void ka_write_status(const ka_services *services, ka_buffer *out);

#endif
