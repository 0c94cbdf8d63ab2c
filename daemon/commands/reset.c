/* `reset`: empty channels' windows. */
#include "commands/call.h"

static bool handle(ka_call *call, ka_error *error)
{
    ka_numbers numbers;
    if (!ka_call_channels(call, &numbers, error))
        return false;
    /* With none named, disabled channels are reset too. */
    size_t count = ka_engine_reset(call->services->engine, call->request.channels.given ? &numbers : NULL,
                                   call->request.forget);
    ka_numbers_free(&numbers);
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    ka_json_integer(&reply, "channels", (int64_t)count);
    ka_call_reply(call, &reply);
    return true;
}

const ka_command_type ka_reset_command = {
    .form = {"reset", "channels forget", KA_TAKES_NO_OPTIONS},
    .handle = handle,
};
