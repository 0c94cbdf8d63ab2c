#include "engine/step_measure.h"

#include "channel/open_step.h"
#include "engine/pass.h"
#include "measure/array_model.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A step with under this part of the photons behind the model takes that model over. */
#define FAR_FEWER 0.25

/* Returns false if the channel has no histogram in the present bins. */
static bool decode(const ka_stored_step *step, size_t at, ka_step_histogram *histogram)
{
    histogram->snapshot.channel = step->results[at].channel;
    return ka_step_histogram_decode(histogram, step->histograms[at].data, step->histograms[at].size);
}

/* In the usual bins, or in the widened if the line is too broad for those. Returns the counts that it took.
 */
static const double *measure(const ka_step_histogram *histogram, ka_fitter *fitter, const ka_fit_setup *setup,
                             ka_snapshot *snapshot, ka_measurement *measurement)
{
    const double *counts = ka_step_histogram_view(histogram, false, snapshot);
    ka_measure(setup, fitter, &snapshot->conditions, counts, measurement);
    if (!measurement->wants_wide)
        return counts;
    ka_snapshot wide;
    ka_measurement other;
    const double *wide_counts = ka_step_histogram_view(histogram, true, &wide);
    ka_measure(setup, fitter, &wide.conditions, wide_counts, &other);
    if (!ka_result_has_fit(&other.fit))
        return counts;
    *snapshot = wide;
    *measurement = other;
    return wide_counts;
}

/* Learn `setup->array` from the step's own counts, unless they are far fewer than the `*photons` that it was
 * learned from. */
static void learn_model(const ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                        ka_fit_setup *setup, double *photons)
{
    size_t bins = setup->bins.bins, count = 0;
    size_t stride = ((step->count + KA_MAX_MODEL_CHANNELS - 1) / KA_MAX_MODEL_CHANNELS) | 1;
    ka_model_channel channels[KA_MAX_MODEL_CHANNELS];
    ka_step_histogram histogram = ka_step_histogram_new(binning, 0);
    double *counts = ka_resize(NULL, (step->count / stride + 1) * bins, sizeof *counts), own = 0;
    for (size_t at = 0; at < step->count && setup->spec.auto_model; at += stride) {
        ka_snapshot snapshot;
        ka_measurement measurement;
        if (!decode(step, at, &histogram))
            continue;
        memcpy(counts + count * bins, measure(&histogram, fitter, setup, &snapshot, &measurement),
               bins * sizeof *counts);
        if (ka_result_has_fit(&measurement.fit) &&
            ka_model_channel_of(setup, &snapshot.conditions, counts + count * bins, &channels[count])) {
            count++;
            own += measurement.fit.counts;
        }
    }
    ka_array_model learned = {0};
    if (count && own >= FAR_FEWER * *photons)
        ka_array_model_learn(setup, fitter, channels, count, &learned);
    if (learned.design_count) {
        setup->array = learned;
        *photons = own;
    } else {
        setup->array.rejected = false; /* that was said of other counts */
    }
    free(counts);
    ka_step_histogram_free(&histogram);
}

static ka_step_result result_of(const ka_snapshot *snapshot, const ka_measurement *measurement, double gain)
{
    ka_step_result result =
        ka_step_result_of(snapshot->channel, measurement, ka_snapshot_rate_hz(snapshot), gain);
    result.hint = result.hint ? ka_copy_text(result.hint) : NULL;
    return result;
}

/* Give each channel its result, and say whether the step is `empty`. */
static void measure_channels(ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                             const ka_fit_setup *setup)
{
    ka_step_histogram histogram = ka_step_histogram_new(binning, 0);
    step->entry.empty = true;
    for (size_t at = 0; at < step->count; at++) {
        ka_snapshot snapshot;
        ka_measurement measurement;
        decode(step, at, &histogram);
        measure(&histogram, fitter, setup, &snapshot, &measurement);
        step->results[at] = result_of(&snapshot, &measurement, histogram.gain);
        step->entry.empty &= !snapshot.conditions.tally.events;
    }
    ka_step_histogram_free(&histogram);
}

