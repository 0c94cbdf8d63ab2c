#include "serve/calls.h"

#include "analysis/sweep.h"
#include "serve/handlers.h"

#include <stdlib.h>

enum { MAX_PENDING = 1024, MAX_PENDING_RESULTS = 400000, BYTES_PER_RESULT = 1000 };

typedef struct {
    ka_call *first, *last;
} queue;

struct ka_calls {
    ka_daemon *daemon;
    size_t pending, load;
    const ka_call *changing; /* changes take turns, since each is checked against the state before it */
    queue changes, readers;
    bool starting_changes;
};

static ka_handler *const handlers[KA_CMD_COUNT] = {
    [KA_CMD_STATUS] = ka_handle_status,       [KA_CMD_GET] = ka_handle_get,
    [KA_CMD_OVERVIEW] = ka_handle_overview,   [KA_CMD_REFIT] = ka_handle_refit,
    [KA_CMD_HISTOGRAM] = ka_handle_histogram, [KA_CMD_COMPARE] = ka_handle_compare,
    [KA_CMD_HISTORY] = ka_handle_history,     [KA_CMD_MARK] = ka_handle_mark,
    [KA_CMD_ALERTS] = ka_handle_alerts,       [KA_CMD_RESET] = ka_handle_reset,
    [KA_CMD_CONFIGURE] = ka_handle_configure, [KA_CMD_CALIBRATE] = ka_handle_calibrate};

static void push(queue *calls, ka_call *call)
{
    call->next = NULL;
    *(calls->first ? &calls->last->next : &calls->first) = call;
    calls->last = call;
}

static ka_call *pop(queue *calls)
{
    ka_call *call = calls->first;
    if (call)
        calls->first = call->next;
    return call;
}

static void handle(ka_call *call)
{
    ka_error error;
    if (call->daemon->stopping)
        ka_fail_as(&error, "unavailable", "the daemon is stopping");
    else if (handlers[call->request.cmd](call, &error))
        return;
    ka_call_refuse(call, &error);
}

static void start(ka_call *call)
{
    ka_call_prepare_lines(call, handle);
}

static void start_changes(ka_calls *calls)
{
    if (calls->starting_changes)
        return;
    calls->starting_changes = true;
    for (ka_call *call; !calls->changing && (call = pop(&calls->changes));) {
        calls->changing = call;
        start(call);
    }
    calls->starting_changes = false;
}

static void finish(ka_call *call, ka_buffer *reply)
{
    ka_calls *calls = call->daemon->calls;
    if (call->http)
        ka_http_reply(call->http, reply->data, reply->size);
    else
        ka_sockets_reply(call->daemon->sockets, call->route, reply);
    ka_buffer_free(reply);
    calls->pending--;
    calls->load -= call->load;
    if (calls->changing == call)
        calls->changing = NULL;
    ka_shapes_free(&call->shapes);
    ka_request_free(&call->request);
    free(call);
    start_changes(calls);
}

void ka_call_reply(ka_call *call, ka_buffer *reply)
{
    ka_json_close(reply, '}');
    finish(call, reply);
}

void ka_call_refuse(ka_call *call, const ka_error *error)
{
    ka_buffer reply = {0};
    ka_reply_refuse(&reply, &call->request, error);
    finish(call, &reply);
}

bool ka_call_reserve(ka_call *call, size_t results, ka_error *error)
{
    ka_calls *calls = call->daemon->calls;
    size_t others =
        calls->load - call->load + ka_sockets_unsent_bytes(call->daemon->sockets) / BYTES_PER_RESULT;
    if (results > MAX_PENDING_RESULTS)
        return ka_fail_as(error, "too_large", "the reply would hold %zu results; the limit is %d", results,
                          MAX_PENDING_RESULTS);
    if (others + call->load + results > MAX_PENDING_RESULTS)
        return ka_fail_as(error, "busy", "more than %d results are being worked out or waiting to be read",
                          MAX_PENDING_RESULTS);
    call->load += results;
    calls->load += results;
    return true;
}

static ka_call *new_call(ka_calls *calls, ka_route *route, ka_http_request *http)
{
    ka_call *call = ka_allocate(1, sizeof *call);
    *call = (ka_call){.daemon = calls->daemon, .route = route, .http = http};
    calls->pending++;
    return call;
}

void ka_calls_refuse_unread(ka_calls *calls, ka_route *route, const ka_error *error)
{
    ka_call_refuse(new_call(calls, route, NULL), error);
}

static bool admit(ka_calls *calls, ka_call *call, size_t size, bool may_change, ka_error *error)
{
    if (call->request.changes && !may_change)
        return ka_fail_as(error, "forbidden", "this connection may only read");
    if (call->request.cmd == KA_CMD_STATUS)
        return true;
    if (calls->pending > MAX_PENDING)
        return ka_fail_as(error, "busy", "%d commands are waiting already", MAX_PENDING);
    /* Parsed, a request takes up to some tens of times its size. */
    return size < BYTES_PER_RESULT || ka_call_reserve(call, size / (BYTES_PER_RESULT / 20), error);
}

void ka_calls_take(ka_calls *calls, const char *bytes, size_t size, bool may_change, ka_route *route,
                   ka_http_request *http)
{
    ka_call *call = new_call(calls, route, http);
    ka_error error;
    if (!ka_request_parse(&call->request, bytes, size, &error) ||
        !admit(calls, call, size, may_change, &error)) {
        ka_call_refuse(call, &error);
        return;
    }
    bool reads_latest = call->request.cmd == KA_CMD_GET || call->request.cmd == KA_CMD_OVERVIEW;
    if (call->request.changes) {
        push(&calls->changes, call);
        start_changes(calls);
    } else if (reads_latest && !calls->daemon->stopping && ka_sweeper_is_hurrying(calls->daemon->sweeper)) {
        push(&calls->readers, call);
    } else {
        start(call);
    }
}

void ka_calls_resume(ka_calls *calls)
{
    for (ka_call *call; (call = pop(&calls->readers));)
        start(call);
}

bool ka_calls_are_changing(const ka_calls *calls)
{
    return calls->changing != NULL;
}

bool ka_call_channels(const ka_call *call, ka_numbers *numbers, ka_error *error)
{
    const ka_request_channels *named = &call->request.channels;
    ka_array *array = &call->daemon->array;
    for (size_t i = 0; i < named->count; i++) {
        if (!ka_array_find(array, named->numbers[i]))
            return ka_fail_as(error, "unknown_channel", "channel %u has had no events", named->numbers[i]);
    }
    *numbers = named->given ? ka_numbers_copy(named->numbers, named->count) : ka_array_enabled(array);
    if (named->given)
        ka_numbers_tidy(numbers);
    return true;
}

ka_calls *ka_calls_new(ka_daemon *daemon)
{
    ka_calls *calls = ka_allocate(1, sizeof *calls);
    calls->daemon = daemon;
    return calls;
}

void ka_calls_destroy(ka_calls *calls)
{
    ka_calls_resume(calls);
    free(calls);
}
