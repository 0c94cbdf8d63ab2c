/* `pulses`: a channel's kept events, one by one. The loop only copies them; a worker converts and prints. */
#include "channel/pulse_copy.h"
#include "commands/call.h"

#include <stdlib.h>

enum { TIME, RAW, CORRECTED, BASELINE, RESIDUAL, PHASE, ENERGY, CUT, LISTS };
enum { BYTES_PER_PULSE = 200 /* the copy, the lists and the reply */, FLOAT_DIGITS = 8 };

typedef struct {
    ka_job job;
    ka_call *call;
    ka_pulse_copy copy;
    ka_buffer reply;
} listing;

static bool check(const ka_request *request, ka_error *error)
{
    return request->one_channel || ka_fail(error, "pulses needs channel");
}

static void print_pulses(ka_job *job, ka_worker *worker)
{
    static const char *const names[LISTS] = {"time",     "height_raw", "height_corrected", "baseline",
                                             "residual", "phase",      "energy_ev",        "cut"};
    (void)worker;
    listing *self = (listing *)job;
    const ka_pulse_copy *copy = &self->copy;
    ka_buffer lists[LISTS] = {0};
    for (const ka_pulse *pulse = copy->pulses; pulse < copy->pulses + copy->count; pulse++) {
        ka_pulse_outcome outcome = ka_pulse_copy_convert(copy, pulse);
        ka_json_time(&lists[TIME], NULL, pulse->time_ns);
        ka_json_rounded(&lists[RAW], NULL, outcome.height_raw, FLOAT_DIGITS);
        ka_json_rounded(&lists[CORRECTED], NULL, outcome.height_corrected, FLOAT_DIGITS);
        ka_json_rounded(&lists[BASELINE], NULL, pulse->baseline, FLOAT_DIGITS);
        ka_json_rounded(&lists[RESIDUAL], NULL, pulse->residual, FLOAT_DIGITS);
        ka_json_rounded(&lists[PHASE], NULL, (double)pulse->phase / pulse->height, FLOAT_DIGITS);
        ka_json_rounded(&lists[ENERGY], NULL, outcome.energy_ev, FLOAT_DIGITS);
        ka_json_bool(&lists[CUT], NULL, outcome.cut);
    }
    ka_json_integer(&self->reply, "channel", copy->number);
    ka_json_string(&self->reply, "height", copy->height ? ka_height_name(copy->height) : NULL);
    ka_json_integer(&self->reply, "kept", (int64_t)copy->kept);
    ka_json_take_lists(&self->reply, names, lists, LISTS);
}

static void printed(ka_job *job, bool ran)
{
    listing *self = (listing *)job;
    ka_call_reply_from_worker(self->call, &self->reply, ran);
    ka_pulse_copy_free(&self->copy);
    free(self);
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    const ka_channel *channel = ka_call_channel(call, error);
    if (!channel)
        return false;
    if (!ka_call_reserve(call, 1 + ka_channel_kept(channel) * BYTES_PER_PULSE / KA_BYTES_PER_RESULT, error))
        return false;
    listing *self = ka_allocate(1, sizeof *self);
    self->job = (ka_job){.run = print_pulses, .done = printed};
    self->call = call;
    ka_pulse_copy_init(&self->copy, channel,
                       &(ka_span){request->start_ns, request->end_ns, request->window_ns}, request->limit);
    ka_reply_open(&self->reply, request, true);
    ka_workers_submit(call->services->workers, &self->job, KA_FOR_REQUEST);
    return true;
}

const ka_command_type ka_pulses_command = {
    .form = {"pulses", "channel limit window_s start_time end_time", KA_TAKES_NO_OPTIONS},
    .check = check,
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
