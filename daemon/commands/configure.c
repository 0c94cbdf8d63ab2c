/* `configure`: show or change the settings. A change takes effect, and is answered, only once it is on the
 * disk: so one that was answered `ok` is never lost, and one that is refused has changed nothing. */
#include "commands/call.h"

#include <stdlib.h>
#include <string.h>

static bool only_reads(const ka_request *request)
{
    for (const cJSON *item = request->json->child; item; item = item->next) {
        if (strcmp(item->string, "cmd") != 0 && strcmp(item->string, "id") != 0)
            return false;
    }
    return true;
}

static void write_settings(const ka_services *services, ka_buffer *out)
{
    ka_engine_write_settings(services->engine, out);
}

typedef struct {
    ka_call *call;
    ka_settings_change *change;
} configuring;

static void apply(void *context)
{
    configuring *self = context;
    ka_settings_change_apply(self->call->services->engine, self->change);
}

static void answer(void *context)
{
    ka_call_answer(((configuring *)context)->call, write_settings);
    free(context);
}

static void settings_stored(void *context, const ka_error *error)
{
    configuring *self = context;
    if (!error) {
        ka_engine_change(self->call->services->engine, apply, answer, self);
        return;
    }
    ka_settings_change_destroy(self->change);
    ka_call_refuse(self->call, error);
    free(self);
}

static bool handle(ka_call *call, ka_error *error)
{
    if (only_reads(&call->request))
        return ka_call_answer(call, write_settings);
    ka_settings_change *change = ka_settings_change_by_command(call->services->engine, &call->request, error);
    if (!change)
        return false;
    if (!ka_settings_change_prepare(call->services->engine, change, error)) {
        ka_settings_change_destroy(change);
        return false;
    }
    configuring *self = ka_allocate(1, sizeof *self);
    *self = (configuring){call, change};
    ka_checkpoint_settings(call->services->checkpoint, change, settings_stored, self);
    return true;
}

const ka_command_type ka_configure_command = {
    .form = {"configure", "disable enable", KA_TAKES_SETTINGS},
    .only_reads = only_reads,
    .handle = handle,
};
