/* New lines in a command. Their shapes take too long to make on the loop. */
#include "serve/handlers.h"

#include <stdlib.h>

/* A shape takes up to 30 MB, the size of this many results. */
enum { RESULTS_PER_SHAPE = 30000 };

typedef struct {
    ka_job job;
    ka_call *call;
    void (*then)(ka_call *call);
    ka_shapes made;
    size_t count;
    ka_line lines[KA_MAX_LINES];
} making;

static void make(ka_job *job, ka_worker *worker)
{
    (void)worker;
    making *self = (making *)job;
    for (size_t i = 0; i < self->count; i++)
        ka_shapes_add(&self->made, &self->lines[i]);
}

static void made(ka_job *job, bool ran)
{
    (void)ran;
    making *self = (making *)job;
    ka_call *call = self->call;
    /* Lines that are fitted once leave room for those that are followed. */
    bool followed = call->request.cmd == KA_CMD_CONFIGURE;
    ka_shapes_take(&call->daemon->shapes, &self->made,
                   followed ? KA_MAX_CACHED_SHAPES : KA_MAX_CACHED_SHAPES / 2);
    call->shapes = self->made;
    self->then(call);
    free(self);
}

/* NULL if there are none. A request that is wrong has none: its handler says what is wrong. */
static making *list_new_lines(const ka_call *call)
{
    const ka_request *request = &call->request;
    bool fits = request->cmd == KA_CMD_REFIT || request->cmd == KA_CMD_HISTOGRAM ||
                request->cmd == KA_CMD_COMPARE || request->cmd == KA_CMD_CONFIGURE;
    if (!fits || call->daemon->stopping ||
        (!ka_json_get(request->json, "line") && !ka_json_get(request->json, "extra_lines")))
        return NULL;
    ka_settings settings = call->daemon->settings;
    ka_error error;
    if (!ka_settings_set_all(&settings, request->json, &error))
        return NULL;
    making *self = ka_allocate(1, sizeof *self);
    for (size_t i = 0; i <= settings.extra_line_count; i++) {
        self->lines[self->count] = ka_settings_line(&settings, i).line;
        self->count += !ka_shapes_find(&call->daemon->shapes, &self->lines[self->count]);
    }
    if (self->count)
        return self;
    free(self);
    return NULL;
}

void ka_call_prepare_lines(ka_call *call, void (*then)(ka_call *call))
{
    making *self = list_new_lines(call);
    ka_error error;
    if (!self) {
        then(call);
    } else if (!ka_call_reserve(call, self->count * RESULTS_PER_SHAPE, &error)) {
        free(self);
        ka_call_refuse(call, &error);
    } else {
        self->job = (ka_job){.run = make, .done = made};
        self->call = call;
        self->then = then;
        ka_workers_submit(call->daemon->workers, &self->job, KA_FOR_REQUEST);
    }
}
