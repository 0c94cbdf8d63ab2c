#include "engine/sweep.h"

#include "base/now.h"
#include "channel/prefetch.h"
#include "engine/pixel_layout.h"
#include "engine/record.h"
#include "engine/shared_model.h"
#include "engine/summary.h"
#include "engine/sweep_job.h"

#include <math.h>
#include <stdlib.h>

enum { JOBS_PER_WORKER = 3 };
/* A hurried sweep that had to leave void results standing is repeated this soon, and this often. */
enum { RETRY_MS = 50, MOST_RETRIES = 40 };
/* Longer than an array's results wait for its calibrations after a start or a step. */
#define LACKING_NS (5 * KA_SECOND_NS)
/* Channels: the most that one job passes over, and those that are fetched from memory together. */
enum { MOST_VISITED = 512, FETCHED_TOGETHER = 16 };

typedef struct {
    ka_job job;
    ka_sweeper *sweeper;
    ka_fit_setup setup;
    ka_snapshot snapshot;
    double *counts;
    ka_member *members;
    size_t member_count;
    int64_t time_ns;
    ka_history_array figures;
    ka_buffer json;
} summary_job;

typedef struct {
    ka_job job;
    ka_sweeper *sweeper;
    ka_debiaser *debiaser;
    bool running, worked, asked_again;
} debias_job;

struct ka_sweeper {
    ka_engine *engine;
    uv_timer_t timer;
    uint64_t period_ms;
    ka_recorder recorder;
    ka_model_keeper models;
    debias_job debias;
    int64_t lacking_since_ns; /* since when sweeps have deferred most channels; or 0 */
    uint64_t events_seen, placings;
    bool changed, hurry, debias_progress;
    unsigned retries;

    /* The sweep under way. */
    bool hurried, left_void, news, wide_sum, look_at_debias;
    uint64_t settings_revision;
    int64_t began_ns;
    ka_numbers numbers;
    size_t next, in_flight, deferred;
    ka_snapshot_sum sum;
    double *total, *scratch;
};

static void begin(ka_sweeper *sweeper);
static void issue(ka_sweeper *sweeper);
static void on_timer(uv_timer_t *timer);

static void run_debias(ka_job *job, ka_worker *worker)
{
    debias_job *self = (debias_job *)job;
    self->worked = ka_debiaser_work(self->debiaser, worker->fitter);
}

static void debias_done(ka_job *job, bool ran)
{
    debias_job *self = (debias_job *)job;
    bool again = self->worked || self->asked_again;
    self->running = false;
    self->sweeper->debias_progress |= self->worked;
    if (ran && again)
        ka_sweeper_debias(self->sweeper);
}

void ka_sweeper_debias(ka_sweeper *sweeper)
{
    debias_job *self = &sweeper->debias;
    self->asked_again = self->running;
    if (self->running || !sweeper->engine->debiaser)
        return;
    *self = (debias_job){.job = {.run = run_debias, .done = debias_done},
                         .sweeper = sweeper,
                         .debiaser = sweeper->engine->debiaser,
                         .running = true};
    ka_workers_submit(sweeper->engine->host.workers, &self->job, KA_WHEN_IDLE);
}

static void free_sweep(ka_sweeper *sweeper)
{
    ka_numbers_free(&sweeper->numbers);
    free(sweeper->total);
    free(sweeper->scratch);
    sweeper->total = sweeper->scratch = NULL;
}

static void end(ka_sweeper *sweeper)
{
    if (2 * sweeper->deferred <= sweeper->numbers.count)
        sweeper->lacking_since_ns = 0;
    else if (!sweeper->lacking_since_ns)
        sweeper->lacking_since_ns = sweeper->began_ns;
    bool retry = sweeper->hurried && sweeper->left_void && sweeper->retries < MOST_RETRIES;
    sweeper->retries = retry ? sweeper->retries + 1 : 0;
    free_sweep(sweeper);
    sweeper->engine->counts.under_way = sweeper->hurried = false;
    sweeper->engine->counts.sweeps++;
    sweeper->engine->counts.last_s = (double)(ka_steady_ns() - sweeper->began_ns) * 1e-9;
    ka_record_alerts(sweeper->engine);
    if (sweeper->hurry) {
        begin(sweeper);
    } else if (retry) {
        sweeper->hurry = true;
        uv_timer_start(&sweeper->timer, on_timer, RETRY_MS, sweeper->period_ms);
    } else {
        sweeper->engine->host.swept(sweeper->engine->host.context);
    }
}

