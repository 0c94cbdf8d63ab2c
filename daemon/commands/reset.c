/* `reset`: empty channels' windows. */
#include "commands/call.h"

#include <stdlib.h>

typedef struct {
    ka_call *call;
    ka_numbers numbers;
    size_t count;
} resetting;

static void reset(void *context)
{
    resetting *self = context;
    const ka_request *request = &self->call->request;
    /* With none named, disabled channels are reset too. */
    self->count = ka_engine_reset(self->call->services->engine,
                                  request->channels.given ? &self->numbers : NULL, request->forget);
}

static void answer(void *context)
{
    resetting *self = context;
    ka_buffer reply = {0};
    ka_reply_open(&reply, &self->call->request, true);
    ka_json_integer(&reply, "channels", (int64_t)self->count);
    ka_call_reply(self->call, &reply);
    ka_numbers_free(&self->numbers);
    free(self);
}

static bool handle(ka_call *call, ka_error *error)
{
    ka_numbers numbers;
    if (!ka_call_channels(call, &numbers, error))
        return false;
    resetting *self = ka_allocate(1, sizeof *self);
    *self = (resetting){call, numbers, 0};
    ka_engine_change(call->services->engine, reset, answer, self);
    return true;
}

const ka_command_type ka_reset_command = {
    .form = {"reset", "channels forget", KA_TAKES_NO_OPTIONS},
    .handle = handle,
};
