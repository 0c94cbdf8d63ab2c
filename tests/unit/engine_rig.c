#include "engine_rig.h"

#include "unit.h"

#include "engine/requested_fit.h"
#include "engine/settings_change.h"
#include "engine/step_measure.h"
#include "engine/steps.h"
#include "source/inbox.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_IN_MESSAGE = 300 };

static bool chance(engine_rig *rig, double probability)
{
    return ka_random_uniform(&rig->random) < probability;
}

static size_t below(engine_rig *rig, size_t limit)
{
    return (size_t)(ka_random_bits(&rig->random) % limit);
}

/* --- The host --- */

/* The debiaser's simulations are slow, and feed nothing, so they never get a worker. */
static void submit(void *context, ka_job *job, ka_priority priority)
{
    engine_rig *rig = context;
    assert_in_range(rig->job_count, 0, MOST_JOBS - 1);
    if (priority == KA_WHEN_IDLE) {
        rig->idle_job = job;
        return;
    }
    rig->ran[rig->job_count] = false;
    rig->jobs[rig->job_count++] = job;
}

/* Reading it takes time, so that turns end anywhere. */
static int64_t steady_ns(void *context)
{
    engine_rig *rig = context;
    return rig->now_ns += (int64_t)below(rig, 200000);
}

static int64_t wall_ns(void *context)
{
    return T0 + ((engine_rig *)context)->now_ns;
}

static bool is_busy(void *rig)
{
    return chance(rig, 0.02);
}

static void on_update(void *rig, const char *topic, const char *json, size_t size)
{
    (void)topic, (void)json, (void)size;
    ((engine_rig *)rig)->updates++;
}

static void on_summarised(void *rig)
{
    (void)rig;
}

static void on_mark(void *rig, const ka_mark *mark)
{
    ka_buffer_printf(&((engine_rig *)rig)->history, "mark %" PRId64 " %" PRId64 " %s\n", mark->time_ns,
                     mark->channel, mark->text);
}

static void on_history(void *context, const char *line, const ka_history_row *rows, size_t count,
                       const ka_history_array *array)
{
    engine_rig *rig = context;
    for (const ka_history_row *row = rows; row < rows + count; row++) {
        ka_buffer_printf(&rig->history, "%s %" PRId64 " %u %s %a %a %a %g %a\n", line, row->time_ns,
                         row->channel, ka_status_name(row->status), row->fwhm_ev, row->fwhm_err_ev,
                         row->peak_ev, row->counts, row->rate_hz);
        assert_false(fabs(row->peak_ev - ka_line_find(line)->peak_ev) > 40);
    }
    if (array)
        ka_buffer_printf(&rig->history, "array %" PRId64 " %a %a %u\n", array->time_ns, array->median_fwhm_ev,
                         array->yield, array->channels);
    rig->rows += count;
}

static void on_step(void *context, ka_stored_step *step)
{
    engine_rig *rig = context;
    const ka_step_entry *entry = &step->entry;
    ka_buffer_printf(&rig->steps, "%s %" PRId64 " %" PRId64 " %d\n", entry->label ? entry->label : "-",
                     entry->start_ns, entry->end_ns, entry->closed);
    for (const ka_step_result *result = step->results; step->count && result < step->results + step->count;
         result++)
        ka_buffer_printf(&rig->steps, " %" PRId64 " %s %a %a %g %a\n", result->channel,
                         ka_status_name(result->status), result->fwhm_ev, result->fwhm_err_ev, result->counts,
                         result->gain);
    if (!step->count || !entry->label) {
        ka_stored_step_free(step);
        return;
    }
    rig->closed.items = ka_resize(rig->closed.items, rig->closed.count + 1, sizeof *step);
    rig->closed.items[rig->closed.count++] = *step;
}

static void on_alert(void *context, const char *json, size_t size, bool raised, const char *message)
{
    (void)size;
    engine_rig *rig = context;
    if (!strstr(json, "source_lost"))
        ka_buffer_printf(&rig->alert_log, "%s after %zu rows: %s\n", raised ? "raised" : "cleared", rig->rows,
                         message);
}

static void close_source(ka_source *source)
{
    free(source);
}

static const ka_source_kind simulated;

