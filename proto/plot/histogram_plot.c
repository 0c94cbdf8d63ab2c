#include "proto/plot/histogram_plot.h"

#include <stdlib.h>
#include <string.h>

static bool has_text(const cJSON *object, const char *key, const char *text)
{
    const char *own = ka_json_get_string(object, key);
    return own && strcmp(own, text) == 0;
}

/* As much of a result as the figure shows. */
static ka_measurement measurement_of(const cJSON *json)
{
    ka_status status = 0;
    while (status + 1 < KA_STATUS_COUNT && !has_text(json, "status", ka_status_name(status)))
        status++;
    ka_result result;
    ka_result_clear(&result, status, ka_json_get_number(json, "counts"));
    result.value[KA_FWHM] = ka_json_get_number(json, "fwhm_ev");
    result.error[KA_FWHM] = ka_json_get_number(json, "fwhm_err_ev");
    result.value[KA_PEAK] = ka_json_get_number(json, "peak_ev");
    result.value[KA_TAIL_FRACTION] = ka_json_get_number(json, "tail_fraction");
    result.value[KA_TAIL_TAU] = ka_json_get_number(json, "tail_tau_ev");
    result.p_value = ka_json_get_number(json, "p_value");
    ka_measurement measured = {.fit = result};
    while (measured.method + 1 < KA_METHOD_COUNT &&
           !has_text(json, "method", ka_method_name(measured.method)))
        measured.method++;
    measured.value[KA_HIGH_TAIL_FRACTION] = ka_json_get_number(json, "high_tail_fraction");
    measured.value[KA_HIGH_TAIL_TAU] = ka_json_get_number(json, "high_tail_tau_ev");
    for (int i = 0; i < KA_MAX_NEIGHBOURS; i++) {
        const char *name = cJSON_GetStringValue(cJSON_GetArrayItem(ka_json_get(json, "neighbours"), i));
        measured.neighbours[i] = name ? ka_line_find(name) : NULL;
    }
    return measured;
}

ka_svg *ka_histogram_plot(const cJSON *reply, const char *title, ka_plot_size size)
{
    const cJSON *json = ka_json_get(reply, "result"), *listed = ka_json_get(reply, "model");
    size_t bins = (size_t)cJSON_GetArraySize(ka_json_get(reply, "counts"));
    double *counts = ka_json_to_numbers(ka_json_get(reply, "counts"), bins);
    double *model = listed ? ka_json_to_numbers(listed, bins) : NULL;
    const ka_measurement measured = measurement_of(json);
    ka_fit_plot *plot = ka_fit_plot_new();
    ka_fit_plot_add_data(plot, title,
                         &(ka_histogram){ka_json_get_number(reply, "low_ev"),
                                         ka_json_get_number(reply, "bin_width_ev"), bins, counts});
    ka_fit_plot_add_fit(plot, &measured, model);
    ka_svg *svg = ka_fit_plot_draw(plot, size);
    ka_fit_plot_destroy(plot);
    free(counts);
    free(model);
    return svg;
}
