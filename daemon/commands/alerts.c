/* `alerts`: the active and the recent alerts. */
#include "commands/call.h"

static void write_alerts(const ka_services *services, ka_buffer *out)
{
    ka_alerts_write_active(services->alerts, out, "active");
    ka_alerts_write_recent(services->alerts, out, "recent");
}

static bool handle(ka_call *call, ka_error *error)
{
    return ka_call_reserve(call, ka_alerts_active_count(call->services->alerts) / 4, error) &&
           ka_call_answer(call, write_alerts);
}

const ka_command_type ka_alerts_command = {
    .form = {"alerts", NULL, KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
};
