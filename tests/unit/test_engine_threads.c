/* The engine on a real loop and worker, with its callbacks watched. */
#include "unit.h"

#include "base/now.h"
#include "engine/engine.h"
#include "engine/settings_change.h"

#include <string.h>

enum { PHOTONS = 2000 };

typedef struct {
    ka_job job; /* changes the line when it is done */
    uv_loop_t loop;
    ka_options *options;
    ka_engine_host host;
    ka_engine *engine;
    ka_feed feed;
    bool armed, changed;
    size_t summaries, rows, misfiled;
} rig;

static void apply(rig *self, ka_settings_change *change)
{
    ka_error error;
    assert_non_null(change);
    assert_true(ka_settings_change_prepare(self->engine, change, &error));
    ka_settings_change_apply(self->engine, change);
}

static void do_nothing(ka_job *job, ka_worker *worker)
{
    (void)job, (void)worker;
}

static void change_line(ka_job *job, bool ran)
{
    rig *self = (rig *)job;
    ka_error error;
    assert_true(ran);
    ka_request request = {.json = cJSON_Parse("{\"line\": \"CuKAlpha\"}")};
    apply(self, ka_settings_change_by_command(self->engine, &request, &error));
    ka_request_free(&request);
    self->changed = true;
    self->summaries = 0;
}

/* The summary is queued just after the channel's result is published. There is one worker, so a job that is
 * queued here ends while the summary is under way. */
static void on_update(void *context, const char *topic, const char *json, size_t size)
{
    (void)json, (void)size;
    rig *self = context;
    if (self->armed && strcmp(topic, "resolution/1/") == 0) {
        self->armed = false;
        ka_workers_submit(self->host.workers, &self->job, KA_FOR_SWEEP);
    }
}

static void on_history(void *context, const char *line, const ka_history_row *rows, size_t count,
                       const ka_history_array *array)
{
    (void)array;
    rig *self = context;
    for (size_t i = 0; i < count; i++)
        self->misfiled += fabs(rows[i].peak_ev - ka_line_find(line)->peak_ev) > 10;
    self->rows += count;
}

static void on_summarised(void *context)
{
    ((rig *)context)->summaries++;
}

static void ignore_sweep(void *context)
{
    (void)context;
}

static void ignore_alert(void *context, const char *json, size_t size, bool raised, const char *message)
{
    (void)context, (void)json, (void)size, (void)raised, (void)message;
}

static void settle(rig *self)
{
    while (ka_engine_is_hurrying(self->engine))
        uv_run(&self->loop, UV_RUN_ONCE);
}

static void start(rig *self)
{
    ka_error error;
    *self = (rig){.job = {.run = do_nothing, .done = change_line}};
    uv_loop_init(&self->loop);
    self->options = ka_options_read(3, (char *[]){"kalphad", "--interval", "1h"}, &error);
    self->host = (ka_engine_host){.loop = &self->loop,
                                  .workers = ka_workers_new(&self->loop, 1),
                                  .alerts = ka_alerts_new(ignore_alert, NULL),
                                  .options = self->options,
                                  .context = self,
                                  .publish = on_update,
                                  .history = on_history,
                                  .summarised = on_summarised,
                                  .swept = ignore_sweep};
    self->engine = ka_engine_new(&self->host);
    apply(self, ka_settings_change_at_start(self->options, NULL, &error));
    settle(self);
}

static void stop(rig *self)
{
    ka_engine_stop(self->engine);
    ka_workers_destroy(self->host.workers);
    ka_engine_destroy(self->engine);
    uv_run(&self->loop, UV_RUN_DEFAULT);
    uv_loop_close(&self->loop);
    ka_alerts_destroy(self->host.alerts);
    ka_options_destroy(self->options);
}

static void feed_manganese(rig *self)
{
    ka_array *array = ka_engine_array_to_store(self->engine);
    ka_random random = ka_random_seed(1, 0);
    for (int i = 0; i < PHOTONS; i++) {
        ka_event event = {.time_ns = 1700000000 * KA_SECOND_NS + i * 1000000,
                          .channel = 1,
                          .kind = KA_ENERGIES,
                          .value = (float)ka_line_draw(ka_line_find("MnKAlpha"), 3, &random)};
        ka_array_ingest(array, &self->feed, &event, 1, KA_HEIGHT_NATIVE, ka_wall_ns());
    }
    ka_array_flush(array);
}

TEST(a_change_of_line_during_the_summary_files_no_result_under_the_wrong_name)
{
    rig self;
    start(&self);
    feed_manganese(&self);
    self.armed = true;
    ka_engine_hurry(self.engine);
    settle(&self);
    assert_true(self.changed);
    assert_int_equal(self.summaries, 2); /* the old line's, which was under way, and the new line's */
    assert_true(self.rows > 0);
    assert_int_equal(self.misfiled, 0);
    stop(&self);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_of_line_during_the_summary_files_no_result_under_the_wrong_name)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
