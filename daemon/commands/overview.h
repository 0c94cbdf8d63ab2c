/* `overview`: a few numbers of every channel, as lists. */
#ifndef KA_COMMANDS_OVERVIEW_H
#define KA_COMMANDS_OVERVIEW_H

#include "commands/call.h"

/* Write the members of its reply, which dashboards also get as an event. */
void ka_write_overview(const ka_services *services, ka_buffer *out);

#endif
