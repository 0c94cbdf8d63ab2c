#include "analysis/sweep.h"

#include "analysis/batch.h"
#include "analysis/learning.h"
#include "analysis/places.h"
#include "analysis/record.h"
#include "analysis/summary.h"
#include "base/now.h"
#include "serve/calls.h"
#include "serve/sockets.h"

#include <math.h>
#include <stdlib.h>

enum { BATCHES_PER_WORKER = 3, MAX_DEFERRALS = 5 };

typedef struct {
    ka_job job;
    ka_sweeper *sweeper;
    ka_target target;
    ka_snapshot view;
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
    ka_daemon *daemon;
    uv_timer_t timer;
    uint64_t period_ms;
    ka_sweep_counts counts;
    ka_recorder recorder;
    debias_job debias;
    uint64_t events_seen;
    bool changed, hurry, debias_progress;

    /* The sweep under way. */
    bool hurried, news, look_at_debias;
    uint64_t settings_revision;
    int64_t began_ns;
    ka_numbers numbers;
    size_t next, in_flight;
    ka_snapshot_sum sum;
    double *total, *scratch;
};

static void begin(ka_sweeper *sweeper);
static void issue(ka_sweeper *sweeper);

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
    if (self->running || !sweeper->daemon->debiaser)
        return;
    *self = (debias_job){.job = {.run = run_debias, .done = debias_done},
                         .sweeper = sweeper,
                         .debiaser = sweeper->daemon->debiaser,
                         .running = true};
    ka_workers_submit(sweeper->daemon->workers, &self->job, KA_WHEN_IDLE);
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
    free_sweep(sweeper);
    sweeper->counts.under_way = sweeper->hurried = false;
    sweeper->counts.sweeps++;
    sweeper->counts.last_s = (double)(ka_steady_ns() - sweeper->began_ns) * 1e-9;
    ka_record_alerts(sweeper->daemon);
    if (!sweeper->hurry)
        ka_calls_resume(sweeper->daemon->calls);
    else
        begin(sweeper);
}

static void run_summary(ka_job *job, ka_worker *worker)
{
    summary_job *self = (summary_job *)job;
    ka_result result;
    ka_target_fit(&self->target, worker->fitter, &self->view, self->counts, &result);
    ka_json_open(&self->json, NULL, '{');
    ka_json_time(&self->json, "time", self->time_ns);
    ka_json_string(&self->json, "line", ka_shape_line(self->target.shape)->name);
    ka_json_bool(&self->json, "stale", self->view.stale);
    self->figures = ka_summary_write(&self->json, self->members, self->member_count);
    self->figures.time_ns = self->time_ns;
    ka_target_write(&self->target, &self->json, "sum", &self->view, &result);
    ka_json_close(&self->json, '}');
}

static void summary_done(ka_job *job, bool ran)
{
    summary_job *self = (summary_job *)job;
    ka_sweeper *sweeper = self->sweeper;
    ka_daemon *daemon = sweeper->daemon;
    if (ran) {
        ka_buffer_free(&daemon->array_json);
        daemon->array_json = self->json;
        daemon->overview_due = true;
        if (daemon->array.count)
            ka_sockets_publish(daemon->sockets, "array/", self->json.data, self->json.size);
        ka_record_history(&sweeper->recorder, daemon, &self->figures, sweeper->hurried);
    } else {
        ka_buffer_free(&self->json);
    }
    free(self->members);
    free(self);
    if (ran)
        end(sweeper);
}

static bool counts_in_array(const ka_daemon *daemon, const ka_channel *channel)
{
    return !ka_channel_is_left_over(channel) || !ka_daemon_events(daemon);
}

static void summarise(ka_sweeper *sweeper)
{
    ka_daemon *daemon = sweeper->daemon;
    summary_job *self = ka_allocate(1, sizeof *self);
    *self = (summary_job){.job = {.run = run_summary, .done = summary_done},
                          .sweeper = sweeper,
                          .target = daemon->targets[0],
                          .view = ka_snapshot_sum_finish(&sweeper->sum),
                          .counts = sweeper->total,
                          .members = ka_allocate(daemon->array.count, sizeof *self->members),
                          .time_ns = ka_daemon_clock_ns(daemon)};
    for (size_t i = 0; i < daemon->array.count; i++) {
        const ka_channel *channel = daemon->array.channels[i];
        const ka_latest *latest = channel->latest;
        if (!channel->disabled && latest->json && counts_in_array(daemon, channel))
            self->members[self->member_count++] =
                (ka_member){latest->result.value[KA_FWHM], latest->rate_hz, channel->place.column,
                            channel->place.row, latest->result.status};
    }
    ka_workers_submit(daemon->workers, &self->job, KA_FOR_SWEEP);
}

static void batch_done(ka_job *job, bool ran)
{
    ka_batch *batch = (ka_batch *)job;
    ka_sweeper *sweeper = batch->owner;
    ka_batch_outcome outcome = ran ? ka_batch_take(batch, sweeper->daemon) : (ka_batch_outcome){0};
    ka_batch_destroy(batch);
    sweeper->in_flight--;
    sweeper->counts.fits += outcome.fits;
    sweeper->news |= outcome.published > 0;
    if (outcome.debias_pending)
        ka_sweeper_debias(sweeper);
    if (ran)
        issue(sweeper);
}

