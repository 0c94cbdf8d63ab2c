#include "clients/cli/files/self_calibration.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void convert(ka_self_calibration *state, const ka_block_learner *learner,
                    const ka_calibration *calibration, size_t first, size_t end, void *channel)
{
    const ka_line *line = learner->options.line;
    double slope_error = ka_calibration_slope_error(calibration, line->peak_ev), energy_ev;
    uint64_t uncalibrated = state->uncalibrated;
    for (size_t i = first; i < end; i++) {
        ka_pulse_fate fate = isnan(slope_error)
                                 ? KA_PULSE_UNCALIBRATED
                                 : ka_calibration_apply(calibration, &state->pulses[i], &energy_ev);
        state->cut += fate == KA_PULSE_CUT;
        state->uncalibrated += fate == KA_PULSE_UNCALIBRATED;
        if (fate == KA_PULSE_GOOD) {
            state->good++;
            state->slope_error_sum += slope_error;
            state->drift_ev2_sum += calibration->drift_ev * calibration->drift_ev;
            learner->take(channel, energy_ev);
        }
    }
    if (state->uncalibrated > uncalibrated)
        snprintf(state->reason, sizeof state->reason, "%s",
                 *calibration->reason ? calibration->reason : "the energy scale is not known at the line");
}

/* Learn from all the pulses held, and convert the new ones. Learning follows a gain step and leaves the
 * pulses before it behind, so those are learned again by themselves. */
static void convert_block(ka_self_calibration *state, const ka_block_learner *learner, void *channel)
{
    const ka_calibration before = state->calibration;
    ka_calibration earlier, *calibration = &state->calibration;
    for (size_t end = state->count; end > state->done;) {
        ka_calibration_learn(learner->learner, &learner->options, state->pulses, end, calibration);
        size_t first = state->done;
        while (first < end && state->pulses[first].time_ns < calibration->since_ns)
            first++;
        if (first == end)
            first = state->done;
        convert(state, learner, calibration, first, end, channel);
        end = first;
        earlier = before;
        calibration = &earlier;
    }
    state->done = state->count;
}

/* The array holds up to two blocks, so that a short last block can be learned with the pulses before it. */
static void keep_last_block(ka_self_calibration *state)
{
    if (state->count <= KA_MAX_PULSES)
        return;
    size_t dropped = state->count - KA_MAX_PULSES;
    memmove(state->pulses, state->pulses + dropped, KA_MAX_PULSES * sizeof *state->pulses);
    state->count -= dropped;
    state->done -= dropped;
}

void ka_self_calibration_add(ka_self_calibration *state, const ka_block_learner *learner,
                             const ka_pulse *pulse, void *channel)
{
    if (state->count == state->capacity) {
        state->capacity = state->capacity ? 2 * state->capacity : 16;
        state->pulses = ka_resize(state->pulses, state->capacity, sizeof *state->pulses);
    }
    state->pulses[state->count++] = *pulse;
    if (state->count - state->done == KA_MAX_PULSES) {
        keep_last_block(state);
        convert_block(state, learner, channel);
    }
}

void ka_self_calibration_finish(ka_self_calibration *state, const ka_block_learner *learner, void *channel)
{
    keep_last_block(state);
    convert_block(state, learner, channel);
    free(state->pulses);
    state->pulses = NULL;
    state->count = state->capacity = state->done = 0;
}