static ka_source *open_source(const ka_source_host *host, const char *address, ka_error *error)
{
    (void)address, (void)error;
    ka_source *source = ka_allocate(1, sizeof *source);
    *source = (ka_source){.kind = &simulated, .host = host, .name = "simulated"};
    return source;
}

static const ka_source_kind simulated = {.name = "simulated", .open = open_source, .close = close_source};

/* --- The machine --- */

/* Run some job, or hand back one that has run, or with none let time pass. Then give the engine its turn. */
static void turn(engine_rig *rig)
{
    if (rig->job_count) {
        size_t at = below(rig, rig->job_count);
        ka_job *job = rig->jobs[at];
        if (rig->ran[at]) {
            rig->jobs[at] = rig->jobs[--rig->job_count];
            rig->ran[at] = rig->ran[rig->job_count];
            job->done(job, true);
        } else {
            rig->ran[at] = true;
            job->run(job, &rig->worker);
        }
    } else {
        rig->now_ns += (int64_t)below(rig, SECOND / 20);
        ka_engine_tick(rig->engine);
    }
    ka_engine_work(rig->engine);
}

void rig_catch_up(engine_rig *rig)
{
    const ka_inbox *inbox = rig->source->host->inbox;
    do
        turn(rig);
    while (inbox->first || inbox->is_held);
}

void rig_settle(engine_rig *rig)
{
    do
        turn(rig);
    while (!ka_engine_is_settled(rig->engine) || rig->job_count || rig->requests);
}

/* --- The clients --- */

static void write_fit(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                      const ka_snapshot *snapshot, const double *counts)
{
    ka_measurement measurement;
    ka_measure(setup, fitter, &snapshot->conditions, counts, &measurement);
    ka_snapshot_write_result(out, NULL, snapshot, &setup->spec.line, &measurement);
}

static void refitted(void *rig, ka_buffer *out)
{
    ((engine_rig *)rig)->requests--;
    ka_buffer_free(out);
}

static void refit(void *context)
{
    engine_rig *rig = context;
    ka_requested_fit_start(rig->engine,
                           &(ka_requested_fit){.setup = *ka_engine_setup(rig->engine),
                                               .numbers = ka_engine_enabled(rig->engine),
                                               .spans = {{.last_ns = (int64_t)below(rig, 3) * 20 * SECOND}},
                                               .span_count = 1,
                                               .write_each = write_fit,
                                               .write_sum = write_fit,
                                               .done = refitted,
                                               .context = rig});
}

static void scanned(void *rig, ka_stored_step *step, const ka_step_model *model)
{
    (void)model;
    ((engine_rig *)rig)->requests--;
    ka_stored_step_free(step);
}

static void scan(void *context)
{
    engine_rig *rig = context;
    const ka_timeline *timeline = &ka_engine_array(rig->engine)->timeline;
    ka_engine_measure_step(rig->engine, &timeline->entries[timeline->unclosed],
                           ka_engine_enabled(rig->engine), scanned, rig);
}

static void after_message(engine_rig *rig)
{
    ka_array_flush(rig->source->host->array);
    if (chance(rig, rig->pace.requests)) {
        rig->requests++;
        ka_engine_read(rig->engine, chance(rig, 0.5) ? refit : scan, rig);
    }
    if (chance(rig, rig->pace.pauses))
        rig_settle(rig);
    else if (chance(rig, rig->pace.eagerness))
        rig_catch_up(rig);
    else if (chance(rig, 0.3))
        turn(rig);
    rig->waits += ka_source_must_wait(rig->source);
    while (ka_source_must_wait(rig->source))
        turn(rig);
}

void rig_send(engine_rig *rig, const ka_event *events, size_t count)
{
    for (size_t piece; count; events += piece, count -= piece) {
        piece = 1 + below(rig, count < MOST_IN_MESSAGE ? count : MOST_IN_MESSAGE);
        ka_inbox_add_events(rig->source, events, piece, KA_HEIGHT_NATIVE, wall_ns(rig));
        after_message(rig);
    }
}

void rig_send_record(engine_rig *rig, uint32_t channel, const ka_pulse_record *record)
{
    ka_inbox_add_record(rig->source, channel, record, wall_ns(rig));
    if (chance(rig, 0.05))
        after_message(rig);
}

