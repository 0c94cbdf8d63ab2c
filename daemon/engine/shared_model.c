#include "engine/shared_model.h"

#include "base/now.h"
#include "channel/learning_queue.h"
#include "channel/results.h"
#include "measure/array_model.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* A change of the photons by this factor is learned from at once. A smaller one waits this long, and so many
 * times as long as the last learning took. */
#define LARGE_CHANGE 1.25
#define REST_NS (5 * KA_SECOND_NS)
enum { REST_FACTOR = 50 };
/* A model is provisional if the calibrations of more than one in so many of its channels lag. */
enum { LAGGING_PART = 4, PROVISIONAL_REST_FACTOR = 10 };

typedef struct {
    ka_fit_setup setup;
    ka_model_channel channels[KA_MAX_MODEL_CHANNELS];
    size_t count, lagging; /* the latter are the channels whose calibration is behind their pulses */
    double *counts, photons;
    ka_array_model learned;
} line_sample;

typedef struct {
    ka_job job;
    ka_model_keeper *keeper;
    ka_engine *engine;
    void (*done)(void *context, bool ran);
    void *context;
    int64_t took_ns;
    size_t line_count;
    line_sample lines[];
} model_job;

/* Every channel of a small array, or every so many of a large one. An odd stride meets all rows of a column.
 */
static void take_sample(ka_engine *engine, size_t line, line_sample *sample)
{
    const ka_array *array = &engine->array;
    const ka_fit_setup *setup = &engine->setups[line];
    size_t stride = ((array->count + KA_MAX_MODEL_CHANNELS - 1) / KA_MAX_MODEL_CHANNELS) | 1,
           bins = setup->bins.bins;
    sample->setup = *setup;
    sample->counts = ka_resize(NULL, (array->count / stride + 1) * bins, sizeof(double));
    for (size_t first = 0; first < array->count && setup->spec.auto_model; first += stride) {
        /* Dead channels must not use up the sample. */
        const ka_channel *channel = array->channels[first];
        for (size_t i = first + 1;
             i < first + stride && i < array->count && (channel->disabled || !channel->last_ns); i++)
            channel = array->channels[i];
        double *counts = sample->counts + sample->count * bins;
        ka_snapshot snapshot;
        ka_channel_snapshot_for(channel, &array->binning, setup, channel->latest[line].measurement.wants_wide,
                                &(ka_span){0}, counts, &snapshot);
        sample->lagging += ka_channel_is_behind(channel);
        if (channel->disabled || ka_channel_is_alarmed(channel) ||
            !ka_model_channel_of(setup, &snapshot.conditions, counts, &sample->channels[sample->count]))
            continue;
        sample->count++;
        for (size_t bin = 0; bin < bins; bin++)
            sample->photons += counts[bin];
    }
}

static void learn(ka_job *job, ka_worker *worker)
{
    model_job *self = (model_job *)job;
    int64_t began_ns = ka_steady_ns();
    for (line_sample *sample = self->lines; sample < self->lines + self->line_count; sample++)
        ka_array_model_learn(&sample->setup, worker->fitter, sample->channels, sample->count,
                             &sample->learned);
    self->took_ns = ka_steady_ns() - began_ns;
}

static void adopt(ka_engine *engine, ka_fit_setup *setup, const ka_array_model *learned)
{
    if (!ka_array_model_same_choice(&setup->array, learned)) {
        char text[KA_HINT_SIZE];
        int length = snprintf(text, sizeof text, "model of %s: ", setup->spec.line.name);
        ka_array_model_describe(learned, text + length, sizeof text - (size_t)length);
        ka_engine_mark(engine, ka_sources_clock_ns(&engine->sources), KA_MARK_CALIBRATION, -1, text);
    }
    setup->array = *learned;
    for (size_t i = 0; i < engine->array.count; i++)
        ka_channel_refit(engine->array.channels[i], &engine->array.binning);
}

static void finish(model_job *self, bool ran)
{
    for (size_t line = 0; line < self->line_count; line++)
        free(self->lines[line].counts);
    void (*done)(void *, bool) = self->done;
    void *context = self->context;
    free(self);
    done(context, ran);
}

static void learned(ka_job *job, bool ran)
{
    model_job *self = (model_job *)job;
    ka_engine *engine = self->engine;
    /* Lagging calibrations distort the line for a moment, which must not condemn the array, nor last. */
    bool provisional = self->lines->lagging * LAGGING_PART > self->lines->count;
    self->keeper->rested_ns = ka_steady_ns() + (provisional ? PROVISIONAL_REST_FACTOR * self->took_ns
                                                            : REST_NS + REST_FACTOR * self->took_ns);
    for (size_t line = 0;
         ran && self->keeper->settings_revision == engine->settings_revision && line < self->line_count;
         line++) {
        line_sample *sample = &self->lines[line];
        sample->learned.rejected &= !provisional || engine->setups[line].array.rejected;
        /* An empty window says nothing against what was learned before. */
        if (sample->learned.design_count &&
            !ka_array_model_is_close(&engine->setups[line].array, &sample->learned))
            adopt(engine, &engine->setups[line], &sample->learned);
    }
    finish(self, ran);
}

bool ka_shared_model_is_due(const ka_model_keeper *keeper, const ka_engine *engine)
{
    return (keeper->events != ka_sources_events(&engine->sources) ||
            keeper->calibrations != engine->counts.calibrations) &&
           ka_steady_ns() >= keeper->rested_ns;
}

void ka_shared_model_update(ka_model_keeper *keeper, ka_engine *engine, void (*done)(void *context, bool ran),
                            void *context)
{
    size_t lines = engine->array.binning.line_count;
    model_job *self = ka_allocate(1, sizeof *self + lines * sizeof *self->lines);
    *self = (model_job){{.run = learn, .done = learned}, keeper, engine, done, context, 0, lines};
    bool due =
             keeper->settings_revision != engine->settings_revision || ka_shared_model_is_due(keeper, engine),
         any = false;
    for (size_t line = 0; line < lines; line++) {
        take_sample(engine, line, &self->lines[line]);
        double now = self->lines[line].photons, before = keeper->photons[line];
        due |= fmax(now, before) > LARGE_CHANGE * fmin(now, before);
        any |= now > 0;
    }
    if (due || !any) {
        for (size_t line = 0; line < lines; line++)
            keeper->photons[line] = self->lines[line].photons;
        keeper->events = ka_sources_events(&engine->sources);
        keeper->calibrations = engine->counts.calibrations;
        keeper->settings_revision = engine->settings_revision;
    }
    if (due && any)
        ka_workers_submit(engine->host.workers, &self->job, KA_FOR_SWEEP);
    else
        finish(self, true);
}
