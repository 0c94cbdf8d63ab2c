/* Commands on the history. */
#include "serve/handlers.h"

#include <stdlib.h>

enum { DEFAULT_ROWS = 2000 };

bool ka_call_needs_store(const ka_call *call, ka_error *error)
{
    return call->daemon->store || ka_fail_as(error, "unavailable", "there is no history: --state-dir is off");
}

static void history_found(void *context, const char *members, size_t size, const ka_error *error)
{
    ka_call *call = context;
    if (error) {
        ka_call_refuse(call, error);
        return;
    }
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    ka_json_raw(&reply, NULL, members, size);
    ka_call_reply(call, &reply);
}

bool ka_handle_history(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    const cJSON *asked = ka_json_get(request->json, "line");
    ka_line line = call->daemon->settings.fit.line;
    /* The history may hold a line of the user's that is no longer followed, so any name will do. */
    bool known = !asked || ka_line_from_json(&line, asked, error);
    if (!known && !cJSON_IsString(asked))
        return ka_fail_within(error, "line");
    if (request->limit > KA_MAX_HISTORY_ROWS)
        return ka_fail_as(error, "too_large", "limit: at most %d", KA_MAX_HISTORY_ROWS);
    ka_history_query query = {.all_channels = !request->channels.given,
                              .channels = request->channels.numbers,
                              .channel_count = request->channels.count,
                              .line = known ? line.name : asked->valuestring,
                              .start_ns = request->start_ns,
                              .end_ns = request->end_ns ? request->end_ns : INT64_MAX,
                              .limit = request->limit ? request->limit : DEFAULT_ROWS};
    return ka_call_needs_store(call, error) && ka_call_reserve(call, query.limit / 2, error) &&
           ka_store_query(call->daemon->store, &query, history_found, call, error);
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
    call->daemon->overview_due = true;
    ka_reply_open(&reply, &call->request, true);
    ka_mark_write(&reply, "mark", &mark);
    ka_call_reply(call, &reply);
}

bool ka_handle_mark(ka_call *call, ka_error *error)
{
    /* Just after the latest event, so that all that has arrived lies before the mark. */
    if (!call->request.time_ns)
        call->request.time_ns = (ka_daemon_clock_ns(call->daemon) / KA_NS_PER_MS + 1) * KA_NS_PER_MS;
    ka_mark mark = mark_of(call);
    return ka_call_needs_store(call, error) &&
           ka_store_add_mark(call->daemon->store, &mark, mark_stored, call, error);
}
