/* Commands that fit now: refit, histogram and compare. */
#include "analysis/pass.h"
#include "serve/handlers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    ka_call *call;
    const char *ending;
} asking;

static void write_fit(ka_buffer *out, const ka_target *target, ka_fitter *fitter, const ka_snapshot *view,
                      const double *counts)
{
    ka_result result;
    ka_target_fit(target, fitter, view, counts, &result);
    ka_target_write(target, out, NULL, view, &result);
}

static void write_methods(ka_buffer *out, const ka_target *target, ka_fitter *fitter, const ka_snapshot *view,
                          const double *counts)
{
    ka_target each = *target;
    for (ka_method method = 0; method < KA_METHOD_COUNT; method++) {
        each.options.method = method;
        each.debiaser = method == target->options.method ? target->debiaser : NULL;
        write_fit(out, &each, fitter, view, counts);
    }
}

static void write_list(ka_buffer *out, const char *key, const double *values, size_t count, int digits)
{
    ka_json_open(out, key, '[');
    for (size_t i = 0; i < count; i++)
        ka_json_rounded(out, NULL, values[i], digits);
    ka_json_close(out, ']');
}

static void write_histogram(ka_buffer *out, const ka_target *target, ka_fitter *fitter,
                            const ka_snapshot *view, const double *counts)
{
    const ka_histogram *bins = &target->bins;
    ka_result result;
    ka_target_fit(target, fitter, view, counts, &result);
    ka_snapshot_write_channel(out, view);
    ka_json_rounded(out, "low_ev", bins->low_ev, 14);
    ka_json_rounded(out, "bin_width_ev", bins->bin_width_ev, 14);
    write_list(out, "counts", counts, bins->bins, 14);
    double *model = ka_allocate(bins->bins, sizeof *model);
    if (ka_result_has_fit(&result) && ka_model(fitter, target->shape, bins, result.value, model))
        write_list(out, "model", model, bins->bins, 7);
    else
        ka_json_string(out, "model", NULL);
    free(model);
    ka_target_write(target, out, "result", view, &result);
}

/* The error towards another value. At low counts the interval is lopsided, and truer than the curvature. */
static double error_towards(const ka_result *result, const ka_snapshot *view, double other_ev)
{
    double fwhm_ev = result->value[KA_FWHM];
    double reach_ev = other_ev > fwhm_ev ? result->fwhm_hi_ev - fwhm_ev : fwhm_ev - result->fwhm_lo_ev;
    return sqrt(1 - view->spared) * (reach_ev > 0 ? reach_ev : result->error[KA_FWHM]);
}

static void write_comparison(ka_buffer *out, const char *key, const ka_target *target, ka_fitter *fitter,
                             const ka_snapshot *views, const double *counts)
{
    /* Both sides share one calibration, so its error drops out of the difference. */
    ka_result results[2], shown[2];
    for (size_t side = 0; side < 2; side++) {
        ka_snapshot exact = views[side];
        exact.slope_error *= 0;
        ka_target_fit(target, fitter, &exact, counts + side * target->bins.bins, &results[side]);
        shown[side] = results[side];
        if (views[side].slope_error > 0)
            ka_result_add_slope_error(&shown[side], views[side].slope_error);
    }
    double before_ev = results[0].value[KA_FWHM], after_ev = results[1].value[KA_FWHM];
    double error_ev = hypot(error_towards(&results[0], &views[0], after_ev),
                            error_towards(&results[1], &views[1], before_ev));
    double significance = (after_ev - before_ev) / error_ev;
    ka_json_open(out, key, '{');
    ka_snapshot_write_channel(out, views);
    ka_target_write(target, out, "before", &views[0], &shown[0]);
    ka_target_write(target, out, "after", &views[1], &shown[1]);
    ka_json_rounded(out, "change_ev", after_ev - before_ev, 6);
    ka_json_rounded(out, "change_err_ev", error_ev, 6);
    ka_json_rounded(out, "significance", significance, 6);
    ka_json_rounded(out, "p_value", erfc(fabs(significance) / M_SQRT2), 6);
    ka_json_close(out, '}');
}

static void compare_each(ka_buffer *out, const ka_target *target, ka_fitter *fitter, const ka_snapshot *views,
                         const double *counts)
{
    write_comparison(out, NULL, target, fitter, views, counts);
}

static void compare_sum(ka_buffer *out, const ka_target *target, ka_fitter *fitter, const ka_snapshot *views,
                        const double *counts)
{
    write_comparison(out, "sum", target, fitter, views, counts);
}

