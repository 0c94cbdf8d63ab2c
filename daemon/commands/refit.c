/* `refit`: fit channels now, with any options and over any span. */
#include "commands/fit_command.h"

static void write_fit(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                      const ka_snapshot *snapshot, const double *counts)
{
    ka_measurement measurement;
    ka_measure(setup, fitter, &snapshot->conditions, counts, &measurement);
    ka_snapshot_write_result(out, NULL, snapshot, &setup->spec.line, &measurement);
}

static void write_methods(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                          const ka_snapshot *snapshot, const double *counts)
{
    ka_fit_setup each = *setup;
    for (ka_method method = 0; method < KA_METHOD_COUNT; method++) {
        each.spec.options.method = method;
        each.debiaser = method == setup->spec.options.method ? setup->debiaser : NULL;
        write_fit(out, &each, fitter, snapshot, counts);
    }
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    ka_requested_fit plan = ka_fit_command_plan(request);
    ka_json_open(&plan.out, "results", '[');
    *(request->sum ? &plan.write_sum : &plan.write_each) = request->compare ? write_methods : write_fit;
    size_t methods = request->compare ? KA_METHOD_COUNT : 1;
    return ka_fit_command_start(call, &plan, request->sum ? 0 : methods, "]", error);
}

const ka_command_type ka_refit_command = {
    .form = {"refit", "channels window_s start_time end_time sum compare", KA_TAKES_FIT_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
