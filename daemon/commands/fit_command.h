/* What the commands that fit now have in common. */
#ifndef KA_COMMANDS_FIT_COMMAND_H
#define KA_COMMANDS_FIT_COMMAND_H

#include "commands/call.h"
#include "engine/requested_fit.h"

/* A plan for the span that the request names, with the reply's object opened. */
ka_requested_fit ka_fit_command_plan(const ka_request *request);

/* Fill in the plan's setup and channels from the request, and start it. The reply is the plan's text, what
 * its writers add, and `ending`. Each channel counts as `results_each` against the limit on pending work.
 * Takes the plan's text even if it returns false. */
bool ka_fit_command_start(ka_call *call, ka_requested_fit *plan, size_t results_each, const char *ending,
                          ka_error *error);

#endif
