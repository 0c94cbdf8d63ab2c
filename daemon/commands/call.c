#include "commands/call.h"

enum { MAX_PENDING_RESULTS = 400000 };

bool ka_always(const ka_request *request)
{
    (void)request;
    return true;
}

void ka_call_reply(ka_call *call, ka_buffer *reply)
{
    ka_json_close(reply, '}');
    call->finish(call, reply);
}

void ka_call_refuse(ka_call *call, const ka_error *error)
{
    ka_buffer reply = {0};
    ka_reply_refuse(&reply, &call->request, error);
    call->finish(call, &reply);
}

void ka_call_abandon(ka_call *call)
{
    ka_error error;
    ka_fail_as(&error, "unavailable", "the daemon is stopping");
    ka_call_refuse(call, &error);
}

void ka_call_reply_from_worker(ka_call *call, ka_buffer *reply, bool ran)
{
    if (ran)
        ka_call_reply(call, reply);
    else
        ka_call_abandon(call);
    ka_buffer_free(reply);
}

bool ka_call_reserve(ka_call *call, size_t results, ka_error *error)
{
    ka_services *services = call->services;
    size_t pending = services->pending_results + services->unsent_bytes / KA_BYTES_PER_RESULT;
    if (results > MAX_PENDING_RESULTS)
        return ka_fail_as(error, "too_large", "the reply would hold %zu results; the limit is %d", results,
                          MAX_PENDING_RESULTS);
    if (pending + results > MAX_PENDING_RESULTS)
        return ka_fail_as(error, "busy", "more than %d results are being worked out or waiting to be read",
                          MAX_PENDING_RESULTS);
    call->reserved += results;
    services->pending_results += results;
    return true;
}

static const ka_channel *find_channel(const ka_call *call, uint32_t number, ka_error *error)
{
    const ka_channel *channel = ka_array_find(ka_engine_array(call->services->engine), number);
    if (!channel)
        ka_fail_as(error, "unknown_channel", "channel %u has had no events", number);
    return channel;
}

const ka_channel *ka_call_channel(const ka_call *call, ka_error *error)
{
    return find_channel(call, call->request.channels.numbers[0], error);
}

bool ka_call_channels(const ka_call *call, ka_numbers *numbers, ka_error *error)
{
    const ka_request_channels *named = &call->request.channels;
    for (size_t i = 0; i < named->count; i++) {
        if (!find_channel(call, named->numbers[i], error))
            return false;
    }
    *numbers = named->given ? ka_numbers_copy(named->numbers, named->count)
                            : ka_engine_enabled(call->services->engine);
    if (named->given)
        ka_numbers_tidy(numbers);
    return true;
}

bool ka_call_needs_store(const ka_call *call, ka_error *error)
{
    return call->services->store ||
           ka_fail_as(error, "unavailable", "there is no history: --state-dir is off");
}

bool ka_call_answer(ka_call *call, void (*write)(const ka_services *services, ka_buffer *out))
{
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    write(call->services, &reply);
    ka_call_reply(call, &reply);
    return true;
}
