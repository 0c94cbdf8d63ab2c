/* `histogram`: the counts of a channel or of a sum, with the fitted model. */
#include "commands/fit_command.h"

#include <stdlib.h>

static bool check(const ka_request *request, ka_error *error)
{
    return request->channels.given || ka_fail(error, "histogram needs channel, or channels to sum");
}

static void write_list(ka_buffer *out, const char *key, const double *values, size_t count, int digits)
{
    ka_json_open(out, key, '[');
    for (size_t i = 0; i < count; i++)
        ka_json_rounded(out, NULL, values[i], digits);
    ka_json_close(out, ']');
}

static void write_histogram(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                            const ka_snapshot *snapshot, const double *counts)
{
    const ka_histogram histogram = ka_setup_histogram(setup, &snapshot->conditions, counts),
                       *bins = &histogram;
    ka_measurement measurement;
    ka_measure(setup, fitter, &snapshot->conditions, counts, &measurement);
    ka_snapshot_write_channel(out, snapshot);
    ka_json_rounded(out, "low_ev", bins->low_ev, 14);
    ka_json_rounded(out, "bin_width_ev", bins->bin_width_ev, 14);
    write_list(out, "counts", counts, bins->bins, 14);
    double *model = ka_allocate(bins->bins, sizeof *model);
    if (ka_measure_model(setup, fitter, &snapshot->conditions, &measurement, model))
        write_list(out, "model", model, bins->bins, 7);
    else
        ka_json_string(out, "model", NULL);
    free(model);
    ka_snapshot_write_result(out, "result", snapshot, &setup->spec.line, &measurement);
}

static bool handle(ka_call *call, ka_error *error)
{
    ka_requested_fit plan = ka_fit_command_plan(&call->request);
    plan.write_sum = write_histogram;
    plan.keep_single = call->request.one_channel;
    return ka_fit_command_start(call, &plan, 0, "", error);
}

const ka_command_type ka_histogram_command = {
    .form = {"histogram", "channel channels window_s start_time end_time", KA_TAKES_FIT_OPTIONS},
    .check = check,
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
