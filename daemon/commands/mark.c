/* `mark`: a note on the timeline, which begins a step. */
#include "base/now.h"
#include "commands/call.h"
#include "engine/steps.h"

static bool check(const ka_request *request, ka_error *error)
{
    return request->text || ka_fail(error, "mark needs text");
}

static ka_mark mark_of(const ka_call *call)
{
    return (ka_mark){call->request.time_ns, KA_MARK_NOTE, call->request.text, -1};
}

/* It is answered without waiting for its turn among the events. Later requests wait for that. */
static void mark_stored(void *context, const ka_error *error)
{
    ka_call *call = context;
    ka_mark mark = mark_of(call);
    if (error) {
        ka_call_refuse(call, error);
        return;
    }
    if (!ka_engine_is_stopping(call->services->engine))
        ka_engine_begin_step(call->services->engine, &mark, call->request.start_ns);
    ka_buffer reply = {0};
    call->services->overview_due = true;
    ka_reply_open(&reply, &call->request, true);
    ka_mark_write(&reply, "mark", &mark);
    ka_call_reply(call, &reply);
}

static bool handle(ka_call *call, ka_error *error)
{
    ka_request *request = &call->request;
    request->start_ns = request->time_ns; /* the step's; this command has no `start_time` key */
    if (!request->time_ns) {
        /* Just after the latest event, so that all that has arrived lies before the mark. Before the first,
         * the events' clock is not known, and the step takes them whatever it is. */
        int64_t clock_ns = ka_engine_arrived_ns(call->services->engine);
        request->time_ns = ((clock_ns ? clock_ns : ka_wall_ns()) / KA_NS_PER_MS + 1) * KA_NS_PER_MS;
        request->start_ns = clock_ns ? request->time_ns : 1;
    }
    ka_mark mark = mark_of(call);
    return ka_call_needs_store(call, error) &&
           ka_store_add_mark(call->services->store, &mark, mark_stored, call, error);
}

const ka_command_type ka_mark_command = {
    .form = {"mark", "text time", KA_TAKES_NO_OPTIONS},
    .check = check,
    .handle = handle,
};