static void run_summary(ka_job *job, ka_worker *worker)
{
    summary_job *self = (summary_job *)job;
    ka_measurement measurement;
    ka_measure(&self->setup, worker->fitter, &self->snapshot.conditions, self->counts, &measurement);
    ka_json_open(&self->json, NULL, '{');
    ka_json_time(&self->json, "time", self->time_ns);
    ka_json_string(&self->json, "line", ka_shape_line(self->setup.shape)->name);
    ka_json_bool(&self->json, "stale", self->snapshot.stale);
    self->figures = ka_summary_write(&self->json, self->members, self->member_count);
    self->figures.time_ns = self->time_ns;
    ka_snapshot_write_result(&self->json, "sum", &self->snapshot, &self->setup.spec.line, &measurement);
    ka_json_close(&self->json, '}');
}

static void summary_done(ka_job *job, bool ran)
{
    summary_job *self = (summary_job *)job;
    ka_sweeper *sweeper = self->sweeper;
    ka_engine *engine = sweeper->engine;
    if (ran) {
        ka_buffer_free(&engine->array_json);
        engine->array_json = self->json;
        engine->host.summarised(engine->host.context);
        if (engine->array.count)
            engine->host.publish(engine->host.context, "array/", self->json.data, self->json.size);
        ka_record_history(&sweeper->recorder, engine, &self->figures, sweeper->hurried);
    } else {
        ka_buffer_free(&self->json);
    }
    free(self->members);
    free(self);
    if (ran)
        end(sweeper);
}

static bool counts_in_array(const ka_engine *engine, const ka_channel *channel)
{
    return !ka_channel_is_left_over(channel) || !ka_sources_events(&engine->sources);
}

static void summarise(ka_sweeper *sweeper)
{
    ka_engine *engine = sweeper->engine;
    summary_job *self = ka_allocate(1, sizeof *self);
    *self = (summary_job){.job = {.run = run_summary, .done = summary_done},
                          .sweeper = sweeper,
                          .setup = engine->setups[0],
                          .snapshot = ka_snapshot_sum_finish(&sweeper->sum),
                          .counts = sweeper->total,
                          .members = ka_allocate(engine->array.count, sizeof *self->members),
                          .time_ns = ka_sources_clock_ns(&engine->sources)};
    for (size_t i = 0; i < engine->array.count; i++) {
        ka_prefetch_results_after(&engine->array, i);
        const ka_channel *channel = engine->array.channels[i];
        const ka_latest *latest = channel->latest;
        if (!channel->disabled && latest->json && counts_in_array(engine, channel))
            self->members[self->member_count++] =
                (ka_member){latest->measurement.fit.value[KA_FWHM], latest->rate_hz, channel->place.column,
                            channel->place.row, latest->measurement.fit.status};
    }
    ka_workers_submit(engine->host.workers, &self->job, KA_FOR_SWEEP);
}

static void part_done(ka_job *job, bool ran)
{
    ka_sweep_job *part = (ka_sweep_job *)job;
    ka_sweeper *sweeper = part->owner;
    ka_sweep_job_outcome outcome = ran ? ka_sweep_job_take(part, sweeper->engine) : (ka_sweep_job_outcome){0};
    ka_sweep_job_destroy(part);
    sweeper->in_flight--;
    sweeper->engine->counts.fits += outcome.fits;
    sweeper->news |= outcome.published > 0;
    sweeper->changed |= outcome.unsettled > 0;
    if (outcome.debias_pending)
        ka_sweeper_debias(sweeper);
    if (ran)
        issue(sweeper);
}

static void visit(ka_sweeper *sweeper, ka_sweep_job *part, ka_channel *channel)
{
    const ka_binning *binning = &sweeper->engine->array.binning;
    ka_channel_refresh(channel, binning);
    ka_array_follow_step(&sweeper->engine->array, channel);
    bool news = channel->touched || (sweeper->look_at_debias && ka_channel_awaits_debias(channel, binning));
    bool deferred = news && ka_channel_defer(channel);
    sweeper->changed |= deferred;
    sweeper->deferred += deferred;
    sweeper->left_void |= deferred && !channel->latest->fitted;
    const double *counts = NULL;
    const ka_snapshot *snapshot =
        news && !deferred ? ka_sweep_job_add(part, channel, binning, &counts) : NULL;
    if (!counts_in_array(sweeper->engine, channel))
        return;
    ka_snapshot own;
    if (!snapshot || snapshot->conditions.widened != sweeper->wide_sum) {
        ka_channel_snapshot_for(channel, binning, &sweeper->engine->setups[0], sweeper->wide_sum,
                                &(ka_span){0}, sweeper->scratch, &own);
        snapshot = &own;
        counts = sweeper->scratch;
    }
    ka_snapshot_sum_add(&sweeper->sum, sweeper->total, snapshot, counts, binning->bins[0].bins, 1);
}

