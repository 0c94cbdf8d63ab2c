#include "commands/dispatcher.h"

#include "commands/table.h"

#include <stdlib.h>

enum {
    MAX_PENDING = 1024,
    RESULTS_PER_SHAPE = 30000 /* a shape takes up to 30 MB, the size of this many results */
};

typedef struct pending {
    ka_call call;
    ka_dispatcher *dispatcher;
    ka_reply_path path;
    bool is_change; /* the one under way */
    struct pending *next;
} pending;

typedef struct {
    pending *first, *last;
} queue;

struct ka_dispatcher {
    ka_services *services;
    size_t pending_count;
    bool changing; /* changes run one at a time, since each is checked against the current state */
    queue changes;
    bool starting_changes;
};

static void push(queue *waiting, pending *item)
{
    *(waiting->first ? &waiting->last->next : &waiting->first) = item;
    waiting->last = item;
}

static pending *pop(queue *waiting)
{
    pending *item = waiting->first;
    if (item)
        waiting->first = item->next;
    return item;
}

static void handle_now(void *context)
{
    ka_call *call = context;
    ka_error error;
    if (ka_engine_is_stopping(call->services->engine))
        ka_call_abandon(call);
    else if (!call->type->handle(call, &error))
        ka_call_refuse(call, &error);
}

static void handle(void *context)
{
    ka_call *call = context;
    if (call->type->reads_array)
        ka_engine_read(call->services->engine, handle_now, call);
    else
        handle_now(call);
}

/* The settings as the request would leave them. Returns false if it names no line, or is wrong: then its
 * handler says what is wrong. */
static bool find_lines(const ka_call *call, ka_settings *settings)
{
    const cJSON *json = call->request.json;
    if (call->type->form.options == KA_TAKES_NO_OPTIONS ||
        (!ka_json_get(json, "line") && !ka_json_get(json, "extra_lines")))
        return false;
    ka_error error;
    *settings = *ka_engine_settings(call->services->engine);
    return ka_settings_set_all(settings, json, &error);
}

/* Handle a call once the lines that it names have their shapes. */
static void start(ka_call *call)
{
    ka_engine *engine = call->services->engine;
    ka_settings settings;
    ka_error error;
    size_t new_lines = find_lines(call, &settings) ? ka_engine_count_new_lines(engine, &settings) : 0;
    bool followed = call->type->form.options == KA_TAKES_SETTINGS;
    if (!new_lines)
        handle(call);
    else if (ka_call_reserve(call, new_lines * RESULTS_PER_SHAPE, &error))
        ka_engine_build_shapes(engine, &settings, followed ? NULL : &call->shapes, handle, call);
    else
        ka_call_refuse(call, &error);
}

static void start_changes(ka_dispatcher *self)
{
    if (self->starting_changes)
        return;
    self->starting_changes = true;
    for (pending *item; !self->changing && (item = pop(&self->changes));) {
        self->changing = item->is_change = true;
        start(&item->call);
    }
    self->starting_changes = false;
}

bool ka_dispatcher_hold(ka_dispatcher *self)
{
    bool was_free = !self->changing;
    self->changing = true;
    return was_free;
}

void ka_dispatcher_release(ka_dispatcher *self)
{
    self->changing = false;
    start_changes(self);
}

static void finish(ka_call *call, ka_buffer *reply)
{
    pending *item = (pending *)call;
    ka_dispatcher *self = item->dispatcher;
    bool was_change = item->is_change;
    item->path.send(item->path.route, reply);
    ka_buffer_free(reply);
    self->pending_count--;
    self->services->pending_results -= call->reserved;
    ka_shape_cache_free(&call->shapes);
    ka_request_free(&call->request);
    free(item);
    if (was_change)
        ka_dispatcher_release(self);
}

static bool admit(const ka_dispatcher *self, ka_call *call, size_t size, bool may_change, ka_error *error)
{
    if (!may_change && ka_command_writes(call->type, &call->request))
        return ka_fail_as(error, "forbidden", "this connection may only read");
    if (call->type->never_busy)
        return true;
    if (self->pending_count > MAX_PENDING)
        return ka_fail_as(error, "busy", "%d commands are waiting already", MAX_PENDING);
    /* Parsed, a request takes up to some tens of times its size. */
    return size < KA_BYTES_PER_RESULT || ka_call_reserve(call, size / (KA_BYTES_PER_RESULT / 20), error);
}

void ka_dispatcher_take(ka_dispatcher *self, const char *bytes, size_t size, bool may_change,
                        ka_reply_path path)
{
    pending *item = ka_allocate(1, sizeof *item);
    *item =
        (pending){.call = {.services = self->services, .finish = finish}, .dispatcher = self, .path = path};
    self->pending_count++;
    ka_call *call = &item->call;
    ka_error error;
    call->type = ka_command_parse(&call->request, bytes, size, &error);
    if (!call->type || !admit(self, call, size, may_change, &error)) {
        ka_call_refuse(call, &error);
    } else if (ka_command_writes(call->type, &call->request)) {
        push(&self->changes, item);
        start_changes(self);
    } else {
        start(call);
    }
}

ka_dispatcher *ka_dispatcher_new(ka_services *services)
{
    ka_dispatcher *self = ka_allocate(1, sizeof *self);
    self->services = services;
    return self;
}

void ka_dispatcher_destroy(ka_dispatcher *self)
{
    free(self);
}
