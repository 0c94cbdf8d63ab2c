#include "engine/settings_change.h"

#include "engine/state.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_DISABLED = 65536 };

void ka_settings_change_destroy(ka_settings_change *change)
{
    cJSON_Delete(change->overrides);
    ka_numbers_free(&change->disabled);
    free(change);
}

static void write_settings(ka_buffer *out, const char *key, const ka_settings *settings)
{
    ka_json_open(out, key, '{');
    ka_settings_write(out, settings);
    ka_json_close(out, '}');
}

static void write_numbers(ka_buffer *out, const char *key, const ka_numbers *set)
{
    ka_json_open(out, key, '[');
    for (size_t i = 0; i < set->count; i++)
        ka_json_integer(out, NULL, set->numbers[i]);
    ka_json_close(out, ']');
}

static bool same_at(const cJSON *a, const cJSON *b, const char *key)
{
    return cJSON_Compare(cJSON_GetObjectItemCaseSensitive(a, key), cJSON_GetObjectItemCaseSensitive(b, key),
                         true);
}

static void copy_member(cJSON *to, const cJSON *from, const char *key)
{
    cJSON_DeleteItemFromObjectCaseSensitive(to, key);
    cJSON_AddItemToObject(to, key, cJSON_Duplicate(cJSON_GetObjectItemCaseSensitive(from, key), true));
}

/* Drop the overrides that belong to the first line. */
static void drop_line_keys(cJSON *overrides)
{
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));) {
        if (setting->belongs_to_line)
            cJSON_DeleteItemFromObjectCaseSensitive(overrides, setting->key);
    }
}

bool ka_settings_change_prepare(ka_engine *engine, ka_settings_change *change, ka_error *error)
{
    if (!ka_settings_check(&change->settings, error))
        return false;
    ka_binning binning = ka_binning_of(&change->settings);
    bool grows = ka_channel_bytes(&binning, false) > ka_channel_bytes(&engine->array.binning, false);
    if (grows && ka_array_bytes(&engine->array, &binning, 0, 0) > change->max_bytes)
        return ka_fail_as(error, "too_large",
                          "with these bins and lines, %zu channels would pass --memory-limit",
                          engine->array.count);
    for (size_t line = 0; line < binning.line_count; line++) {
        ka_fit_spec spec = ka_settings_line(&change->settings, line);
        if (!ka_shape_cache_add(&engine->shapes, &spec.line))
            return ka_fail_as(error, "too_large",
                              "line: %zu different lines have been used since the daemon started",
                              engine->shapes.count);
        change->setups[line] = (ka_fit_setup){spec,
                                              ka_shape_cache_find(&engine->shapes, &spec.line),
                                              binning.bins[line],
                                              engine->debiaser,
                                              {0}};
    }
    return true;
}

static bool switch_channels(ka_numbers *disabled, const ka_numbers *before, const ka_request *request,
                            ka_error *error)
{
    ka_numbers enable = ka_numbers_copy(request->enable.numbers, request->enable.count);
    ka_numbers_tidy(&enable);
    *disabled = (ka_numbers){ka_allocate(before->count + request->disable.count, sizeof(uint32_t)), 0};
    bool ok = true;
    for (size_t i = 0; ok && i < request->disable.count; i++) {
        uint32_t number = request->disable.numbers[i];
        disabled->numbers[disabled->count++] = number;
        ok = !ka_numbers_has(&enable, number) ||
             ka_fail(error, "channel %u is in both disable and enable", number);
    }
    for (size_t i = 0; i < before->count; i++) {
        if (!ka_numbers_has(&enable, before->numbers[i]))
            disabled->numbers[disabled->count++] = before->numbers[i];
    }
    ka_numbers_free(&enable);
    ka_numbers_tidy(disabled);
    return ok && (disabled->count <= MAX_DISABLED ||
                  ka_fail_as(error, "too_large", "disable: the limit is %d channels", MAX_DISABLED));
}

