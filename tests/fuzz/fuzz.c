#include "tests/fuzz/fuzz.h"

#include "proto/base/json.h"
#include "proto/base/text.h"
#include "proto/files/event_file.h"

void fuzz_fail(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
    abort();
}

void require_safe(const char *text)
{
    char *safe = ka_copy_text(text);
    ka_text_make_safe(safe);
    require(strcmp(safe, text) == 0);
    free(safe);
}

void require_reason(const ka_error *error)
{
    require(error->code && *error->message);
    require_safe(error->message);
}

cJSON *require_json(const ka_buffer *text)
{
    cJSON *json = cJSON_ParseWithLengthOpts(text->data, text->size + 1, NULL, true);
    require(json);
    for (size_t at = 0, length; at < text->size; at += length) {
        length = ka_utf8_length(text->data + at, text->size - at);
        require(length > 0);
    }
    return json;
}

void require_storable(const ka_settings *settings)
{
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '{');
    ka_settings_write(&text, settings);
    ka_json_close(&text, '}');
    cJSON *stored = require_json(&text);
    ka_error error;
    ka_settings again;
    ka_settings_init(&again);
    require(ka_settings_set_all(&again, stored, &error) && ka_settings_check(&again, &error));
    cJSON_Delete(stored);
    ka_buffer_free(&text);
}

FILE *fuzz_stream(const uint8_t *data, size_t size)
{
    FILE *stream = fmemopen((void *)data, size, "r");
    require(stream);
    return stream;
}

static bool read_histograms(ka_event_file *file, ka_error *error)
{
    ka_histograms found;
    bool read = ka_event_file_histograms(file, &found, error);
    require(read == (found.count > 0));
    for (size_t i = 0; i < found.count; i++) {
        const ka_histogram *bins = &found.items[i].histogram;
        require(isfinite(bins->low_ev) && isfinite(bins->bin_width_ev) && bins->bin_width_ev > 0);
        for (size_t bin = 0; bin < bins->bins; bin++)
            require(bins->counts[bin] >= 0 && bins->counts[bin] == floor(bins->counts[bin]));
    }
    ka_histograms_free(&found);
    return read;
}

static bool read_events(ka_event_file *file, ka_error *error)
{
    const ka_event_file_info *info = ka_event_file_about(file);
    ka_file_event next;
    ka_read_status status;
    while ((status = ka_event_file_next(file, &next, error)) == KA_READ_OK) {
        require(isfinite(next.event.value) && !isinf(next.event.baseline) && next.event.kind == info->kind);
        require(info->has_times ? next.event.time_ns > 0 : next.event.time_ns == 0);
    }
    return status == KA_READ_END;
}

void fuzz_event_file(const uint8_t *data, size_t size, const char *name)
{
    static const ka_event_file_options options[] = {{.loose_times = true},
                                                    {0},
                                                    {.follow = true},
                                                    {.columns = "energy_kev"},
                                                    {.columns = "time,,filt_value", .height = "filt_value"}};
    ka_error error = {0};
    ka_event_file *file = ka_event_file_new(fuzz_stream(data, size), name, &options[size % 5], &error);
    bool read =
        file && (ka_event_file_about(file)->is_histogram ? read_histograms : read_events)(file, &error);
    if (!read) {
        require_reason(&error);
        require(strncmp(error.message, name, strlen(name)) == 0);
    }
    ka_buffer notes = {0};
    if (file)
        ka_event_file_notes(file, &notes);
    ka_buffer_free(&notes);
    ka_event_file_destroy(file);
}
