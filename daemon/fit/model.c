/* The table of parameters, and the setters and getters of the opaque model and fit. */
#include "model.h"

#include <math.h>

const ka_parameter_row ka_parameters[KA_N] = {
    [KA_FWHM] = {"fwhm_ev", KA_IS_WIDTH, 0},
    [KA_PEAK] = {"peak_ev", KA_IS_POSITION, 0},
    [KA_SIGNAL] = {"signal", KA_IS_AMOUNT, 0},
    [KA_BACKGROUND] = {"background_per_ev", KA_IS_AMOUNT, 0},
    [KA_BACKGROUND_SLOPE] = {"background_slope", KA_IS_SLOPE, 0},
    [KA_SCALE] = {"scale", KA_IS_SCALE, 1},
    [KA_TAIL_FRACTION] = {"tail_fraction", KA_IS_FRACTION, 0},
    [KA_TAIL_TAU] = {"tail_tau_ev", KA_IS_LENGTH, 0},
    [KA_HIGH_TAIL_FRACTION] = {"high_tail_fraction", KA_IS_FRACTION, 0},
    [KA_HIGH_TAIL_TAU] = {"high_tail_tau_ev", KA_IS_LENGTH, 0},
    [KA_NEIGHBOUR_RATIO] = {"neighbour_ratio", KA_IS_AMOUNT, 0},
    [KA_NEIGHBOUR_RATIO + 1] = {"second_neighbour_ratio", KA_IS_AMOUNT, 0},
};

static bool is_known(int parameter)
{
    return parameter >= 0 && parameter < KA_N;
}

const char *ka_line_parameter_name(int parameter)
{
    return is_known(parameter) ? ka_parameters[parameter].name : NULL;
}

const char *ka_parameter_name(ka_parameter parameter)
{
    return (unsigned)parameter < KA_PARAMETER_COUNT ? ka_parameters[parameter].name : "unknown";
}

void ka_line_model_init(ka_line_model *model, const ka_shape *shape, const ka_fit_options *options)
{
    static const ka_fit_options plain = {0};
    options = options ? options : &plain;
    *model = (ka_line_model){.shape = shape,
                             .method = options->method,
                             .min_counts = options->min_counts,
                             .skip_interval = options->skip_interval};
    const bool *held = options->held, line = shape != NULL;
    bool tail = options->tail || held[KA_TAIL_FRACTION] || held[KA_TAIL_TAU];
    const bool is_free[KA_N] = {line, line, line, true, options->sloped_background, options->free_scale,
                                tail, tail};
    for (int p = 0; p < KA_N; p++) {
        bool is_held = p < KA_PARAMETER_COUNT && held[p];
        model->priors[p] = (ka_prior){is_held ? options->held_value[p] : ka_parameters[p].neutral,
                                      is_free[p] && !is_held ? INFINITY : 0};
    }
}

bool ka_line_model_set(ka_line_model *model, int parameter, double value, double width)
{
    if (!is_known(parameter) || !(width >= 0) ||
        (parameter >= KA_NEIGHBOUR_RATIO && !model->neighbours[parameter - KA_NEIGHBOUR_RATIO]))
        return false;
    ka_parameter_kind kind = ka_parameters[parameter].kind;
    if (width > 0 && isfinite(width) && (parameter < KA_SCALE || !isfinite(value)))
        return false;
    model->priors[parameter] = (ka_prior){isinf(width) ? ka_parameters[parameter].neutral : value, width};
    ka_prior *length = &model->priors[parameter + (kind == KA_IS_FRACTION)];
    if (kind == KA_IS_FRACTION && length->value == 0)
        length->width = INFINITY;
    return true;
}

int ka_line_model_add_neighbour(ka_line_model *model, const ka_shape *shape)
{
    for (int i = 0; shape && i < KA_MAX_NEIGHBOURS; i++) {
        if (!model->neighbours[i]) {
            model->neighbours[i] = shape;
            model->priors[KA_NEIGHBOUR_RATIO + i] = (ka_prior){0, INFINITY};
            return KA_NEIGHBOUR_RATIO + i;
        }
    }
    return -1;
}

void ka_line_fit_clear(ka_line_fit *fit, ka_status status, double counts)
{
    ka_result_clear(&fit->summary, status, counts);
    for (int p = 0; p < KA_N; p++) {
        fit->value[p] = fit->error[p] = NAN;
        for (int q = 0; q < KA_N; q++)
            fit->covariance[p][q] = NAN;
    }
}

const ka_result *ka_line_fit_summary(const ka_line_fit *fit)
{
    return &fit->summary;
}

double ka_line_fit_value(const ka_line_fit *fit, int parameter)
{
    return is_known(parameter) ? fit->value[parameter] : NAN;
}

double ka_line_fit_error(const ka_line_fit *fit, int parameter)
{
    return is_known(parameter) ? fit->error[parameter] : NAN;
}

double ka_line_fit_covariance(const ka_line_fit *fit, int first, int second)
{
    return is_known(first) && is_known(second) ? fit->covariance[first][second] : NAN;
}
