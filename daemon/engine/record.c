#include "engine/record.h"

#include "base/now.h"
#include "channel/prefetch.h"
#include "channel/results.h"
#include "engine/gain_steps.h"

#include <math.h>
#include <stdlib.h>

enum { ROWS_PER_SECOND = 250 };

void ka_record_history(ka_recorder *recorder, ka_engine *engine, const ka_history_array *figures, bool last)
{
    const ka_array *array = &engine->array;
    int64_t now_ns = ka_steady_ns();
    int64_t rest_ns = (int64_t)(array->count * array->binning.line_count) * (KA_SECOND_NS / ROWS_PER_SECOND);
    bool window_passed = llabs(figures->time_ns - recorder->event_ns) >= array->binning.window_ns;
    if (!engine->host.history || (!last && !window_passed && now_ns - recorder->steady_ns < rest_ns))
        return;
    ka_history_row *rows = ka_allocate(array->count, sizeof *rows);
    for (size_t line = array->binning.line_count; line--;) {
        size_t count = 0;
        for (size_t i = 0; i < array->count; i++) {
            const ka_channel *channel = array->channels[i];
            const ka_latest *latest = &channel->latest[line];
            const ka_result *result = &latest->measurement.fit;
            if (channel->unrecorded && latest->json && latest->end_ns)
                rows[count++] = (ka_history_row){.time_ns = latest->end_ns,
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
        if (count) {
            engine->host.history(engine->host.context, ka_shape_line(engine->setups[line].shape)->name, rows,
                                 count, line == 0 ? figures : NULL);
            *recorder = (ka_recorder){now_ns, figures->time_ns};
        }
    }
    for (size_t i = 0; i < array->count; i++)
        ka_channel_mark_recorded(array->channels[i]);
    free(rows);
}

void ka_record_alerts(ka_engine *engine)
{
    const ka_array *array = &engine->array;
    ka_gain_steps_judge(engine);
    ka_observation *observations = ka_resize(NULL, array->count, sizeof *observations);
    for (size_t i = 0; i < array->count; i++) {
        ka_prefetch_results_after(array, i);
        const ka_channel *channel = array->channels[i];
        const ka_latest *latest = channel->latest;
        const ka_gain_step *step = channel->pulses ? &channel->pulses->gain_step : NULL;
        ka_tally recent = channel->pulses ? ka_channel_recent_pulses(channel) : (ka_tally){0};
        bool fitted = latest->json != NULL;
        observations[i] = (ka_observation){
            .channel = channel->number,
            .column = channel->place.column,
            .disabled = channel->disabled,
            .stale = ka_channel_is_stale(channel),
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
            .heavy_cuts = channel->pulses && ka_cuts_are_heavy(recent) && !channel->pulses->waiting,
            .gain_steps = step ? step->alerted : 0,
            .gain_expected = step && step->alerted && ka_gain_step_is_expected(array, step->time_ns),
            .gain_ratio = step ? step->ratio : 1};
    }
    ka_alerts_update(engine->host.alerts, observations, array->count, engine->settings.alert_fwhm_ev,
                     ka_wall_ns());
    free(observations);
}
