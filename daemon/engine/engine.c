#include "engine/engine.h"

#include "base/now.h"
#include "channel/open_step.h"
#include "engine/learning.h"
#include "engine/pixel_layout.h"
#include "engine/record.h"
#include "engine/steps.h"
#include "engine/sweep.h"

#include <stdlib.h>

enum {
    TICKS_PER_ROLL_CALL = 2000 / KA_ENGINE_TICK_MS,
    TICKS_PER_ALERT_CHECK = 30000 / KA_ENGINE_TICK_MS,
    TICKS_PER_TIDYING = 60000 / KA_ENGINE_TICK_MS
};

static void on_label(void *context, ka_source *source, const char *label, int64_t time_ns)
{
    int64_t start_ns = time_ns ? time_ns : source->feed.clock.now_ns + 1;
    /* A silent source's clock has stopped, but the label is set now. */
    if (!time_ns)
        time_ns = source->feed.live ? source->feed.clock.now_ns : ka_wall_ns();
    ka_engine_mark(context, time_ns, KA_MARK_STATE, -1, label);
    ka_engine_begin_step(context, &(ka_mark){time_ns, KA_MARK_STATE, label, -1}, start_ns, NULL, NULL);
}

static void on_rearranged(void *context)
{
    ka_engine *engine = context;
    engine->placed_membership = 0;
    ka_sweeper_note_change(engine->sweeper);
}

static void watch_source(ka_engine *engine, ka_source *source)
{
    const ka_feed *feed = &source->feed;
    char message[512];
    if (feed->live && !source->announced_live) {
        source->announced_live = true;
        ka_log_gated(&source->gate, KA_LOG_INFO, "%s: events are arriving", source->name);
        ka_alerts_clear(engine->host.alerts, KA_ALERT_SOURCE_LOST, source->name, ka_wall_ns());
    }
    ka_source_tick(source);
    if (feed->steps != source->announced_steps) {
        source->announced_steps = feed->steps;
        snprintf(message, sizeof message, "the clock of %s stepped by %+.1f s and stayed%s", source->name,
                 (double)feed->step_ns * 1e-9, feed->kept_windows ? "" : ", so a new window has opened");
        ka_alerts_raise(engine->host.alerts, KA_ALERT_CLOCK_STEP, source->name, message, ka_wall_ns());
        ka_engine_mark(engine, feed->resumed_ns, KA_MARK_CLOCK, -1, message);
        ka_sweeper_note_change(engine->sweeper);
    }
    if (!feed->live && source->announced_live) {
        source->announced_live = false;
        snprintf(message, sizeof message, "%s has sent no events for %g s; its results are stale",
                 source->name, engine->settings.stale_after_s);
        ka_alerts_raise(engine->host.alerts, KA_ALERT_SOURCE_LOST, source->name, message, ka_wall_ns());
        ka_sweeper_hurry(engine->sweeper);
    }
}

static bool is_left_over(const void *context, const ka_channel *channel)
{
    (void)context;
    return ka_channel_is_left_over(channel) && !ka_channel_has_users_calibration(channel);
}

/* Drop restored channels that have had no event in a minute of the others' events. */
static void drop_left_overs(ka_engine *engine)
{
    if (!ka_sources_events(&engine->sources) || ++engine->ticks_with_events % TICKS_PER_TIDYING)
        return;
    size_t removed = ka_array_remove(&engine->array, is_left_over, NULL);
    if (removed) {
        ka_log(KA_LOG_INFO, "dropped %zu restored channels that have had no events since the start", removed);
        ka_sweeper_hurry(engine->sweeper);
    }
}

static bool is_retired(const void *context, const ka_channel *channel)
{
    return !channel->feed && is_left_over(context, channel);
}

/* A native source has no way to say that it has renumbered its channels. */
static void drop_replaced(ka_engine *engine, const ka_source *source)
{
    size_t retired = source->feed.live && !source->feed.exclusive
                         ? ka_array_retire_replaced(&engine->array, &source->feed)
                         : 0;
    if (!retired)
        return;
    ka_log(KA_LOG_INFO, "%s: dropped %zu silent channels, since others have come in their place",
           source->name, retired);
    ka_array_remove(&engine->array, is_retired, NULL);
    ka_sweeper_hurry(engine->sweeper);
}

static void share_cores(ka_engine *engine)
{
    bool wanted = false;
    bool behind =
        engine->counts.skipped != engine->skipped_seen || ka_sweeper_lacks_calibrations(engine->sweeper);
    engine->skipped_seen = engine->counts.skipped;
    for (size_t i = 0; i < engine->sources.count; i++) {
        wanted |= engine->sources.items[i]->crowds_publisher;
        behind |= engine->sources.items[i]->behind;
    }
    ka_cores_update(&engine->cores, wanted, behind, ka_steady_ns());
}

void ka_engine_tick(ka_engine *engine)
{
    ka_steps_tick(engine->steps);
    for (size_t i = 0; i < engine->sources.count; i++)
        watch_source(engine, engine->sources.items[i]);
    share_cores(engine);
    drop_left_overs(engine);
    for (size_t i = 0; engine->ticks % TICKS_PER_ROLL_CALL == 0 && i < engine->sources.count; i++)
        drop_replaced(engine, engine->sources.items[i]);
    ka_learning_tick(engine->learning);
    if ((++engine->ticks % TICKS_PER_ALERT_CHECK == 0 && ka_alerts_wait_on_time(engine->host.alerts)) ||
        engine->gain_hold.holding)
        ka_record_alerts(engine);
}

static bool in_share(const void *share, uint32_t number)
{
    return ka_channel_list_has(share, number);
}

