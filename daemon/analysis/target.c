#include "analysis/target.h"

#include "proto/wire/result.h"

#include <math.h>

void ka_shapes_free(ka_shapes *shapes)
{
    while (shapes->count)
        ka_shape_destroy(shapes->shapes[--shapes->count]);
}

const ka_shape *ka_shapes_find(const ka_shapes *shapes, const ka_line *line)
{
    for (size_t i = 0; i < shapes->count; i++) {
        if (ka_line_same(ka_shape_line(shapes->shapes[i]), line))
            return shapes->shapes[i];
    }
    return NULL;
}

bool ka_shapes_add(ka_shapes *shapes, const ka_line *line)
{
    if (ka_shapes_find(shapes, line))
        return true;
    ka_shape *shape = shapes->count < KA_MAX_CACHED_SHAPES ? ka_shape_new(line) : NULL;
    if (shape)
        shapes->shapes[shapes->count++] = shape;
    return shape != NULL;
}

void ka_shapes_take(ka_shapes *shapes, ka_shapes *from, size_t most)
{
    while (from->count && shapes->count < most) {
        ka_shape *shape = from->shapes[--from->count];
        if (ka_shapes_find(shapes, ka_shape_line(shape)))
            ka_shape_destroy(shape);
        else
            shapes->shapes[shapes->count++] = shape;
    }
}

void ka_target_fit(const ka_target *target, ka_fitter *fitter, const ka_snapshot *view, const double *counts,
                   ka_result *result)
{
    if (isnan(view->slope_error)) {
        ka_result_clear(result, KA_UNCALIBRATED, 0);
        return;
    }
    ka_histogram histogram = target->bins;
    histogram.counts = counts;
    ka_fit(fitter, target->shape, &histogram, &target->options, NULL, result);
    if (view->slope_error > 0)
        ka_result_add_slope_error(result, view->slope_error);
}

void ka_snapshot_write_channel(ka_buffer *out, const ka_snapshot *view)
{
    if (view->channel >= 0)
        ka_json_integer(out, "channel", view->channel);
    else
        ka_json_string(out, "channel", NULL);
}

bool ka_target_write(const ka_target *target, ka_buffer *out, const char *key, const ka_snapshot *view,
                     const ka_result *result)
{
    double debiased_ev = NAN;
    bool pending =
        target->debiaser && ka_debiaser_get(target->debiaser, target->shape, &target->bins, &target->options,
                                            result, &debiased_ev) == KA_DEBIAS_PENDING;
    bool calibrated = !isnan(view->slope_error) && view->height != KA_HEIGHT_ENERGY && view->tally.events;
    ka_json_open(out, key, '{');
    ka_snapshot_write_channel(out, view);
    ka_result_write(out, ka_shape_line(target->shape), target->options.method, result, debiased_ev,
                    ka_snapshot_hint(view, result));
    ka_json_time(out, "start_time", view->start_ns);
    ka_json_time(out, "end_time", view->end_ns);
    ka_json_rounded(out, "rate_hz", ka_snapshot_rate_hz(view), 6);
    ka_json_bool(out, "stale", view->stale);
    ka_json_string(out, "height", view->height == KA_HEIGHT_AUTO ? NULL : ka_height_name(view->height));
    ka_json_rounded(out, "cut_fraction",
                    calibrated ? (double)view->tally.cut / (double)view->tally.events : NAN, 4);
    ka_json_rounded(out, "drift_ev", view->drift_ev, 4);
    ka_json_close(out, '}');
    return pending;
}
