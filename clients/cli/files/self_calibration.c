#include "clients/cli/files/self_calibration.h"

#include "calibrate/runs.h"
#include "filter/filter.h"
#include "proto/base/buffer.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Rows are in no order if more than one in so many is older than the one before. */
enum { DISORDER = 8 };

typedef struct {
    ka_self_calibration *state;
    const ka_block_learner *learner;
    void *channel;
} converting;

static void convert(void *context, const ka_calibration *calibration, const ka_pulse *pulses, size_t count)
{
    const converting *self = context;
    ka_self_calibration *state = self->state;
    const ka_block_learner *learner = self->learner;
    const ka_line *line = learner->options.line;
    double slope_error = ka_calibration_slope_error(calibration, line->peak_ev), energy_ev;
    double predicted_ev = ka_predicted_fwhm_ev(calibration, state->height_noise, line->peak_ev);
    uint64_t uncalibrated = state->uncalibrated, photons = 0;
    for (size_t i = 0; i < count; i++) {
        ka_pulse_fate fate = isnan(slope_error) ? KA_PULSE_UNCALIBRATED
                                                : ka_calibration_apply(calibration, &pulses[i], &energy_ev);
        state->cut += fate == KA_PULSE_CUT;
        state->uncalibrated += fate == KA_PULSE_UNCALIBRATED;
        if (fate == KA_PULSE_GOOD) {
            state->good++;
            state->predicted_sum += predicted_ev;
            state->slope_error_sum += slope_error;
            state->drift_ev2_sum += calibration->drift_ev * calibration->drift_ev;
            photons += energy_ev > line->low_ev && energy_ev < line->high_ev;
            learner->take(self->channel, energy_ev);
        }
    }
    if (photons > state->main_photons) {
        state->main = *calibration;
        state->main_photons = photons;
    }
    if (state->uncalibrated > uncalibrated)
        snprintf(state->reason, sizeof state->reason, "%s",
                 *calibration->reason ? calibration->reason : "the energy scale is not known at the line");
}

static void learn(ka_self_calibration *state, ka_block_learner *learner, size_t first, size_t end,
                  ka_calibration *calibration)
{
    ka_element_poll *poll = &learner->options.poll;
    ka_poll_add(poll, state->vote, -1);
    ka_calibration_learn(learner->learner, &learner->options, state->pulses + first, end - first,
                         calibration);
    if (end == state->count)
        state->vote = calibration->vote;
    ka_poll_add(poll, state->vote, 1);
}

static size_t block_start(size_t end)
{
    return end > KA_MAX_PULSES ? end - KA_MAX_PULSES : 0;
}

/* Convert the new pulses up to `end`, given what was learned from the block that ends there. */
static void convert_block(ka_self_calibration *state, ka_block_learner *learner, size_t end,
                          const ka_calibration *learned, void *channel)
{
    size_t start = block_start(end);
    ka_learn_options others = learner->options;
    ka_poll_add(&others.poll, state->vote, -1);
    ka_visit_runs(learner->learner, &others,
                  (ka_block){state->pulses + start, state->done - start, end - start}, &state->calibration,
                  learned, convert, &(converting){state, learner, channel});
    state->calibration = *learned;
    state->done = end;
}

/* Keep the pulses from `first` on that are not under `floor`. */
static void keep_from(ka_self_calibration *state, size_t first, float floor)
{
    size_t kept = 0, done = 0;
    for (size_t i = first; i < state->count; i++) {
        state->pulses[kept] = state->pulses[i];
        kept += fabsf(state->pulses[i].height) >= floor;
        done = i < state->done ? kept : done;
    }
    state->count = kept;
    state->done = done;
}

static int by_time(const void *a, const void *b)
{
    int64_t first = ((const ka_pulse *)a)->time_ns, second = ((const ka_pulse *)b)->time_ns;
    return (first > second) - (first < second);
}

static void sort_new(ka_self_calibration *state)
{
    if (state->descents)
        qsort(state->pulses + state->done, state->count - state->done, sizeof *state->pulses, by_time);
    state->descents = 0;
}

/* Learn from the block that ends at `end`. Returns false if that has shown a crowd of noise triggers, which
 * have been dropped to make room for photons. */
