/* The table of commands. */
#ifndef KA_COMMANDS_TABLE_H
#define KA_COMMANDS_TABLE_H

#include "commands/call.h"

/* NULL ends it. */
extern const ka_command_type *const ka_command_types[];

/* Read a request, and check it as far as is possible without the daemon's state. Returns its command, or NULL
 * if it must be refused. Free the request whatever this returns. */
const ka_command_type *ka_command_parse(ka_request *request, const char *bytes, size_t size, ka_error *error);

/* Whether the request may change anything. */
bool ka_command_writes(const ka_command_type *type, const ka_request *request);

#endif
