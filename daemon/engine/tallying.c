#include "engine/tallying.h"

#include "base/now.h"
#include "calibrate/stretch.h"
#include "channel/open_step.h"
#include "engine/learning.h"
#include "engine/step_measure.h"
#include "proto/wire/calibration.h"

#include <stdlib.h>

enum { JOBS_PER_WORKER = 2 };

typedef struct {
    ka_job job; /* the pause between turns, and then the fits */
    ka_engine *engine;
    ka_tally_plan plan;
    ka_stored_step step;
    ka_binning binning;
    ka_fit_setup setup;
    uint64_t settings_revision;
    double model_photons;
    size_t next, in_flight;
    ka_buffer cuts; /* pointers to those that are counted */
    bool resting;
} tallying;

typedef struct {
    ka_job job;
    tallying *owner;
    ka_step_cut *cut;
    ka_learn_options options;
    ka_step_histogram histogram;
} counting;

static void advance(tallying *self);

static ka_priority priority_of(const tallying *self)
{
    return self->plan.kind == KA_TALLY_ENDED ? KA_FOR_LEARNING : KA_FOR_REQUEST;
}

static void count_run(void *context, const ka_calibration *calibration, const ka_pulse *pulses, size_t count)
{
    for (const ka_pulse *pulse = pulses; pulse < pulses + count; pulse++) {
        double energy_ev;
        ka_pulse_fate fate = ka_calibration_apply(calibration, pulse, &energy_ev);
        if (!ka_pulse_is_empty(calibration, pulse))
            ka_step_histogram_count(context, pulse->time_ns, energy_ev, fate == KA_PULSE_CUT);
    }
}

static void count_pulses(ka_job *job, ka_worker *worker)
{
    counting *self = (counting *)job;
    ka_step_cut *cut = self->cut;
    ka_step_histogram histogram = ka_step_histogram_new(&self->owner->binning, cut->channel);
    ka_step_histogram_decode(&histogram, cut->histogram.data, cut->histogram.size);
    bool had_counts = histogram.snapshot.conditions.tally.events > 0;
    ka_calibrate_stretch(worker->learner, &self->options, cut->pulses, cut->pulse_count, cut->calibration,
                         count_run, &histogram);
    if (cut->calibration->state != KA_CALIBRATION_NONE || !had_counts)
        ka_step_histogram_calibrated(&histogram, cut->calibration, self->owner->binning.peak_ev);
    cut->histogram.size = 0;
    ka_step_histogram_encode(&histogram, &cut->histogram);
    ka_step_histogram_free(&histogram);
    if (cut->calibration->state != KA_CALIBRATION_NONE) {
        ka_json_open(&cut->calibration_json, NULL, '{');
        ka_calibration_write(&cut->calibration_json, cut->calibration);
        ka_json_close(&cut->calibration_json, '}');
    }
    free(cut->pulses);
    free(cut->calibration);
    cut->pulses = NULL;
    cut->calibration = NULL;
}

static void counted(ka_job *job, bool ran)
{
    (void)ran;
    tallying *owner = ((counting *)job)->owner;
    owner->in_flight--;
    free(job);
    advance(owner);
}

static void take_cut(tallying *self, ka_step_cut *cut)
{
    ka_buffer_add(&self->cuts, (const void *)&cut, sizeof(ka_step_cut *));
    if (!cut->pulse_count)
        return;
    counting *job = ka_allocate(1, sizeof *job);
    *job = (counting){.job = {.run = count_pulses, .done = counted},
                      .owner = self,
                      .cut = cut,
                      .options = ka_learning_options(self->engine->learning, &self->setup.spec.line)};
    for (size_t i = 0; i < KA_KEPT_BREAKS; i++)
        if (cut->breaks_ns[i] > cut->pulses->time_ns)
            job->options.marks[job->options.mark_count++] = (ka_learn_mark){cut->breaks_ns[i], true};
    self->in_flight++;
    ka_workers_submit(self->engine->host.workers, &job->job, priority_of(self));
}

static void visit(tallying *self, ka_channel *channel)
{
    ka_array *array = &self->engine->array;
    const ka_step_entry *entry = &self->step.entry, *live = ka_timeline_find(&array->timeline, entry->id);
    if (self->plan.kind == KA_TALLY_SPAN) {
        take_cut(self, ka_array_cut_span(array, channel, entry->start_ns, entry->end_ns));
    } else if (live && self->plan.kind == KA_TALLY_ENDED) {
        ka_array_cut_to(array, channel, ka_timeline_index(&array->timeline, live) + 1);
    } else if (live) {
        ka_array_cut_to(array, channel, ka_timeline_index(&array->timeline, live));
        if (channel->step == entry->id)
            take_cut(self, ka_channel_cut_so_far(channel, &array->binning));
    }
}