/* Fill a job with the next channels. */
static void visit_next(ka_sweeper *sweeper, ka_sweep_job *part)
{
    const ka_array *array = &sweeper->engine->array;
    for (size_t visited = 0;
         visited < MOST_VISITED && sweeper->next < sweeper->numbers.count && !ka_sweep_job_is_full(part);
         visited++, sweeper->next++) {
        const uint32_t *number = &sweeper->numbers.numbers[sweeper->next];
        size_t left = sweeper->numbers.count - sweeper->next;
        if (visited % FETCHED_TOGETHER == 0)
            ka_prefetch_for_snapshots(array, number, left < FETCHED_TOGETHER ? left : FETCHED_TOGETHER);
        ka_channel *channel = ka_array_find(array, *number);
        if (channel)
            visit(sweeper, part, channel);
    }
}

/* Take snapshots one job at a time, as workers come free, so that the loop never stalls on them. */
static void issue(ka_sweeper *sweeper)
{
    ka_engine *engine = sweeper->engine;
    bool outdated = sweeper->settings_revision != engine->settings_revision;
    while (!outdated && sweeper->next < sweeper->numbers.count &&
           sweeper->in_flight < JOBS_PER_WORKER * ka_workers_count(engine->host.workers)) {
        ka_sweep_job *part = ka_sweep_job_new(engine);
        visit_next(sweeper, part);
        part->owner = sweeper;
        part->job.done = part_done;
        sweeper->in_flight++;
        ka_workers_submit(engine->host.workers, &part->job, KA_FOR_SWEEP);
    }
    if (sweeper->in_flight)
        return;
    if (!outdated && sweeper->news)
        summarise(sweeper);
    else
        end(sweeper);
}

static void model_updated(void *context, bool ran)
{
    if (ran)
        issue(context);
}

static void begin(ka_sweeper *sweeper)
{
    ka_engine *engine = sweeper->engine;
    size_t bins = engine->array.binning.bins[0].bins;
    sweeper->engine->counts.under_way = true;
    sweeper->hurried = sweeper->hurry;
    ka_pixel_layout_update(engine);
    sweeper->news = sweeper->placings != engine->placings || sweeper->hurry;
    sweeper->placings = engine->placings;
    sweeper->look_at_debias = sweeper->debias_progress;
    sweeper->changed = sweeper->hurry = sweeper->debias_progress = sweeper->left_void = false;
    sweeper->settings_revision = engine->settings_revision;
    sweeper->began_ns = ka_steady_ns();
    sweeper->numbers = ka_array_enabled(&engine->array);
    sweeper->next = sweeper->deferred = 0;
    sweeper->sum = (ka_snapshot_sum){0};
    sweeper->total = ka_allocate(bins, sizeof(double));
    sweeper->scratch = ka_allocate(bins, sizeof(double));
    sweeper->wide_sum = ka_array_wants_wide(&engine->array, &sweeper->numbers, 0);
    ka_shared_model_update(&sweeper->models, engine, model_updated, sweeper);
}

static void on_timer(uv_timer_t *timer)
{
    ka_sweeper *sweeper = timer->data;
    uint64_t events = ka_sources_events(&sweeper->engine->sources);
    if (sweeper->engine->counts.under_way) {
        sweeper->engine->counts.skipped++;
    } else if (events != sweeper->events_seen || sweeper->changed || sweeper->debias_progress ||
               ka_shared_model_is_due(&sweeper->models, sweeper->engine)) {
        sweeper->events_seen = events;
        begin(sweeper);
    }
}

ka_sweeper *ka_sweeper_new(ka_engine *engine)
{
    ka_sweeper *sweeper = ka_allocate(1, sizeof *sweeper);
    sweeper->engine = engine;
    sweeper->timer.data = sweeper;
    uv_timer_init(engine->host.loop, &sweeper->timer);
    return sweeper;
}

void ka_sweeper_destroy(ka_sweeper *sweeper)
{
    free_sweep(sweeper);
    uv_close((uv_handle_t *)&sweeper->timer, ka_free_handle_data);
}

void ka_sweeper_retime(ka_sweeper *sweeper)
{
    uint64_t period_ms = (uint64_t)llround(sweeper->engine->settings.interval_s * 1000);
    if (period_ms != sweeper->period_ms)
        uv_timer_start(&sweeper->timer, on_timer, period_ms, period_ms);
    sweeper->period_ms = period_ms;
}

void ka_sweeper_note_change(ka_sweeper *sweeper)
{
    sweeper->changed = true;
}

void ka_sweeper_hurry(ka_sweeper *sweeper)
{
    sweeper->hurry = true;
    if (!sweeper->engine->counts.under_way && !sweeper->engine->stopping)
        begin(sweeper);
}

bool ka_sweeper_lacks_calibrations(const ka_sweeper *sweeper)
{
    return sweeper->lacking_since_ns && ka_steady_ns() - sweeper->lacking_since_ns > LACKING_NS;
}

bool ka_sweeper_is_hurrying(const ka_sweeper *sweeper)
{
    return sweeper->hurry || sweeper->hurried;
}