void rig_mark(engine_rig *rig, const char *text, int64_t time_ns)
{
    ka_engine_begin_step(rig->engine, &(ka_mark){time_ns, KA_MARK_NOTE, text, -1}, time_ns);
    after_message(rig);
}

typedef struct {
    ka_engine *engine;
    ka_settings_change *change;
} configuring;

static void apply(void *context)
{
    ka_settings_change_apply(((configuring *)context)->engine, ((configuring *)context)->change);
}

static void change_settings(engine_rig *rig, ka_settings_change *change)
{
    ka_error error;
    assert_non_null(change);
    assert_true(ka_settings_change_prepare(rig->engine, change, &error));
    configuring *self = ka_allocate(1, sizeof *self);
    *self = (configuring){rig->engine, change};
    ka_engine_change(rig->engine, apply, free, self);
    rig_catch_up(rig);
}

void rig_configure(engine_rig *rig, const char *json)
{
    ka_error error;
    ka_request request = {.json = cJSON_Parse(json)};
    change_settings(rig, ka_settings_change_by_command(rig->engine, &request, &error));
    ka_request_free(&request);
}

engine_rig *rig_new(pace how, const char *window)
{
    ka_error error;
    engine_rig *rig = ka_allocate(1, sizeof *rig);
    *rig = (engine_rig){.pace = how,
                        .random = ka_random_seed(how.seed, 1),
                        .now_ns = SECOND,
                        .worker = {ka_fitter_new(KA_MAX_BINS), ka_learner_new()}};
    rig->options = ka_options_read(
        5, (char *[]){"kalphad", "--interval", (char *)how.interval, "--window", (char *)window}, &error);
    assert_non_null(rig->options);
    rig->alerts = ka_alerts_new(on_alert, rig);
    rig->engine = ka_engine_new(&(ka_engine_host){.runner = {submit, rig, how.workers},
                                                  .alerts = rig->alerts,
                                                  .options = rig->options,
                                                  .context = rig,
                                                  .wall_ns = wall_ns,
                                                  .steady_ns = steady_ns,
                                                  .is_busy = is_busy,
                                                  .publish = on_update,
                                                  .mark = on_mark,
                                                  .history = on_history,
                                                  .step = on_step,
                                                  .summarised = on_summarised});
    assert_true(ka_engine_open_source(rig->engine, &simulated, "", &error));
    rig->source = ka_engine_sources(rig->engine)->items[0];
    change_settings(rig, ka_settings_change_at_start(rig->options, NULL, &error));
    return rig;
}

void rig_destroy(engine_rig *rig)
{
    if (!ka_engine_is_stopping(rig->engine))
        rig_settle(rig);
    if (rig->idle_job)
        rig->idle_job->done(rig->idle_job, false);
    ka_engine_destroy(rig->engine);
    ka_alerts_destroy(rig->alerts);
    ka_options_destroy(rig->options);
    ka_fitter_destroy(rig->worker.fitter);
    ka_learner_destroy(rig->worker.learner);
    ka_stored_steps_free(&rig->closed);
    ka_buffer_free(&rig->history);
    ka_buffer_free(&rig->steps);
    ka_buffer_free(&rig->alert_log);
    free(rig);
}

const ka_channel *rig_channel(const engine_rig *rig, uint32_t number)
{
    const ka_channel *channel = ka_array_find(ka_engine_array(rig->engine), number);
    assert_non_null(channel);
    return channel;
}

void rig_write_results(engine_rig *rig, ka_buffer *out)
{
    const ka_channel *const *channels = ka_engine_channels(rig->engine);
    for (size_t i = 0; i < ka_engine_array(rig->engine)->count; i++)
        ka_buffer_printf(out, "%.*s\n", (int)channels[i]->latest->json_size, channels[i]->latest->json);
    ka_engine_write_array(rig->engine, out);
    for (ka_fate fate = 0; fate < KA_FATE_COUNT; fate++)
        ka_buffer_printf(out, "\n%s %" PRIu64 " %" PRId64, ka_fate_name(fate), rig->source->feed.fates[fate],
                         rig->source->feed.moved[fate]);
}

size_t count_lines(const ka_buffer *log, const char *text)
{
    size_t count = 0;
    for (const char *at = log->data; at && (at = strstr(at, text)); at = strchr(at, '\n'))
        count++;
    return count;
}
