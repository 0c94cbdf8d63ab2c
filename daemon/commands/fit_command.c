#include "commands/fit_command.h"

#include <stdlib.h>

typedef struct {
    ka_call *call;
    const char *ending;
} asking;

static void answered(void *context, ka_buffer *out)
{
    asking *self = context;
    ka_buffer_text(out, self->ending);
    ka_call_reply(self->call, out);
    free(self);
}

/* The daemon's fit options with the request's on top. A followed line may be named as it is in results. */
static bool spec_of(const ka_call *call, ka_fit_spec *spec, ka_error *error)
{
    const ka_settings *settings = ka_engine_settings(call->services->engine);
    const char *name = ka_json_get_string(call->request.json, "line");
    size_t line;
    bool followed = name && ka_settings_find_line(settings, name, &line);
    *spec = ka_settings_line(settings, followed ? line : 0);
    if (followed)
        cJSON_DeleteItemFromObjectCaseSensitive(call->request.json, "line");
    return ka_fit_spec_set_all(spec, call->request.json, error);
}

ka_requested_fit ka_fit_command_plan(const ka_request *request)
{
    ka_requested_fit plan = {.spans = {{request->start_ns, request->end_ns, request->window_ns}},
                             .span_count = 1};
    ka_reply_open(&plan.out, request, true);
    return plan;
}

bool ka_fit_command_start(ka_call *call, ka_requested_fit *plan, size_t results_each, const char *ending,
                          ka_error *error)
{
    ka_engine *engine = call->services->engine;
    ka_fit_setup *setup = &plan->setup;
    if (!spec_of(call, &setup->spec, error) || !ka_fit_spec_bins(&setup->spec, &setup->bins, error) ||
        !ka_call_channels(call, &plan->numbers, error) ||
        !ka_call_reserve(call, 1 + results_each * plan->numbers.count, error) ||
        !(ka_engine_find_shape(engine, &call->shapes, setup) ||
          ka_fail_as(error, "unavailable", "out of memory"))) {
        ka_numbers_free(&plan->numbers);
        ka_buffer_free(&plan->out);
        return false;
    }
    asking *self = plan->context = ka_allocate(1, sizeof *self);
    *self = (asking){call, ending};
    plan->done = answered;
    ka_requested_fit_start(engine, plan);
    return true;
}