static bool learn_block(ka_self_calibration *state, ka_block_learner *learner, size_t end,
                        ka_calibration *learned)
{
    *learned = state->calibration;
    learn(state, learner, block_start(end), end, learned);
    if (!(learned->floor > 2 * state->calibration.floor))
        return true;
    state->calibration.floor = learned->floor;
    keep_from(state, 0, learned->floor);
    return false;
}

/* Convert whole blocks. One that is done stays, so that a short last block can be learned with it. */
static void convert_blocks(ka_self_calibration *state, ka_block_learner *learner, void *channel)
{
    sort_new(state);
    while (state->count - state->done >= KA_MAX_PULSES) {
        ka_calibration learned;
        if (learn_block(state, learner, state->done + KA_MAX_PULSES, &learned))
            convert_block(state, learner, state->done + KA_MAX_PULSES, &learned, channel);
    }
    if (state->done > KA_MAX_PULSES)
        keep_from(state, block_start(state->done), 0);
}

void ka_self_calibration_add(ka_self_calibration *state, ka_block_learner *learner, const ka_pulse *pulse,
                             void *channel)
{
    if (!ka_gate_admits(&state->gate, &state->calibration, pulse))
        return;
    if (state->count == state->capacity) {
        state->capacity = state->capacity ? 2 * state->capacity : 16;
        state->pulses = ka_resize(state->pulses, state->capacity, sizeof *state->pulses);
    }
    state->descents += state->count > state->done && pulse->time_ns < state->pulses[state->count - 1].time_ns;
    state->pulses[state->count++] = *pulse;
    size_t waiting = state->count - state->done;
    if (waiting >= KA_MAX_PULSES && DISORDER * state->descents < waiting)
        convert_blocks(state, learner, channel);
}

void ka_self_calibration_free(ka_self_calibration *state)
{
    free(state->pulses);
    free(state->last);
    state->pulses = NULL;
    state->last = NULL;
    state->count = state->capacity = state->done = 0;
}

void ka_self_calibration_close(ka_self_calibration *state, ka_block_learner *learner, void *channel)
{
    convert_blocks(state, learner, channel);
    if (state->count > state->done) {
        state->last = ka_allocate(1, sizeof *state->last);
        learn_block(state, learner, state->count, state->last);
        if (ka_poll_could_sway(KA_POLL_CONTESTED, state->last))
            return;
        convert_block(state, learner, state->count, state->last, channel);
    }
    ka_self_calibration_free(state);
}

void ka_self_calibration_finish(ka_self_calibration *state, ka_block_learner *learner, void *channel)
{
    if (ka_poll_could_sway(ka_poll_consensus(&learner->options.poll), state->last))
        learn_block(state, learner, state->count, state->last);
    convert_block(state, learner, state->count, state->last, channel);
    ka_self_calibration_free(state);
}

void ka_self_calibration_restart(ka_self_calibration *state, ka_block_learner *learner, void *channel)
{
    ka_self_calibration_close(state, learner, channel);
    if (state->last)
        ka_self_calibration_finish(state, learner, channel);
    state->calibration = (ka_calibration){0};
    state->gate = (ka_gate){0};
}

const ka_calibration *ka_self_calibration_main(const ka_self_calibration *state)
{
    return state->main_photons ? &state->main : &state->calibration;
}

ka_conditions ka_self_calibration_conditions(const ka_self_calibration *state, double peak_ev)
{
    ka_tally tally = {state->good + state->cut + state->uncalibrated, state->cut};
    ka_conditions conditions = {.tally = tally, .recent = tally};
    ka_conditions_of_calibration(&conditions, ka_self_calibration_main(state), peak_ev);
    double good = state->good ? (double)state->good : NAN;
    conditions.slope_error = state->slope_error_sum / good;
    conditions.predicted_fwhm_ev = state->predicted_sum / good;
    conditions.drift_ev = sqrt(state->drift_ev2_sum / good);
    snprintf(conditions.hint, sizeof conditions.hint, "%s",
             state->good           ? ""
             : state->uncalibrated ? state->reason
             : tally.events        ? "every pulse was cut"
                                   : "there are no pulses");
    return conditions;
}
