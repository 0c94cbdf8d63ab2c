#include "proto/wire/result.h"

#include "measure/limit.h"
#include "proto/wire/result_fields.h"
#include "proto/wire/settings.h"

#include <math.h>
#include <string.h>

void ka_result_write(ka_buffer *out, const ka_line *line, const ka_measurement *measurement,
                     const ka_result_span *span, const char *height)
{
    const ka_result *result = &measurement->fit;
    ka_json_string(out, "line", line->name);
    ka_json_string(out, "method", ka_method_name(measurement->method));
    ka_json_string(out, "status", ka_status_name(result->status));
    ka_json_number(out, "fwhm_ev", result->value[KA_FWHM]);
    ka_json_number(out, "fwhm_err_ev", result->error[KA_FWHM]);
    ka_json_number(out, "fwhm_lo_ev", result->fwhm_lo_ev);
    ka_json_number(out, "fwhm_hi_ev", result->fwhm_hi_ev);
    ka_json_number(out, "fwhm_debiased_ev", measurement->fwhm_debiased_ev);
    for (size_t i = 0; i < KA_RESULT_FIELDS; i++) {
        int parameter = ka_result_fields[i].parameter;
        if (parameter == KA_FWHM) /* written above, beside its interval */
            continue;
        ka_json_number(out, ka_result_fields[i].value, measurement->value[parameter]);
        ka_json_rounded(out, ka_result_fields[i].error, measurement->error[parameter], 6);
    }
    ka_json_open(out, "neighbours", '[');
    for (size_t i = 0; i < KA_MAX_NEIGHBOURS; i++)
        if (measurement->neighbours[i])
            ka_json_string(out, NULL, measurement->neighbours[i]->name);
    ka_json_close(out, ']');
    ka_json_number(out, "counts", result->counts);
    ka_json_number(out, "deviance", result->deviance);
    ka_json_number(out, "dof", ka_result_has_fit(result) ? (double)result->dof : NAN);
    ka_json_rounded(out, "p_value", result->p_value, 6);
    ka_json_string(out, "hint", measurement->hint[0] ? measurement->hint : NULL);
    ka_json_open(out, "hints", '[');
    for (const char *hint = measurement->hint; *hint; hint += strlen(hint) + 1)
        ka_json_string(out, NULL, hint);
    ka_json_close(out, ']');
    char text[KA_LIMIT_TEXT_SIZE];
    ka_json_string(out, "limited_by", ka_limit_name(measurement->limited_by));
    ka_json_string(out, "limit_text", ka_limit_text(measurement, text));
    if (span) {
        ka_json_time(out, "start_time", span->start_ns);
        ka_json_time(out, "end_time", span->end_ns);
        ka_json_rounded(out, "rate_hz", span->rate_hz, 6);
        ka_json_bool(out, "stale", span->stale);
    }
    ka_json_string(out, "height", height);
    if (height && strcmp(height, KA_OWN_FILTER) == 0)
        ka_json_rounded(out, "predicted_fwhm_ev", measurement->predicted_fwhm_ev, 5);
    ka_json_rounded(out, "cut_fraction", measurement->cut_fraction, 4);
    ka_json_rounded(out, "drift_ev", measurement->drift_ev, 4);
}
