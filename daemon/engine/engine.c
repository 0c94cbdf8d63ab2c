#include "engine/engine.h"

#include "engine/pixel_layout.h"
#include "engine/steps.h"
#include "engine/sweep.h"

#include <stdlib.h>

static bool on_rearranged(void *context)
{
    ((ka_engine *)context)->placed_membership = 0;
    return true;
}

void ka_engine_tick(ka_engine *engine)
{
    for (size_t i = 0; i < engine->sources.count; i++)
        ka_source_tick(engine->sources.items[i], ka_engine_steady_ns(engine));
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
    engine->source_host = (ka_source_host){.loop = host->loop,
                                           .pump = host->pump,
                                           .inbox = &engine->inbox,
                                           .array = &engine->array,
                                           .settings = &engine->settings,
                                           .labelled = ka_engine_take_label,
                                           .rearranged = on_rearranged,
                                           .context = engine,
                                           .runner = &engine->host.runner,
                                           .records = options->records};
    engine->debiaser = ka_debiaser_new();
    engine->sweep = ka_sweep_new(engine);
    return engine;
}

bool ka_engine_open_source(ka_engine *engine, const ka_source_kind *kind, const char *address,
                           ka_error *error)
{
    return ka_sources_open(&engine->sources, kind, &engine->source_host, address, error);
}

void ka_engine_destroy(ka_engine *engine)
{
    ka_sweep_destroy(engine->sweep);
    ka_sources_free(&engine->sources);
    ka_array_free(&engine->array);
    ka_debiaser_destroy(engine->debiaser);
    ka_shape_cache_free(&engine->shapes);
    ka_buffer_free(&engine->array_json);
    ka_buffer_free(&engine->previewed);
    cJSON_Delete(engine->overrides);
    free(engine);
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
        if (channel)
            ka_channel_reset(channel, &array->binning);
    }
    for (size_t i = 0; forget && numbers && i < count; i++)
        ka_shelf_forget(&array->shelf, numbers->numbers[i]);
    if (forget && !numbers)
        ka_shelf_clear(&array->shelf);
    if (forget)
        ka_array_remove(array, is_named, numbers);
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
        ka_engine_mark(engine, ka_engine_now_ns(engine), KA_MARK_CALIBRATION,
                       count == 1 ? (int64_t)given[0].number : -1,
                       relearn ? "calibration relearned" : "calibration set");
}
