/* `mark`: a note on the timeline. */
#include "commands/call.h"

static bool check(const ka_request *request, ka_error *error)
{
    return request->text || ka_fail(error, "mark needs text");
}

static ka_mark mark_of(const ka_call *call)
{
    return (ka_mark){call->request.time_ns, KA_MARK_NOTE, call->request.text, -1};
}

static void mark_stored(void *context, const ka_error *error)
{
    ka_call *call = context;
    if (error) {
        ka_call_refuse(call, error);
        return;
    }
    ka_buffer reply = {0};
    ka_mark mark = mark_of(call);
    call->services->overview_due = true;
    ka_reply_open(&reply, &call->request, true);
    ka_mark_write(&reply, "mark", &mark);
    ka_call_reply(call, &reply);
}

static bool handle(ka_call *call, ka_error *error)
{
    /* Just after the latest event, so that all that has arrived lies before the mark. */
    if (!call->request.time_ns)
        call->request.time_ns =
            (ka_sources_clock_ns(ka_engine_sources(call->services->engine)) / KA_NS_PER_MS + 1) *
            KA_NS_PER_MS;
    ka_mark mark = mark_of(call);
    return ka_call_needs_store(call, error) &&
           ka_store_add_mark(call->services->store, &mark, mark_stored, call, error);
}

const ka_command_type ka_mark_command = {
    .form = {"mark", "text time", KA_TAKES_NO_OPTIONS},
    .check = check,
    .handle = handle,
};