static void answered(void *context, ka_buffer *out)
{
    asking *self = context;
    if (out) {
        ka_buffer_text(out, self->ending);
        ka_call_reply(self->call, out);
    } else {
        ka_error error;
        ka_fail_as(&error, "unavailable", "the daemon is stopping");
        ka_call_refuse(self->call, &error);
    }
    free(self);
}

/* The daemon's fit options with the request's on top. A followed line may be named as it is in results. */
static bool spec_of(const ka_call *call, ka_fit_spec *spec, ka_error *error)
{
    const ka_settings *settings = &call->daemon->settings;
    const char *name = ka_json_get_string(call->request.json, "line");
    *spec = settings->fit;
    for (size_t line = 0; name && line <= settings->extra_line_count; line++) {
        ka_fit_spec followed = ka_settings_line(settings, line);
        if (strcmp(name, followed.line.name) == 0) {
            *spec = followed;
            cJSON_DeleteItemFromObjectCaseSensitive(call->request.json, "line");
            break;
        }
    }
    return ka_fit_spec_set_all(spec, call->request.json, error);
}

static bool find_shape(const ka_call *call, const ka_line *line, ka_target *target, ka_error *error)
{
    target->shape = ka_shapes_find(&call->daemon->shapes, line);
    target->debiaser = target->shape ? call->daemon->debiaser : NULL;
    if (!target->shape)
        target->shape = ka_shapes_find(&call->shapes, line);
    return target->shape || ka_fail_as(error, "unavailable", "out of memory");
}

/* Fill in the rest of a plan and start it. Its text begins with `opening` and ends with `ending`. */
static bool start(ka_call *call, ka_pass_plan *plan, size_t results_each, const char *opening,
                  const char *ending, ka_error *error)
{
    ka_fit_spec spec;
    ka_target *target = &plan->target;
    if (!spec_of(call, &spec, error) || !ka_fit_spec_bins(&spec, &target->bins, error) ||
        !ka_call_channels(call, &plan->numbers, error) ||
        !ka_call_reserve(call, 1 + results_each * plan->numbers.count, error) ||
        !find_shape(call, &spec.line, target, error)) {
        ka_numbers_free(&plan->numbers);
        return false;
    }
    target->options = spec.options;
    asking *self = plan->context = ka_allocate(1, sizeof *self);
    *self = (asking){call, ending};
    plan->done = answered;
    ka_reply_open(&plan->out, &call->request, true);
    if (call->request.cmd == KA_CMD_COMPARE)
        ka_json_time(&plan->out, "time", call->request.time_ns);
    if (opening)
        ka_json_open(&plan->out, opening, '[');
    ka_pass_start(call->daemon, plan);
    return true;
}

static ka_pass_plan plan_of_span(const ka_request *request)
{
    return (ka_pass_plan){.spans = {{request->start_ns, request->end_ns, request->window_ns}},
                          .span_count = 1};
}

bool ka_handle_refit(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    ka_pass_plan plan = plan_of_span(request);
    *(request->sum ? &plan.write_sum : &plan.write_each) = request->compare ? write_methods : write_fit;
    return start(call, &plan,
                 request->sum       ? 0
                 : request->compare ? KA_METHOD_COUNT
                                    : 1,
                 "results", "]", error);
}

bool ka_handle_histogram(ka_call *call, ka_error *error)
{
    ka_pass_plan plan = plan_of_span(&call->request);
    plan.write_sum = write_histogram;
    plan.keep_single = call->request.one_channel;
    return start(call, &plan, 0, NULL, "", error);
}

static bool compare_at_time(ka_call *call, ka_error *error)
{
    int64_t time_ns = call->request.time_ns, span_ns = call->request.span_ns;
    ka_pass_plan plan = {
        .spans = {{.from_ns = span_ns && span_ns < time_ns ? time_ns - span_ns : 0, .to_ns = time_ns},
                  {.from_ns = time_ns,
                   .to_ns = span_ns && span_ns < INT64_MAX - time_ns ? time_ns + span_ns : 0}},
        .span_count = 2,
        .write_each = compare_each,
        .write_sum = compare_sum,
        .before_sum = "]"};
    return start(call, &plan, 2, "results", "", error);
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

bool ka_handle_compare(ka_call *call, ka_error *error)
{
    if (!call->request.mark)
        return compare_at_time(call, error);
    return ka_call_needs_store(call, error) &&
           ka_store_find_mark(call->daemon->store, call->request.mark, mark_found, call, error);
}