void ka_step_measure_sum(ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                         const ka_fit_setup *setup)
{
    size_t bins = setup->bins.bins;
    ka_step_histogram histogram = ka_step_histogram_new(binning, 0),
                      total = ka_step_histogram_new(binning, -1);
    ka_snapshot_sum sums[2] = {0};
    for (size_t at = 0; at < step->count; at++) {
        if (!decode(step, at, &histogram))
            continue;
        for (size_t wide = 0; wide < 2; wide++) {
            ka_snapshot snapshot;
            const double *counts = ka_step_histogram_view(&histogram, wide, &snapshot);
            ka_snapshot_sum_add(&sums[wide], total.counts + wide * bins, &snapshot, counts, bins, 1);
        }
    }
    if (sums->channels + sums->uncalibrated) {
        ka_snapshot snapshot;
        ka_measurement measurement;
        total.snapshot = ka_snapshot_sum_finish(sums);
        measure(&total, fitter, setup, &snapshot, &measurement);
        memmove(step->results + 1, step->results, step->count * sizeof *step->results);
        step->results[0] = result_of(&snapshot, &measurement, NAN);
        ka_buffer **lists[] = {&step->histograms, &step->calibrations};
        for (size_t i = 0; i < 2 && *lists[i]; i++) {
            ka_buffer *list = *lists[i] = ka_resize(*lists[i], step->count + 1, sizeof *list);
            memmove(list + 1, list, step->count * sizeof *list);
            list[0] = (ka_buffer){0};
        }
        step->count++;
    }
    ka_step_histogram_free(&histogram);
    ka_step_histogram_free(&total);
}

typedef struct {
    ka_engine *engine;
    ka_stored_step step;
    ka_step_model model;
    ka_step_measured *done;
    void *context;
} measuring;

static void count_part(void *context, ka_worker *worker, ka_channel *channel, ka_buffer *out)
{
    (void)worker;
    const measuring *self = context;
    *(ka_step_part *)ka_buffer_extend(out, sizeof(ka_step_part)) =
        ka_channel_step_part(channel, &self->engine->array.binning, &self->step.entry);
}

static void take_part(void *context, ka_channel *channel, const void *answer, size_t size)
{
    (void)size;
    ka_stored_step *step = &((measuring *)context)->step;
    const ka_step_part *part = answer;
    step->results[step->count].channel = channel->number;
    step->histograms[step->count] = part->histogram;
    step->calibrations[step->count++] = part->calibration;
}

static void measure_all(void *context, ka_worker *worker)
{
    measuring *self = context;
    const ka_binning *binning = &self->engine->array.binning;
    ka_fit_setup setup = self->engine->setups[0];
    setup.array = self->model.model;
    setup.debiaser = NULL;
    learn_model(&self->step, binning, worker->fitter, &setup, &self->model.photons);
    measure_channels(&self->step, binning, worker->fitter, &setup);
    ka_step_measure_sum(&self->step, binning, worker->fitter, &setup);
    self->model.model = setup.array;
}

static void measured(void *context)
{
    measuring *self = context;
    self->done(self->context, &self->step, &self->model);
    free(self);
}

static void parts_counted(void *context)
{
    ka_engine_run_job(((measuring *)context)->engine, measure_all, measured, context);
}

void ka_engine_measure_step(ka_engine *engine, const ka_step_entry *entry, ka_numbers numbers,
                            ka_step_measured *done, void *context)
{
    enum { CHANNELS_AT_ONCE = 32 };
    measuring *self = ka_allocate(1, sizeof *self);
    *self = (measuring){engine, {.entry = *entry}, engine->step_model, done, context};
    ka_stored_step *step = &self->step;
    step->entry.label = entry->label ? ka_copy_text(entry->label) : NULL;
    snprintf(step->line, sizeof step->line, "%s", engine->setups[0].spec.line.name);
    step->results = ka_allocate(numbers.count + 1, sizeof *step->results);
    step->histograms = ka_allocate(numbers.count, sizeof *step->histograms);
    step->calibrations = ka_allocate(numbers.count, sizeof *step->calibrations);
    ka_engine_run_pass(engine,
                       &(ka_pass){numbers, CHANNELS_AT_ONCE, count_part, take_part, parts_counted, self});
}
