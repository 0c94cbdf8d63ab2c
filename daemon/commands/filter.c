/* `filter`: what a channel's own filter was made of. */
#include "proto/wire/filter.h"
#include "commands/call.h"

#include <math.h>
#include <stdlib.h>

/* The spectrum of long records takes too long for the loop. */
typedef struct {
    ka_job job;
    ka_call *call;
    ka_filter *filter;
    ka_buffer reply;
} filter_job;

static bool check(const ka_request *request, ka_error *error)
{
    return request->one_channel || ka_fail(error, "filter needs channel");
}

static void write_filter(ka_job *job, ka_worker *worker)
{
    (void)worker;
    filter_job *self = (filter_job *)job;
    ka_filter_write(&self->reply, self->filter);
}

static void reply(ka_job *job, bool ran)
{
    filter_job *self = (filter_job *)job;
    ka_call_reply_from_worker(self->call, &self->reply, ran);
    free(self->filter);
    free(self);
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_channel *channel = ka_call_channel(call, error);
    if (!channel)
        return false;
    const ka_filtering *filtering = channel->filtering;
    if (!filtering)
        return ka_fail_as(
            error, "unavailable",
            "channel %u has no filter: that takes whole records, from kalphad --dastard HOST --records",
            channel->number);
    const ka_filter *filter = filtering->filter;
    size_t bytes = filter ? ka_filter_bytes(&filter->form) : 0;
    if (!ka_call_reserve(call, 2 * bytes / KA_BYTES_PER_RESULT, error))
        return false;
    const ka_line *line = &ka_engine_settings(call->services->engine)->fit.line;
    ka_conditions conditions = {0};
    ka_conditions_of_filtering(&conditions, filtering, &channel->pulses->calibration, line->peak_ev);
    filter_job *self = ka_allocate(1, sizeof *self);
    *self = (filter_job){.job = {.run = write_filter, .done = reply},
                         .call = call,
                         .filter = filter ? ka_filter_copy(filter, bytes) : NULL};
    ka_buffer *out = &self->reply;
    ka_reply_open(out, &call->request, true);
    ka_json_integer(out, "channel", channel->number);
    ka_json_string(out, "line", line->name);
    ka_json_string(out, "state", filtering->state.learning ? "learning" : "ready");
    ka_json_string(out, "hint", conditions.hint[0] ? conditions.hint : NULL);
    ka_json_rounded(out, "predicted_fwhm_ev",
                    conditions.predicted_fwhm_ev > 0 ? conditions.predicted_fwhm_ev : NAN, 5);
    ka_json_integer(out, "filters_learned", filtering->state.filters);
    ka_record_counts_write(out, &filtering->state);
    ka_workers_submit(call->services->workers, &self->job, KA_FOR_REQUEST);
    return true;
}

const ka_command_type ka_filter_command = {
    .form = {"filter", "channel", KA_TAKES_NO_OPTIONS},
    .check = check,
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