ka_engine *ka_engine_new(const ka_engine_host *host)
{
    const ka_options *options = host->options;
    ka_engine *engine = ka_allocate(1, sizeof *engine);
    engine->host = *host;
    engine->settings = options->settings;
    ka_binning binning = ka_binning_of(&options->settings);
    ka_array_init(&engine->array, &binning,
                  &(ka_array_limits){options->max_channels, options->memory_limit_mb * KA_MB,
                                     options->share.count ? in_share : NULL, &options->share});
    engine->source_host =
        (ka_source_host){host->loop,    host->pump, &engine->array, &engine->settings, on_label,
                         on_rearranged, engine,     host->workers,  options->records};
    engine->debiaser = ka_debiaser_new();
    engine->sweeper = ka_sweeper_new(engine);
    engine->learning = ka_learning_new(engine);
    engine->steps = ka_steps_new(engine);
    return engine;
}

bool ka_engine_open_sources(ka_engine *engine, ka_error *error)
{
    for (size_t kind = 0; ka_source_kinds[kind]; kind++) {
        const ka_texts *addresses = &engine->host.options->sources[kind];
        for (size_t i = 0; i < addresses->count; i++) {
            if (!ka_sources_open(&engine->sources, ka_source_kinds[kind], &engine->source_host,
                                 addresses->items[i], error))
                return false;
        }
    }
    return true;
}

void ka_engine_destroy(ka_engine *engine)
{
    ka_steps_destroy(engine->steps);
    ka_learning_destroy(engine->learning);
    ka_sweeper_destroy(engine->sweeper);
    ka_sources_free(&engine->sources);
    ka_array_free(&engine->array);
    ka_debiaser_destroy(engine->debiaser);
    ka_shape_cache_free(&engine->shapes);
    ka_buffer_free(&engine->array_json);
    cJSON_Delete(engine->overrides);
    free(engine);
}

void ka_engine_stop(ka_engine *engine)
{
    engine->stopping = true;
}

bool ka_engine_is_stopping(const ka_engine *engine)
{
    return engine->stopping;
}

void ka_engine_hurry(ka_engine *engine)
{
    ka_sweeper_hurry(engine->sweeper);
}

bool ka_engine_is_hurrying(const ka_engine *engine)
{
    return ka_sweeper_is_hurrying(engine->sweeper);
}

const ka_array *ka_engine_array(const ka_engine *engine)
{
    return &engine->array;
}

const ka_sources *ka_engine_sources(const ka_engine *engine)
{
    return &engine->sources;
}

const ka_settings *ka_engine_settings(const ka_engine *engine)
{
    return &engine->settings;
}

const ka_fit_setup *ka_engine_setup(const ka_engine *engine)
{
    return &engine->setups[0];
}

ka_workers *ka_engine_workers(const ka_engine *engine)
{
    return engine->host.workers;
}

ka_engine_counts ka_engine_get_counts(const ka_engine *engine)
{
    return engine->counts;
}

uint64_t ka_engine_settings_revision(const ka_engine *engine)
{
    return engine->settings_revision;
}

ka_array *ka_engine_array_to_store(ka_engine *engine)
{
    return &engine->array;
}

const ka_channel *const *ka_engine_channels(ka_engine *engine)
{
    ka_pixel_layout_update(engine);
    return (const ka_channel *const *)ka_array_sorted(&engine->array);
}

ka_numbers ka_engine_enabled(ka_engine *engine)
{
    return ka_array_enabled(&engine->array);
}

void ka_engine_write_array(const ka_engine *engine, ka_buffer *out)
{
    if (engine->array_json.size)
        ka_json_raw(out, "array", engine->array_json.data, engine->array_json.size);
    else
        ka_json_string(out, "array", NULL);
}

static bool is_named(const void *numbers, const ka_channel *channel)
{
    return !numbers || ka_numbers_has(numbers, channel->number);
}

size_t ka_engine_reset(ka_engine *engine, const ka_numbers *numbers, bool forget)
{
    ka_array *array = &engine->array;
    size_t count = numbers ? numbers->count : array->count;
    for (size_t i = 0; i < count; i++) {
        ka_channel *channel = numbers ? ka_array_find(array, numbers->numbers[i]) : array->channels[i];
        ka_array_cut_ended(array, channel);
        ka_channel_reset(channel, &array->binning);
    }
    for (size_t i = 0; forget && numbers && i < count; i++)
        ka_shelf_forget(&array->shelf, numbers->numbers[i]);
    if (forget && !numbers)
        ka_shelf_clear(&array->shelf);
    if (forget)
        ka_array_remove(array, is_named, numbers);
    ka_sweeper_hurry(engine->sweeper);
    return count;
}

void ka_engine_calibrate(ka_engine *engine, const ka_given_calibration *given, size_t count, bool relearn)
{
    for (size_t i = 0; i < count; i++) {
        ka_channel *channel = ka_array_claim(&engine->array, given[i].number, given[i].height);
        if (!channel)
            continue;
        /* The count of gain steps is this run's, whatever run the calibration comes from. */
        ka_calibration calibration = given[i].calibration;
        calibration.steps = channel->pulses->calibration.steps;
        ka_array_give(&engine->array, channel, relearn ? NULL : &calibration);
    }
    if (count)
        ka_engine_mark(engine, ka_sources_clock_ns(&engine->sources), KA_MARK_CALIBRATION,
                       count == 1 ? (int64_t)given[0].number : -1,
                       relearn ? "calibration relearned" : "calibration set");
    ka_sweeper_hurry(engine->sweeper);
}
