#include "commands/overview.h"

#include "channel/results.h"
#include "measure/limit.h"

#include <math.h>
#include <string.h>

enum {
    CHANNEL,
    NAME,
    STATUS,
    HINT,
    LIMIT,
    FWHM,
    FWHM_ERR,
    TAIL,
    HIGH_TAIL,
    HINTS,
    COUNTS,
    RATE,
    DRIFT,
    STALE,
    DISABLED,
    COLUMN,
    ROW,
    X,
    Y,
    PREDICTED,
    LISTS
};

static void add_to_overview(ka_buffer lists[LISTS], const ka_array *array, const ka_channel *channel,
                            double peak_ev)
{
    const ka_latest *latest = channel->latest;
    const ka_place *place = &channel->place;
    bool has_result = ka_array_result_state(array, channel, 0) != KA_RESULT_NONE;
    ka_result none;
    ka_result_clear(&none, KA_TOO_FEW_COUNTS, 0);
    const ka_result *result = has_result ? &latest->measurement.fit : &none;
    ka_conditions conditions = {.drift_ev = NAN};
    if (channel->pulses) {
        ka_conditions_of_calibration(&conditions, &channel->pulses->calibration, peak_ev);
        ka_conditions_of_filtering(&conditions, channel->filtering, &channel->pulses->calibration, peak_ev);
    }
    ka_json_integer(&lists[CHANNEL], NULL, channel->number);
    ka_json_string(&lists[NAME], NULL, place->name[0] ? place->name : NULL);
    ka_json_string(&lists[STATUS], NULL, ka_status_name(result->status));
    /* The conditions have one hint. A measurement has a list of them, which ends with an empty one. */
    bool listed = has_result && !conditions.hint[0];
    const char *hint = listed ? latest->measurement.hint : conditions.hint;
    ka_json_string(&lists[HINT], NULL, *hint ? hint : NULL);
    ka_json_open(&lists[HINTS], NULL, '[');
    for (; *hint; hint = listed ? hint + strlen(hint) + 1 : "")
        ka_json_string(&lists[HINTS], NULL, hint);
    ka_json_close(&lists[HINTS], ']');
    const double *value = ka_result_has_fit(result) ? latest->measurement.value : NULL;
    ka_json_rounded(&lists[TAIL], NULL, value ? value[KA_TAIL_FRACTION] : NAN, 3);
    ka_json_rounded(&lists[HIGH_TAIL], NULL, value ? value[KA_HIGH_TAIL_FRACTION] : NAN, 3);
    ka_json_string(&lists[LIMIT], NULL, has_result ? ka_limit_name(latest->measurement.limited_by) : NULL);
    ka_json_rounded(&lists[FWHM], NULL, result->value[KA_FWHM], 6);
    ka_json_rounded(&lists[FWHM_ERR], NULL, result->error[KA_FWHM], 4);
    ka_json_number(&lists[COUNTS], NULL, result->counts);
    ka_json_rounded(&lists[RATE], NULL, has_result ? latest->rate_hz : NAN, 4);
    ka_json_rounded(&lists[DRIFT], NULL, conditions.drift_ev, 4);
    ka_json_bool(&lists[STALE], NULL, ka_channel_is_stale(channel));
    ka_json_bool(&lists[DISABLED], NULL, channel->disabled);
    ka_json_number(&lists[COLUMN], NULL, place->column < 0 ? NAN : (double)place->column);
    ka_json_number(&lists[ROW], NULL, place->row < 0 ? NAN : (double)place->row);
    ka_json_number(&lists[X], NULL, place->x);
    ka_json_number(&lists[Y], NULL, place->y);
    ka_json_rounded(&lists[PREDICTED], NULL,
                    conditions.predicted_fwhm_ev > 0 ? conditions.predicted_fwhm_ev : NAN, 5);
}

void ka_write_overview(const ka_services *services, ka_buffer *out)
{
    static const char *const names[LISTS] = {[CHANNEL] = "channel",
                                             [NAME] = "name",
                                             [STATUS] = "status",
                                             [HINT] = "hint",
                                             [LIMIT] = "limited_by",
                                             [FWHM] = "fwhm_ev",
                                             [FWHM_ERR] = "fwhm_err_ev",
                                             [TAIL] = "tail_fraction",
                                             [HIGH_TAIL] = "high_tail_fraction",
                                             [HINTS] = "hints",
                                             [COUNTS] = "counts",
                                             [RATE] = "rate_hz",
                                             [DRIFT] = "drift_ev",
                                             [STALE] = "stale",
                                             [DISABLED] = "disabled",
                                             [COLUMN] = "column",
                                             [ROW] = "row",
                                             [X] = "x",
                                             [Y] = "y",
                                             [PREDICTED] = "predicted_fwhm_ev"};
    ka_buffer lists[LISTS] = {0};
    const ka_channel *const *channels = ka_engine_channels(services->engine);
    for (size_t i = 0; i < ka_engine_array(services->engine)->count; i++)
        add_to_overview(lists, ka_engine_array(services->engine), channels[i],
                        ka_engine_settings(services->engine)->fit.line.peak_ev);
    ka_engine_write_array(services->engine, out);
    ka_alerts_write_active(services->alerts, out, "alerts");
    ka_json_open(out, "channels", '{');
    ka_json_take_lists(out, names, lists, LISTS);
    ka_json_close(out, '}');
}

static bool handle(ka_call *call, ka_error *error)
{
    return ka_call_reserve(call, ka_engine_array(call->services->engine)->count / 8, error) &&
           ka_call_answer(call, ka_write_overview);
}

const ka_command_type ka_overview_command = {
    .form = {"overview", NULL, KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
};