/* A command that goes back to the line of the flags and the file goes back to their range and bins too. */
static bool return_to_own_line(ka_settings_change *change, const ka_engine *engine, const cJSON *request,
                               ka_error *error)
{
    const ka_settings *underneath = &engine->host.options->settings;
    const cJSON *named = ka_json_get(request, "line");
    ka_line line;
    if (!named || !ka_line_from_json(&line, named, error) || !ka_line_same(&line, &underneath->fit.line) ||
        ka_line_same(&line, &engine->settings.fit.line))
        return true;
    drop_line_keys(change->overrides);
    cJSON_DeleteItemFromObjectCaseSensitive(change->overrides, "line");
    change->settings = *underneath;
    return ka_settings_set_all(&change->settings, change->overrides, error);
}

ka_settings_change *ka_settings_change_by_command(const ka_engine *engine, const ka_request *request,
                                                  ka_error *error)
{
    ka_settings_change *change = ka_allocate(1, sizeof *change);
    change->settings = engine->settings;
    change->max_bytes = engine->array.limits.max_bytes;
    change->overrides = cJSON_Duplicate(engine->overrides, true);
    if (!return_to_own_line(change, engine, request->json, error) ||
        !ka_settings_set_all(&change->settings, request->json, error) ||
        !switch_channels(&change->disabled, &engine->array.disabled, request, error)) {
        ka_settings_change_destroy(change);
        return NULL;
    }
    cJSON *values = ka_settings_json(&change->settings);
    bool new_line = !ka_line_same(&change->settings.fit.line, &engine->settings.fit.line) &&
                    !ka_line_same(&change->settings.fit.line, &engine->host.options->settings.fit.line);
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));) {
        if (cJSON_GetObjectItemCaseSensitive(request->json, setting->key) ||
            (new_line && setting->belongs_to_line))
            copy_member(change->overrides, values, setting->key);
        if (setting->also_sets && cJSON_GetObjectItemCaseSensitive(request->json, setting->key))
            copy_member(change->overrides, values, setting->also_sets);
    }
    cJSON_Delete(values);
    return change;
}

/* The saved overrides, less those whose flag or line in the file has changed since. */
static cJSON *surviving_overrides(const ka_options *options, const cJSON *saved)
{
    const cJSON *then = ka_json_get(saved, "underneath"), *overrides = ka_json_get(saved, "overrides");
    cJSON *now = ka_settings_json(&options->settings), *kept = cJSON_CreateObject();
    for (const cJSON *item = cJSON_IsObject(overrides) ? overrides->child : NULL; item; item = item->next) {
        if (same_at(then, now, item->string))
            copy_member(kept, overrides, item->string);
    }
    if (!same_at(then, now, "line"))
        drop_line_keys(kept);
    cJSON_Delete(now);
    return kept;
}

ka_settings_change *ka_settings_change_at_start(const ka_options *options, const cJSON *saved,
                                                ka_error *error)
{
    ka_settings_change *change = ka_allocate(1, sizeof *change);
    const cJSON *disabled = ka_json_get(saved, "disabled");
    change->disabled.numbers = ka_allocate((size_t)cJSON_GetArraySize(disabled), sizeof(uint32_t));
    for (const cJSON *item = disabled ? disabled->child : NULL; item; item = item->next)
        change->disabled.count += ka_json_to_u32(item, &change->disabled.numbers[change->disabled.count]);
    ka_numbers_tidy(&change->disabled);

    change->max_bytes = options->memory_limit_mb * KA_MB;
    change->overrides = surviving_overrides(options, saved);
    change->settings = options->settings;
    if (!ka_settings_set_all(&change->settings, change->overrides, error) ||
        !ka_settings_check(&change->settings, error)) {
        ka_log(KA_LOG_WARNING, "the lines and bins set by command no longer suit the settings: %s",
               error->message);
        drop_line_keys(change->overrides);
        for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));) {
            if (setting->invalidates & KA_INVALIDATES_LINES)
                cJSON_DeleteItemFromObjectCaseSensitive(change->overrides, setting->key);
        }
        change->settings = options->settings;
    }
    if (ka_settings_set_all(&change->settings, change->overrides, error))
        return change;
    ka_settings_change_destroy(change);
    return NULL;
}

