#include "channel/pulse_copy.h"

#include "calibrate/correct.h"
#include "proto/base/buffer.h"

#include <stdlib.h>

size_t ka_channel_kept(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return pulses ? (size_t)(pulses->log.total - ka_pulse_log_first(&pulses->log)) : channel->log.count;
}

static void add_energy(void *context, int64_t time_ns, double energy_ev, bool cut)
{
    (void)cut;
    ka_pulse_copy *copy = context;
    copy->pulses[copy->kept++] = (ka_pulse){time_ns, (float)energy_ev, NAN, NAN, NAN};
}

void ka_pulse_copy_init(ka_pulse_copy *copy, const ka_channel *channel, const ka_span *span, size_t limit)
{
    *copy = (ka_pulse_copy){.number = channel->number,
                            .height = (ka_height)channel->height,
                            .pulses = ka_resize(NULL, ka_channel_kept(channel) + 1, sizeof(ka_pulse))};
    int64_t from_ns = ka_span_from_ns(span, channel), to_ns = span->to_ns ? span->to_ns : INT64_MAX;
    if (channel->pulses) {
        copy->calibration = channel->pulses->calibration;
        for (; copy->earlier_count < channel->pulses->earlier_count; copy->earlier_count++)
            copy->earlier[copy->earlier_count] = channel->pulses->earlier[copy->earlier_count];
        for (size_t i = 0, all = ka_pulse_log_copy(&channel->pulses->log, copy->pulses); i < all; i++) {
            if (copy->pulses[i].time_ns >= from_ns && copy->pulses[i].time_ns < to_ns)
                copy->pulses[copy->kept++] = copy->pulses[i];
        }
    } else {
        ka_channel_visit(channel, from_ns, to_ns, add_energy, copy);
    }
    copy->count = limit && limit < copy->kept ? limit : copy->kept;
    memmove(copy->pulses, copy->pulses + copy->kept - copy->count, copy->count * sizeof *copy->pulses);
}

void ka_pulse_copy_free(ka_pulse_copy *copy)
{
    free(copy->pulses);
    copy->pulses = NULL;
}

/* NaN if the baseline is cut: the corrections were not learned there. */
static double corrected_height(const ka_calibration *calibration, const ka_pulse *pulse)
{
    double terms[KA_TERM_COUNT];
    if (!ka_baseline_terms(&calibration->cuts, pulse->baseline, terms))
        return NAN;
    ka_phase_terms(&calibration->drift, pulse, terms);
    double drift = ka_drift_at(&calibration->drift, terms, pulse->time_ns);
    double height = ka_height_of(calibration, pulse);
    const ka_anchor *nearest = &calibration->anchors[ka_nearest_anchor(calibration, height * (1 + drift))];
    return (calibration->inverted ? -height : height) * exp(drift + ka_further_drift(nearest, terms));
}

ka_pulse_outcome ka_pulse_copy_convert(const ka_pulse_copy *copy, const ka_pulse *pulse)
{
    if (copy->height == KA_HEIGHT_ENERGY)
        return (ka_pulse_outcome){NAN, NAN, pulse->height, false};
    ka_pulse_outcome outcome = {pulse->height, NAN, NAN, ka_residual_is_cut(0, pulse->residual)};
    const ka_calibration *calibration =
        ka_calibration_in_force(&copy->calibration, copy->earlier, copy->earlier_count, pulse->time_ns);
    if (calibration->state == KA_CALIBRATION_NONE)
        return outcome;
    outcome.cut = ka_calibration_apply(calibration, pulse, &outcome.energy_ev) == KA_PULSE_CUT;
    outcome.height_corrected = corrected_height(calibration, pulse);
    return outcome;
}
