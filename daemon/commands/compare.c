/* `compare`: whether the resolution changed at a mark or a time. */
#include "commands/fit_command.h"

#include <math.h>

static bool check(const ka_request *request, ka_error *error)
{
    return !request->mark != !request->time_ns || ka_fail(error, "compare needs either mark or time");
}

/* The error towards another value. At low counts the interval is lopsided, and truer than the curvature. */
static double error_towards(const ka_measurement *side, const ka_snapshot *snapshot, double other_ev)
{
    double fwhm_ev = side->fit.value[KA_FWHM];
    double reach_ev = other_ev > fwhm_ev ? side->counting_hi_ev - fwhm_ev : fwhm_ev - side->counting_lo_ev;
    return sqrt(1 - snapshot->spared) * (reach_ev > 0 ? reach_ev : side->counting_err_ev);
}

static void write_comparison(ka_buffer *out, const char *key, const ka_fit_setup *setup, ka_fitter *fitter,
                             const ka_snapshot *snapshots, const double *counts)
{
    /* Both sides share one calibration, so its error drops out of the difference. */
    ka_measurement sides[2];
    for (size_t side = 0; side < 2; side++)
        ka_measure(setup, fitter, &snapshots[side].conditions, counts + side * setup->bins.bins,
                   &sides[side]);
    double before_ev = sides[0].fit.value[KA_FWHM], after_ev = sides[1].fit.value[KA_FWHM];
    double error_ev = hypot(error_towards(&sides[0], &snapshots[0], after_ev),
                            error_towards(&sides[1], &snapshots[1], before_ev));
    double significance = (after_ev - before_ev) / error_ev;
    ka_json_open(out, key, '{');
    ka_snapshot_write_channel(out, snapshots);
    ka_snapshot_write_result(out, "before", &snapshots[0], &setup->spec.line, &sides[0]);
    ka_snapshot_write_result(out, "after", &snapshots[1], &setup->spec.line, &sides[1]);
    ka_json_rounded(out, "change_ev", after_ev - before_ev, 6);
    ka_json_rounded(out, "change_err_ev", error_ev, 6);
    ka_json_rounded(out, "significance", significance, 6);
    ka_json_rounded(out, "p_value", erfc(fabs(significance) / M_SQRT2), 6);
    ka_json_close(out, '}');
}

static void compare_each(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                         const ka_snapshot *snapshots, const double *counts)
{
    write_comparison(out, NULL, setup, fitter, snapshots, counts);
}

static void compare_sum(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                        const ka_snapshot *snapshots, const double *counts)
{
    write_comparison(out, "sum", setup, fitter, snapshots, counts);
}

static bool compare_at_time(ka_call *call, ka_error *error)
{
    int64_t time_ns = call->request.time_ns, span_ns = call->request.span_ns;
    ka_requested_fit plan = {
        .spans = {{.from_ns = span_ns && span_ns < time_ns ? time_ns - span_ns : 0, .to_ns = time_ns},
                  {.from_ns = time_ns,
                   .to_ns = span_ns && span_ns < INT64_MAX - time_ns ? time_ns + span_ns : 0}},
        .span_count = 2,
        .write_each = compare_each,
        .write_sum = compare_sum,
        .before_sum = "]"};
    ka_reply_open(&plan.out, &call->request, true);
    ka_json_time(&plan.out, "time", time_ns);
    ka_json_open(&plan.out, "results", '[');
    return ka_fit_command_start(call, &plan, 2, "", error);
}

static void mark_found(void *context, const ka_mark *mark, const ka_error *problem)
{
    ka_call *call = context;
    ka_error error;
    if (!problem)
        call->request.time_ns = mark->time_ns;
    if (problem || !compare_at_time(call, &error))
        ka_call_refuse(call, problem ? problem : &error);
}

static bool handle(ka_call *call, ka_error *error)
{
    if (!call->request.mark)
        return compare_at_time(call, error);
    return ka_call_needs_store(call, error) &&
           ka_store_find_mark(call->services->store, call->request.mark, mark_found, call, error);
}

const ka_command_type ka_compare_command = {
    .form = {"compare", "channels mark time span_s", KA_TAKES_FIT_OPTIONS},
    .check = check,
    .only_reads = ka_always,
    .handle = handle,
};
