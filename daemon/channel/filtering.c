#include "channel/filtering.h"

#include <math.h>
#include <stdlib.h>

/* Noise can change at the frequencies that matter and hardly show in the residuals, so it is measured again
 * this often. */
#define REVIEW_NS INT64_C(300000000000)

const ka_stream_options ka_live_filtering = {
    .kept_bytes = KA_LIVE_KEPT_BYTES, .lesson_pulses = KA_LIVE_LESSON, .review_ns = REVIEW_NS};

void ka_filtering_destroy(ka_filtering *filtering)
{
    if (!filtering)
        return;
    ka_filter_stream_destroy(filtering->stream);
    free(filtering->filter);
    free(filtering);
}

bool ka_filtering_refresh(ka_filtering *filtering)
{
    const ka_filter_stream *stream = filtering->stream;
    const ka_stream_state before = filtering->state, now = ka_filter_stream_state(stream);
    const ka_filter *filter = ka_filter_stream_filter(stream);
    filtering->state = now;
    if (now.revision != before.revision) {
        free(filtering->filter);
        filtering->filter = ka_filter_copy(filter, ka_filter_bytes(&filter->form));
        filtering->unsaved = true;
    }
    return now.revision != before.revision || now.learning != before.learning ||
           now.problem != before.problem;
}

bool ka_filtering_enter_step(ka_filtering *filtering, uint64_t id)
{
    bool other = filtering->step_id && filtering->step_id != id + 1;
    filtering->step_id = id + 1;
    return other;
}

void ka_filtering_aim(ka_filtering *filtering, const ka_calibration *calibration, double peak_ev)
{
    if (!filtering->state.wants_aim)
        return;
    double per_ev;
    ka_filter_stream_aim(filtering->stream, ka_height_of_line(calibration, peak_ev, &per_ev));
    ka_filtering_refresh(filtering);
}

void ka_conditions_of_filtering(ka_conditions *conditions, const ka_filtering *filtering,
                                const ka_calibration *calibration, double peak_ev)
{
    if (filtering && filtering->state.learning)
        ka_stream_state_explain(&filtering->state, conditions->hint, sizeof conditions->hint);
    else if (filtering && filtering->filter)
        conditions->predicted_fwhm_ev =
            ka_predicted_fwhm_ev(calibration, filtering->filter->height_noise, peak_ev);
}
