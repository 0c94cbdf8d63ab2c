#include "clients/cli/files/file_scan.h"

#include "proto/wire/scan.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const ka_spectrum *spectrum;
    const ka_measurement *measurement;
} entry;

static int step_order(const ka_spectrum *a, const ka_spectrum *b)
{
    return a->step_ns != b->step_ns ? (a->step_ns > b->step_ns ? 1 : -1)
                                    : strcmp(a->step_label, b->step_label);
}

static int by_step(const void *first, const void *second)
{
    const ka_spectrum *a = ((const entry *)first)->spectrum, *b = ((const entry *)second)->spectrum;
    int order = step_order(a, b);
    return order ? order : (a->channel > b->channel) - (a->channel < b->channel);
}

static ka_step_result result_of(const entry *item, const ka_line *line)
{
    const ka_spectrum *spectrum = item->spectrum;
    double span_s = 1e-9 * (double)(spectrum->last_ns - spectrum->step_ns);
    double height = spectrum->pulses
                        ? ka_calibration_height(ka_self_calibration_main(spectrum->pulses), line->peak_ev)
                        : NAN;
    return ka_step_result_of(spectrum->channel, item->measurement, (double)spectrum->events / span_s,
                             height / line->peak_ev);
}

/* Returns how many steps there are. Two files of one channel in one step give one result. */
static size_t gather(const entry *entries, size_t count, const ka_line *line, ka_scan_step *steps,
                     ka_step_result *results)
{
    size_t step_count = 0;
    for (size_t i = 0; i < count; i++) {
        const ka_spectrum *spectrum = entries[i].spectrum;
        if (i == 0 || step_order(spectrum, entries[i - 1].spectrum) != 0)
            steps[step_count++] = (ka_scan_step){
                .label = spectrum->step_label, .start_ns = spectrum->step_ns, .results = results};
        ka_scan_step *step = &steps[step_count - 1];
        ka_step_result result = result_of(&entries[i], line);
        step->end_ns = spectrum->last_ns > step->end_ns ? spectrum->last_ns : step->end_ns;
        if (step->count && results[-1].channel == result.channel) {
            ka_step_result_pool(&results[-1], &result);
        } else {
            *results++ = result;
            step->count++;
        }
    }
    return step_count;
}

cJSON *ka_file_scan(const ka_spectra *spectra, const ka_measurement *measurements, const ka_line *line,
                    bool by_label)
{
    size_t count = spectra->count;
    entry *entries = ka_allocate(count, sizeof *entries);
    ka_scan_step *steps = ka_allocate(count, sizeof *steps);
    ka_step_result *results = ka_allocate(count, sizeof *results);
    for (size_t i = 0; i < count; i++)
        entries[i] = (entry){spectra->items[i], &measurements[i]};
    qsort(entries, count, sizeof *entries, by_step);
    const ka_scan scan = {.steps = steps,
                          .count = gather(entries, count, line, steps, results),
                          .precision_ev = KA_DEFAULT_PRECISION_EV,
                          .by_label = by_label};
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '{');
    ka_json_bool(&text, "ok", true);
    ka_json_string(&text, "line", line->name);
    ka_json_bool(&text, "thinned", false);
    ka_json_integer(&text, "steps_forgotten", 0);
    ka_scan_write(&text, &scan);
    ka_json_close(&text, '}');
    cJSON *json = cJSON_Parse(text.data);
    ka_buffer_free(&text);
    free(results);
    free(steps);
    free(entries);
    return json;
}
