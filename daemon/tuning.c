#include "tuning.h"

#include "analysis/sweep.h"
#include "checkpoint/checkpoint.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_DISABLED = 65536 };

void ka_tuning_destroy(ka_tuning *tuning)
{
    cJSON_Delete(tuning->overrides);
    ka_numbers_free(&tuning->disabled);
    free(tuning);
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

static cJSON *settings_json(const ka_settings *settings)
{
    ka_buffer text = {0};
    ka_error error;
    write_settings(&text, NULL, settings);
    cJSON *json = ka_json_parse(text.data, text.size, &error);
    ka_buffer_free(&text);
    return json;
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

/* These belong to one line. */
static void drop_line_keys(cJSON *overrides)
{
    cJSON_DeleteItemFromObjectCaseSensitive(overrides, "range");
    cJSON_DeleteItemFromObjectCaseSensitive(overrides, "bin_width");
    cJSON_DeleteItemFromObjectCaseSensitive(overrides, "hold");
}

static bool prepare(ka_daemon *daemon, ka_tuning *tuning, ka_error *error)
{
    if (!ka_settings_check(&tuning->settings, error))
        return false;
    ka_binning binning = ka_binning_of(&tuning->settings);
    bool grows = ka_channel_bytes(&binning, false) > ka_channel_bytes(&daemon->array.binning, false);
    if (grows && !ka_array_has_room(&daemon->array, &binning, 0, 0))
        return ka_fail_as(error, "too_large",
                          "with these bins and lines, %zu channels would pass --memory-limit",
                          daemon->array.count);
    for (size_t line = 0; line < binning.line_count; line++) {
        ka_fit_spec spec = ka_settings_line(&tuning->settings, line);
        if (!ka_shapes_add(&daemon->shapes, &spec.line))
            return ka_fail_as(error, "too_large",
                              "line: %zu different lines have been used since the daemon started",
                              daemon->shapes.count);
        tuning->targets[line] = (ka_target){ka_shapes_find(&daemon->shapes, &spec.line), binning.bins[line],
                                            spec.options, daemon->debiaser};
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

ka_tuning *ka_tuning_by_command(ka_daemon *daemon, const ka_request *request, ka_error *error)
{
    ka_tuning *tuning = ka_allocate(1, sizeof *tuning);
    tuning->settings = daemon->settings;
    if (!ka_settings_set_all(&tuning->settings, request->json, error) ||
        !switch_channels(&tuning->disabled, &daemon->array.disabled, request, error) ||
        !prepare(daemon, tuning, error)) {
        ka_tuning_destroy(tuning);
        return NULL;
    }
    cJSON *values = settings_json(&tuning->settings);
    tuning->overrides = cJSON_Duplicate(daemon->overrides, true);
    if (!ka_line_same(&tuning->settings.fit.line, &daemon->settings.fit.line)) {
        copy_member(tuning->overrides, values, "range");
        copy_member(tuning->overrides, values, "bin_width");
        copy_member(tuning->overrides, values, "hold");
    }
    for (const cJSON *item = request->json->child; item; item = item->next) {
        if (ka_settings_has_key(item->string))
            copy_member(tuning->overrides, values, item->string);
    }
    cJSON_Delete(values);
    return tuning;
}

/* The saved overrides, less those whose flag or line in the file has changed since. */
static cJSON *surviving_overrides(const ka_options *options, const cJSON *saved)
{
    const cJSON *then = ka_json_get(saved, "underneath"), *overrides = ka_json_get(saved, "overrides");
    cJSON *now = settings_json(&options->settings), *kept = cJSON_CreateObject();
    for (const cJSON *item = cJSON_IsObject(overrides) ? overrides->child : NULL; item; item = item->next) {
        if (same_at(then, now, item->string))
            copy_member(kept, overrides, item->string);
    }
    if (!same_at(then, now, "line"))
        drop_line_keys(kept);
    cJSON_Delete(now);
    return kept;
}

ka_tuning *ka_tuning_by_options(ka_daemon *daemon, const ka_options *options, const cJSON *saved,
                                ka_error *error)
{
    ka_tuning *tuning = ka_allocate(1, sizeof *tuning);
    const cJSON *disabled = ka_json_get(saved, "disabled");
    tuning->disabled.numbers = ka_allocate((size_t)cJSON_GetArraySize(disabled), sizeof(uint32_t));
    for (const cJSON *item = disabled ? disabled->child : NULL; item; item = item->next)
        tuning->disabled.count += ka_json_to_u32(item, &tuning->disabled.numbers[tuning->disabled.count]);
    ka_numbers_tidy(&tuning->disabled);

    tuning->overrides = surviving_overrides(options, saved);
    tuning->settings = options->settings;
    if (!ka_settings_set_all(&tuning->settings, tuning->overrides, error) ||
        !ka_settings_check(&tuning->settings, error)) {
        ka_log(KA_LOG_WARNING, "the lines and bins set by command no longer suit the settings: %s",
               error->message);
        drop_line_keys(tuning->overrides);
        cJSON_DeleteItemFromObjectCaseSensitive(tuning->overrides, "line");
        cJSON_DeleteItemFromObjectCaseSensitive(tuning->overrides, "extra_lines");
        tuning->settings = options->settings;
    }
    if (ka_settings_set_all(&tuning->settings, tuning->overrides, error) && prepare(daemon, tuning, error))
        return tuning;
    ka_tuning_destroy(tuning);
    return NULL;
}

void ka_tuning_write(ka_buffer *out, const ka_daemon *daemon, const ka_tuning *tuning)
{
    char *overrides = cJSON_PrintUnformatted(tuning ? tuning->overrides : daemon->overrides);
    ka_json_open(out, NULL, '{');
    ka_json_raw(out, "overrides", overrides, strlen(overrides));
    write_settings(out, "underneath", &daemon->options->settings);
    write_numbers(out, "disabled", tuning ? &tuning->disabled : &daemon->array.disabled);
    ka_json_close(out, '}');
    free(overrides);
}

static bool any_differs(const cJSON *a, const cJSON *b, const char *const *keys)
{
    while (*keys && same_at(a, b, *keys))
        keys++;
    return *keys != NULL;
}

/* Bring the channels into line with settings that have changed from `before`. */
static void follow_changes(ka_daemon *daemon, const cJSON *before, const cJSON *after)
{
    bool model = any_differs(
        before, after,
        (const char *[]){"line", "method", "tail", "free_scale", "sloped_background", "hold", NULL});
    bool fits = model || any_differs(before, after, (const char *[]){"min_counts", "extra_lines", NULL});
    bool lines = any_differs(before, after, (const char *[]){"line", "expect", NULL});
    ka_array *array = &daemon->array;
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        if (model)
            ka_channel_forget_fits(channel, &array->binning);
        else if (fits)
            ka_channel_refit(channel, &array->binning);
        if (lines && channel->pulses && channel->pulses->log.total) {
            /* What was taken for one line may be another, now that more is known. */
            if (channel->pulses->calibration.state != KA_CALIBRATION_USER)
                ka_array_relearn(array, channel, NULL);
        }
    }
}

void ka_tuning_apply(ka_daemon *daemon, ka_tuning *tuning)
{
    cJSON *before = settings_json(&daemon->settings), *after = settings_json(&tuning->settings);
    daemon->settings = tuning->settings;
    memcpy(daemon->targets, tuning->targets, sizeof daemon->targets);
    cJSON_Delete(daemon->overrides);
    daemon->overrides = tuning->overrides;
    daemon->settings_revision++;
    daemon->placed_membership = 0;
    ka_binning binning = ka_binning_of(&daemon->settings);
    ka_array_rebin(&daemon->array, &binning);
    ka_array_set_disabled(&daemon->array, tuning->disabled);
    follow_changes(daemon, before, after);
    cJSON_Delete(before);
    cJSON_Delete(after);
    free(tuning);
    ka_sweeper_retime(daemon->sweeper);
    ka_sweeper_hurry(daemon->sweeper);
}

bool ka_daemon_reload(ka_daemon *daemon, ka_options *options, ka_error *error)
{
    ka_options *running = daemon->options;
    ka_buffer text = {0};
    ka_tuning_write(&text, daemon, NULL);
    cJSON *saved = ka_json_parse(text.data, text.size, error);
    ka_tuning *tuning = ka_tuning_by_options(daemon, options, saved, error);
    cJSON_Delete(saved);
    ka_buffer_free(&text);
    if (tuning) {
        const char *fixed = ka_options_fixed_change(running, options);
        if (fixed)
            ka_log(KA_LOG_WARNING, "%s has changed, but takes effect only after a restart", fixed);
        running->settings = options->settings;
        running->checkpoint_s = options->checkpoint_s;
        ka_map_free(&running->map);
        ka_key_list_free(&running->allowed);
        running->map = options->map;
        running->allowed = options->allowed;
        options->map = (ka_map){0};
        options->allowed = (ka_key_list){0};
        daemon->array.limits.max_bytes = options->memory_limit_mb * KA_MB;
        if (daemon->store)
            ka_store_set_limit(daemon->store, options->history_limit_mb * KA_MB);
        ka_tuning_apply(daemon, tuning);
        ka_checkpoint_retime(daemon->checkpoint);
    }
    ka_options_destroy(options);
    return tuning != NULL;
}

void ka_daemon_write_settings(const ka_daemon *daemon, ka_buffer *out)
{
    ka_json_open(out, "settings", '{');
    ka_settings_write(out, &daemon->settings);
    write_numbers(out, "disabled", &daemon->array.disabled);
    ka_json_close(out, '}');
}
