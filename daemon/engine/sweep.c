#include "engine/sweep.h"

#include "channel/results.h"
#include "engine/pass.h"
#include "engine/pixel_layout.h"
#include "engine/record.h"
#include "engine/shared_model.h"
#include "engine/summary.h"

#include <inttypes.h>
#include <stdlib.h>

enum { CHANNELS_AT_ONCE = 128 };

struct ka_sweep {
    ka_job debias_job;
    ka_engine *engine;
    bool debiasing, debias_worked, debias_again;

    /* The sweep under way. */
    bool record, publish;
    bool changed; /* or else it only publishes */
    int64_t began_ns;
    ka_array_model models[KA_MAX_LINES];
    ka_buffer json;
    ka_history_array figures;
};

/* A channel's new result at one line. Its JSON follows, and then any further line's. */
typedef struct {
    size_t line, json_size, size;
    ka_swept swept;
} answer;

static void run_debias(ka_job *job, ka_worker *worker)
{
    ka_sweep *self = (ka_sweep *)job;
    self->debias_worked = ka_debiaser_work(self->engine->debiaser, worker->fitter);
}

static void debias_done(ka_job *job, bool ran)
{
    ka_sweep *self = (ka_sweep *)job;
    self->debiasing = false;
    self->engine->needs_sweep |= self->debias_worked;
    if (ran && (self->debias_worked || self->debias_again))
        ka_sweep_debias(self);
}

void ka_sweep_debias(ka_sweep *self)
{
    self->debias_again = self->debiasing;
    if (self->debiasing || !self->engine->debiaser)
        return;
    self->debiasing = true;
    self->debias_job = (ka_job){.run = run_debias, .done = debias_done};
    ka_submit(&self->engine->host.runner, &self->debias_job, KA_WHEN_IDLE);
}

static void end(ka_sweep *self)
{
    ka_engine *engine = self->engine;
    if (self->publish && engine->has_unpublished) {
        engine->host.summarised(engine->host.context);
        if (engine->array.count)
            engine->host.publish(engine->host.context, "array/", engine->array_json.data,
                                 engine->array_json.size);
        engine->has_unpublished = false;
    }
    if (self->record) {
        ka_record_history(engine);
        ka_record_alerts(engine);
    }
    engine->counts.under_way = false;
    engine->counts.sweeps += self->changed;
    if (self->changed)
        engine->counts.last_s = (double)(ka_engine_steady_ns(engine) - self->began_ns) * 1e-9;
}

static void summarise(void *context, ka_worker *worker)
{
    ka_sweep *self = context;
    const ka_engine *engine = self->engine;
    self->figures =
        ka_summary_write(&self->json, &engine->array, engine->setups, self->figures.time_ns, worker->fitter);
}

static void summarised(void *context)
{
    ka_sweep *self = context;
    ka_engine *engine = self->engine;
    ka_buffer_free(&engine->array_json);
    engine->array_json = self->json;
    engine->figures = self->figures;
    engine->has_unpublished = true;
    self->json = (ka_buffer){0};
    end(self);
}

static void fit_channel(void *context, ka_worker *worker, ka_channel *channel, ka_buffer *out)
{
    const ka_sweep *self = context;
    const ka_binning *binning = &self->engine->array.binning;
    for (size_t line = 0; line < binning->line_count; line++) {
        const ka_fit_setup *setup = &self->engine->setups[line];
        double *counts = ka_resize(NULL, setup->bins.bins, sizeof *counts);
        if (self->record && line == 0)
            ka_channel_feed_trend(channel, binning, setup, worker->fitter, counts);
        answer made;
        if (ka_channel_update(channel, binning, setup, line, worker->fitter, counts, &made.swept)) {
            size_t at = out->size;
            /* A line's end keeps the JSON from getting a comma before it. */
            ((char *)ka_buffer_extend(out, sizeof made + 1))[sizeof made] = '\n';
            ka_snapshot_write_result(out, NULL, &made.swept.snapshot, &setup->spec.line,
                                     &made.swept.measurement);
            made.line = line;
            made.json_size = out->size - at - sizeof made - 1;
            ka_buffer_extend(out, -out->size % _Alignof(answer));
            made.size = out->size - at;
            *(answer *)(void *)(out->data + at) = made;
        }
        free(counts);
    }
}

static void publish(const ka_engine *engine, const ka_channel *channel, size_t line)
{
    char topic[KA_LINE_NAME_SIZE + 32];
    if (line == 0)
        snprintf(topic, sizeof topic, "resolution/%" PRIu32 "/", channel->number);
    else
        snprintf(topic, sizeof topic, "line/%s/%" PRIu32 "/", ka_shape_line(engine->setups[line].shape)->name,
                 channel->number);
    engine->host.publish(engine->host.context, topic, channel->latest[line].json,
                         channel->latest[line].json_size);
}

static void take_channel(void *context, ka_channel *channel, const void *answers, size_t size)
{
    ka_sweep *self = context;
    ka_engine *engine = self->engine;
    for (size_t at = 0; at < size;) {
        const answer *next = (const void *)((const char *)answers + at);
        ka_channel_keep_result(channel, next->line, &next->swept, (const char *)(next + 1) + 1,
                               next->json_size);
        engine->counts.fits += next->swept.refitted && next->swept.measurement.fit.status != KA_UNCALIBRATED;
        if (next->swept.measurement.debias_pending)
            ka_sweep_debias(self);
        at += next->size;
    }
    if (self->record)
        ka_channel_note_trend(channel, &engine->array.binning);
    for (size_t line = 0; self->publish && line < engine->array.binning.line_count; line++)
        if (ka_channel_take_unpublished(channel, line))
            publish(engine, channel, line);
}

static void channels_fitted(void *context)
{
    ka_sweep *self = context;
    if (self->changed)
        ka_engine_run_job(self->engine, summarise, summarised, self);
    else
        end(self);
}

static void fit_channels(ka_sweep *self)
{
    ka_engine_run_pass(self->engine, &(ka_pass){ka_array_enabled(&self->engine->array), CHANNELS_AT_ONCE,
                                                fit_channel, take_channel, channels_fitted, self});
}

static void learn_models(void *context, ka_worker *worker)
{
    ka_sweep *self = context;
    for (size_t line = 0; line < self->engine->array.binning.line_count; line++)
        ka_shared_model_learn(self->engine, line, worker->fitter, &self->models[line]);
}

static void models_learned(void *context)
{
    ka_sweep *self = context;
    for (size_t line = 0; line < self->engine->array.binning.line_count; line++)
        ka_shared_model_adopt(self->engine, line, &self->models[line], self->record);
    fit_channels(self);
}

void ka_sweep_start(ka_sweep *self, bool record, bool publish)
{
    ka_engine *engine = self->engine;
    self->record = record;
    self->publish = publish;
    self->changed = engine->needs_sweep || record;
    self->began_ns = ka_engine_steady_ns(engine);
    self->figures.time_ns = ka_engine_now_ns(engine);
    engine->needs_sweep = false;
    engine->counts.under_way = self->changed;
    ka_pixel_layout_update(engine);
    ka_array_sorted(&engine->array);
    for (size_t i = 0; record && i < engine->array.count; i++)
        ka_array_follow_step(&engine->array, engine->array.channels[i]);
    if (self->changed)
        ka_engine_run_job(engine, learn_models, models_learned, self);
    else
        fit_channels(self);
}

ka_sweep *ka_sweep_new(ka_engine *engine)
{
    ka_sweep *self = ka_allocate(1, sizeof *self);
    self->engine = engine;
    return self;
}

void ka_sweep_destroy(ka_sweep *self)
{
    free(self);
}