void ka_settings_change_write(ka_buffer *out, const ka_engine *engine, const ka_settings_change *change)
{
    char *overrides = cJSON_PrintUnformatted(change ? change->overrides : engine->overrides);
    ka_json_open(out, NULL, '{');
    ka_json_raw(out, "overrides", overrides, strlen(overrides));
    write_settings(out, "underneath", &engine->host.options->settings);
    write_numbers(out, "disabled", change ? &change->disabled : &engine->array.disabled);
    ka_json_close(out, '}');
    free(overrides);
}

/* What the change from one set of settings to another invalidates. */
static unsigned find_invalidated(const ka_settings *old, const ka_settings *new)
{
    cJSON *before = ka_settings_json(old), *after = ka_settings_json(new);
    unsigned invalidated = 0;
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));)
        invalidated |= same_at(before, after, setting->key) ? 0 : setting->invalidates;
    cJSON_Delete(before);
    cJSON_Delete(after);
    return invalidated;
}

static void invalidate(ka_array *array, ka_channel *channel, unsigned invalidated, bool new_line)
{
    if (invalidated & KA_INVALIDATES_TRENDS)
        ka_channel_forget_fits(channel, &array->binning);
    else if (invalidated & KA_INVALIDATES_RESULTS)
        ka_channel_refit(channel, &array->binning);
    if (!(invalidated & KA_INVALIDATES_CALIBRATIONS) || !channel->pulses ||
        channel->pulses->calibration.state == KA_CALIBRATION_USER)
        return;
    if (!new_line)
        ka_channel_reconsider(channel, true);
    else if (channel->pulses->log.total)
        ka_array_relearn(array, channel, NULL);
}

void ka_settings_change_apply(ka_engine *engine, ka_settings_change *change)
{
    unsigned invalidated = find_invalidated(&engine->settings, &change->settings);
    bool new_line = !ka_line_same(&engine->settings.fit.line, &change->settings.fit.line);
    engine->array.limits.max_bytes = change->max_bytes;
    if (change->settings.interval_s != engine->settings.interval_s)
        engine->publish_ns = 0;
    engine->settings = change->settings;
    if (invalidated & (KA_INVALIDATES_RESULTS | KA_INVALIDATES_TRENDS | KA_INVALIDATES_LINES)) {
        memset(engine->recorded_models, 0, sizeof engine->recorded_models);
        engine->step_model = (ka_step_model){0};
    }
    memcpy(engine->setups, change->setups, sizeof engine->setups);
    cJSON_Delete(engine->overrides);
    engine->overrides = change->overrides;
    engine->settings_revision++;
    engine->placed_membership = 0;
    ka_binning binning = ka_binning_of(&engine->settings);
    ka_array_rebin(&engine->array, &binning);
    ka_array_set_disabled(&engine->array, change->disabled);
    for (size_t i = 0; i < engine->array.count; i++)
        invalidate(&engine->array, engine->array.channels[i], invalidated, new_line);
    free(change);
}

ka_settings_change *ka_settings_change_by_reload(const ka_engine *engine, const ka_options *options,
                                                 ka_error *error)
{
    ka_buffer text = {0};
    ka_settings_change_write(&text, engine, NULL);
    cJSON *saved = ka_json_parse(text.data, text.size, error);
    ka_settings_change *change = ka_settings_change_at_start(options, saved, error);
    cJSON_Delete(saved);
    ka_buffer_free(&text);
    return change;
}

void ka_engine_write_settings(const ka_engine *engine, ka_buffer *out)
{
    ka_json_open(out, "settings", '{');
    ka_settings_write(out, &engine->settings);
    write_numbers(out, "disabled", &engine->array.disabled);
    ka_json_close(out, '}');
}