static int by_channel(const void *a, const void *b)
{
    uint32_t left = (*(ka_step_cut *const *)a)->channel, right = (*(ka_step_cut *const *)b)->channel;
    return (left > right) - (left < right);
}

static void collect(tallying *self)
{
    ka_stored_step *step = &self->step;
    ka_step_cut **cuts = (ka_step_cut **)(void *)self->cuts.data;
    step->count = self->cuts.size / sizeof(ka_step_cut *);
    if (step->count)
        qsort((void *)cuts, step->count, sizeof(ka_step_cut *), by_channel);
    step->results = ka_allocate(step->count + 1, sizeof *step->results);
    step->histograms = ka_allocate(step->count, sizeof *step->histograms);
    step->calibrations = ka_allocate(step->count, sizeof *step->calibrations);
    for (size_t at = 0; at < step->count; at++) {
        step->results[at].channel = cuts[at]->channel;
        step->histograms[at] = cuts[at]->histogram;
        step->calibrations[at] = cuts[at]->calibration_json;
        cuts[at]->histogram = cuts[at]->calibration_json = (ka_buffer){0};
        ka_step_cut_destroy(cuts[at]);
    }
    ka_buffer_free(&self->cuts);
}

static void measure(ka_job *job, ka_worker *worker)
{
    tallying *self = (tallying *)job;
    ka_step_learn_model(&self->step, &self->binning, worker->fitter, &self->setup, &self->model_photons);
    ka_step_measure(&self->step, &self->binning, worker->fitter, &self->setup);
    ka_step_measure_sum(&self->step, &self->binning, worker->fitter, &self->setup);
}

static void finish(ka_job *job, bool ran)
{
    tallying *self = (tallying *)job;
    ka_engine *engine = self->engine;
    if (ran && self->plan.kind == KA_TALLY_ENDED)
        engine->step_model = (ka_step_model){self->setup.array, self->model_photons, self->settings_revision};
    if (!ran)
        ka_stored_step_free(&self->step);
    ka_numbers_free(&self->plan.numbers);
    self->plan.done(self->plan.context, ran ? &self->step : NULL);
    free(self);
}

static void rest(ka_job *job, ka_worker *worker)
{
    (void)job, (void)worker;
}

static void rested(ka_job *job, bool ran)
{
    (void)ran;
    ((tallying *)job)->resting = false;
    advance((tallying *)job);
}

/* Returns false once there is nothing more to take. */
static bool take_next(tallying *self)
{
    ka_array *array = &self->engine->array;
    ka_step_cut *cut =
        self->plan.kind == KA_TALLY_ENDED ? ka_array_take_cut(array, self->step.entry.id) : NULL;
    if (cut) {
        take_cut(self, cut);
    } else if (self->next < self->plan.numbers.count) {
        ka_channel *channel = ka_array_find(array, self->plan.numbers.numbers[self->next++]);
        if (channel)
            visit(self, channel);
    } else {
        return false;
    }
    return true;
}

static void advance(tallying *self)
{
    ka_workers *workers = self->engine->host.workers;
    bool stopping = self->engine->stopping, more = !stopping;
    int64_t end_ns = ka_turn_end_ns();
    while (more && self->in_flight < JOBS_PER_WORKER * ka_workers_count(workers) && ka_steady_ns() < end_ns)
        more = take_next(self);
    if (self->in_flight || self->resting)
        return;
    if (more) {
        /* A job that does nothing gives the loop its turn. */
        self->resting = true;
        self->job = (ka_job){.run = rest, .done = rested};
        ka_workers_submit(workers, &self->job, KA_FOR_REQUEST);
        return;
    }
    collect(self);
    self->job = (ka_job){.run = measure, .done = finish};
    if (self->plan.measure && !stopping)
        ka_workers_submit(workers, &self->job, priority_of(self));
    else
        finish(&self->job, !stopping);
}

void ka_engine_tally(ka_engine *engine, const ka_tally_plan *plan)
{
    tallying *self = ka_allocate(1, sizeof *self);
    *self = (tallying){.engine = engine,
                       .plan = *plan,
                       .step.entry = *plan->entry,
                       .binning = engine->array.binning,
                       .setup = engine->setups[0],
                       .settings_revision = engine->settings_revision};
    self->step.entry.label = plan->entry->label ? ka_copy_text(plan->entry->label) : NULL;
    snprintf(self->step.line, sizeof self->step.line, "%s", self->setup.spec.line.name);
    /* Each step hands its model to the next, so that no result depends on when the sweeps happened to run. */
    bool handed_on = engine->step_model.settings_revision == engine->settings_revision;
    self->setup.array = handed_on ? engine->step_model.model : (ka_array_model){0};
    self->model_photons = handed_on ? engine->step_model.photons : 0;
    self->setup.debiaser = NULL;
    advance(self);
}