static bool awaits_debias(const ka_channel *channel, const ka_binning *binning)
{
    bool pending = false;
    for (size_t line = 0; line < binning->line_count; line++)
        pending |= channel->latest[line].debias_pending;
    return pending;
}

static void visit(ka_sweeper *sweeper, ka_batch *batch, ka_channel *channel)
{
    const ka_binning *binning = &sweeper->daemon->array.binning;
    ka_channel_advance(channel, binning);
    channel->touched |= channel->stale != ka_channel_is_stale(channel);
    ka_snapshot view;
    ka_channel_snapshot(channel, binning, &binning->bins[0], sweeper->daemon->settings.fit.line.peak_ev,
                        &(ka_span){0}, sweeper->scratch, &view);
    if (counts_in_array(sweeper->daemon, channel))
        ka_snapshot_sum_add(&sweeper->sum, sweeper->total, &view, sweeper->scratch, binning->bins[0].bins, 1);
    if (!channel->touched && !(sweeper->look_at_debias && awaits_debias(channel, binning)))
        return;
    if (ka_learning_is_behind(channel) && channel->latest->fitted &&
        (ka_learning_is_alarmed(channel) || channel->deferrals++ < MAX_DEFERRALS)) {
        sweeper->changed = true;
        return;
    }
    channel->deferrals = 0;
    ka_batch_add(batch, channel, binning, &view, sweeper->scratch);
}

/* Snapshots are taken a batch at a time, as workers come free, so that they cost the loop little at once. */
static void issue(ka_sweeper *sweeper)
{
    ka_daemon *daemon = sweeper->daemon;
    bool outdated = sweeper->settings_revision != daemon->settings_revision;
    while (!outdated && sweeper->next < sweeper->numbers.count &&
           sweeper->in_flight < BATCHES_PER_WORKER * ka_workers_count(daemon->workers)) {
        ka_batch *batch = ka_batch_new(daemon);
        size_t last = sweeper->next + 512;
        while (sweeper->next < sweeper->numbers.count && sweeper->next < last && !ka_batch_is_full(batch)) {
            ka_channel *channel = ka_array_find(&daemon->array, sweeper->numbers.numbers[sweeper->next++]);
            if (channel)
                visit(sweeper, batch, channel);
        }
        batch->owner = sweeper;
        batch->job.done = batch_done;
        sweeper->in_flight++;
        ka_workers_submit(daemon->workers, &batch->job, KA_FOR_SWEEP);
    }
    if (sweeper->in_flight)
        return;
    if (!outdated && sweeper->news)
        summarise(sweeper);
    else
        end(sweeper);
}

static void begin(ka_sweeper *sweeper)
{
    ka_daemon *daemon = sweeper->daemon;
    size_t bins = daemon->array.binning.bins[0].bins;
    sweeper->counts.under_way = true;
    sweeper->hurried = sweeper->hurry;
    sweeper->news = ka_places_update(daemon) || sweeper->hurry;
    sweeper->look_at_debias = sweeper->debias_progress;
    sweeper->changed = sweeper->hurry = sweeper->debias_progress = false;
    sweeper->settings_revision = daemon->settings_revision;
    sweeper->began_ns = ka_steady_ns();
    sweeper->numbers = ka_array_enabled(&daemon->array);
    sweeper->next = 0;
    sweeper->sum = (ka_snapshot_sum){0};
    sweeper->total = ka_allocate(bins, sizeof(double));
    sweeper->scratch = ka_allocate(bins, sizeof(double));
    issue(sweeper);
}

static void on_timer(uv_timer_t *timer)
{
    ka_sweeper *sweeper = timer->data;
    uint64_t events = ka_daemon_events(sweeper->daemon);
    if (sweeper->counts.under_way) {
        sweeper->counts.skipped++;
    } else if (events != sweeper->events_seen || sweeper->changed || sweeper->debias_progress) {
        sweeper->events_seen = events;
        begin(sweeper);
    }
}

ka_sweeper *ka_sweeper_new(ka_daemon *daemon)
{
    ka_sweeper *sweeper = ka_allocate(1, sizeof *sweeper);
    sweeper->daemon = daemon;
    sweeper->timer.data = sweeper;
    uv_timer_init(daemon->loop, &sweeper->timer);
    return sweeper;
}

void ka_sweeper_destroy(ka_sweeper *sweeper)
{
    free_sweep(sweeper);
    uv_close((uv_handle_t *)&sweeper->timer, ka_free_handle_data);
}

void ka_sweeper_retime(ka_sweeper *sweeper)
{
    uint64_t period_ms = (uint64_t)llround(sweeper->daemon->settings.interval_s * 1000);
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
    if (!sweeper->counts.under_way && !sweeper->daemon->stopping)
        begin(sweeper);
}

bool ka_sweeper_is_hurrying(const ka_sweeper *sweeper)
{
    return sweeper->hurry || sweeper->hurried;
}

ka_sweep_counts ka_sweeper_counts(const ka_sweeper *sweeper)
{
    return sweeper->counts;
}
