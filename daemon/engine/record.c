#include "engine/record.h"

#include "base/now.h"
#include "channel/results.h"
#include "engine/gain_steps.h"

#include <math.h>
#include <stdlib.h>

/* The history takes so many rows for each second of the events' time. Ticks are spaced to suit, within these
 * limits, but two always fall in a window, so that the trends miss no slice. */
enum { ROWS_PER_SECOND = 250, LEAST_TICK_S = 5, MOST_TICK_S = 30 };

static int64_t rows_period_s(const ka_array *array)
{
    return (int64_t)(array->count * array->binning.line_count) / ROWS_PER_SECOND;
}

int64_t ka_record_period_ns(const ka_array *array)
{
    int64_t period_s = (rows_period_s(array) / LEAST_TICK_S + 1) * LEAST_TICK_S;
    int64_t period_ns = (period_s < MOST_TICK_S ? period_s : MOST_TICK_S) * KA_SECOND_NS;
    return period_ns < array->binning.window_ns / 2 ? period_ns : array->binning.window_ns / 2;
}

ka_history_row *ka_engine_unrecorded_rows(const ka_engine *engine, size_t line, size_t *count,
                                          const ka_history_array **figures)
{
    const ka_array *array = &engine->array;
    ka_history_row *rows = ka_allocate(array->count, sizeof *rows);
    *count = 0;
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        const ka_latest *latest = &channel->latest[line];
        const ka_result *result = &latest->measurement.fit;
        if (ka_array_result_state(array, channel, line) == KA_RESULT_CURRENT && channel->events &&
            latest->end_ns && latest->end_ns != channel->recorded_ns)
            rows[(*count)++] = (ka_history_row){.time_ns = latest->end_ns,
                                                .channel = channel->number,
                                                .status = result->status,
                                                .fwhm_ev = result->value[KA_FWHM],
                                                .fwhm_err_ev = result->error[KA_FWHM],
                                                .fwhm_lo_ev = result->fwhm_lo_ev,
                                                .fwhm_hi_ev = result->fwhm_hi_ev,
                                                .peak_ev = result->value[KA_PEAK],
                                                .counts = result->counts,
                                                .rate_hz = latest->rate_hz};
    }
    *figures = line == 0 && *count ? &engine->figures : NULL;
    return rows;
}

void ka_record_history(ka_engine *engine)
{
    const ka_array *array = &engine->array;
    int64_t since_ns = llabs(engine->figures.time_ns - engine->history_ns);
    if (!engine->host.history ||
        (engine->round == KA_ROUND_TICK && rows_period_s(array) >= MOST_TICK_S &&
         since_ns < rows_period_s(array) * KA_SECOND_NS && since_ns < array->binning.window_ns))
        return;
    engine->history_ns = engine->figures.time_ns;
    for (size_t line = array->binning.line_count; line--;) {
        size_t count;
        const ka_history_array *figures;
        ka_history_row *rows = ka_engine_unrecorded_rows(engine, line, &count, &figures);
        if (count)
            engine->host.history(engine->host.context, ka_shape_line(engine->setups[line].shape)->name, rows,
                                 count, figures);
        free(rows);
    }
    for (size_t i = 0; i < array->count; i++)
        ka_channel_mark_recorded(array->channels[i]);
}

void ka_record_alerts(ka_engine *engine)
{
    const ka_array *array = &engine->array;
    ka_gain_steps_judge(engine);
    ka_observation *observations = ka_resize(NULL, array->count, sizeof *observations);
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        const ka_latest *latest = channel->latest;
        const ka_gain_step *step = channel->pulses ? &channel->pulses->gain_step : NULL;
        ka_tally recent = channel->pulses ? ka_channel_recent_pulses(channel) : (ka_tally){0};
        bool fitted = ka_array_result_state(array, channel, 0) != KA_RESULT_NONE;
        observations[i] = (ka_observation){
            .channel = channel->number,
            .column = channel->place.column,
            .disabled = channel->disabled,
            .stale = !channel->feed,
            .clock_ns = channel->feed ? channel->feed->clock.now_ns : 0,
            .resumed_ns = channel->feed ? channel->feed->resumed_ns : 0,
            .last_event_ns = channel->last_ns - ka_channel_offset_ns(channel),
            .events = channel->events,
            .window_events = latest->window_events,
            .rate_hz = fitted ? latest->rate_hz : NAN,
            .trend = channel->verdict,
            .fwhm_ev = fitted ? latest->measurement.fit.value[KA_FWHM] : NAN,
            .fwhm_lo_ev = fitted ? latest->measurement.fit.fwhm_lo_ev : NAN,
            .fwhm_hi_ev = fitted ? latest->measurement.fit.fwhm_hi_ev : NAN,
            .recent_cut_share = (double)recent.cut / fmax((double)recent.events, 1),
            .heavy_cuts = channel->pulses && ka_cuts_are_heavy(recent) && !channel->pulses->doubt,
            .gain_steps = step ? step->alerted : 0,
            .gain_expected = step && step->alerted && ka_gain_step_is_expected(array, step->time_ns),
            .gain_ratio = step ? step->ratio : 1};
    }
    ka_alerts_update(engine->host.alerts, observations, array->count, engine->settings.alert_fwhm_ev,
                     ka_engine_wall_ns(engine));
    free(observations);
}
