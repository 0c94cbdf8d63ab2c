/* proto/examples against the codecs, so that neither can drift from the other. */
#include "unit.h"

#include "commands/table.h"
#include "proto/dastard/status.h"
#include "proto/dastard/summary.h"
#include "proto/files/event_file.h"
#include "proto/files/keys.h"
#include "proto/files/line_file.h"
#include "proto/files/map.h"
#include "proto/files/state_file.h"
#include "proto/wire/calibration.h"

#include <glob.h>
#include <string.h>

#define EXAMPLE(name) KALPHA_SOURCE_DIR "/proto/examples/" name

static const int64_t start_ns = 1700000000000000000;
static ka_error error;

static void assert_read(bool read, const char *path)
{
    if (!read)
        fail_msg("%s: %s", path, error.message);
}

static void for_each(const char *pattern, void (*check)(const char *path, const char *bytes, size_t size))
{
    static char bytes[1 << 16];
    glob_t found;
    assert_int_equal(glob(pattern, 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        FILE *file = ka_file_open(found.gl_pathv[i], &error);
        size_t size = fread(bytes, 1, sizeof bytes - 1, file);
        bytes[size] = '\0';
        fclose(file);
        check(found.gl_pathv[i], bytes, size);
    }
    globfree(&found);
}

static void check_events(const char *path, const char *bytes, size_t size)
{
    ka_events_reader reader;
    ka_event events[2];
    assert_read(ka_events_open(&reader, bytes, size, &error), path);
    assert_int_equal(ka_events_read(&reader, events, 2), 1);
    assert_int_equal(events->time_ns, start_ns);
    assert_int_equal(events->channel, 3);
    assert_near(events->value, events->kind == KA_ENERGIES ? 5898.5 : 5000, 0);
    assert_true(strstr(path, "phase") ? events->phase == -250 : isnan(events->phase));
    if (reader.has_sequence) {
        ka_buffer again = {0};
        ka_events_begin(&again, events, reader.sequence);
        ka_events_add(&again, events);
        assert_int_equal(again.size, size);
        assert_memory_equal(again.data, bytes, size);
        ka_buffer_free(&again);
    }
    ka_events_close(&reader);
}

static void check_summary(const char *path, const char *bytes, size_t size)
{
    ka_summary summary;
    assert_read(ka_summary_decode(&summary, bytes, KA_SUMMARY_SIZE, bytes + KA_SUMMARY_SIZE,
                                  size - KA_SUMMARY_SIZE, &error),
                path);
    assert_int_equal(summary.index, 5);
    assert_int_equal(summary.time_ns, start_ns);
    assert_near(summary.pretrig_mean, 8000, 0);
    assert_near(summary.pulse_rms, 1800, 0);
    assert_int_equal(summary.filt_value == 5000, size > KA_SUMMARY_SIZE);
}

static void check_status(const char *path, const char *bytes, size_t size)
{
    ka_dastard_status status = {0};
    for (const char *at = bytes; at < bytes + size; at += strcspn(at, "\n") + 1) {
        const char *body = strchr(at, ' ') + 1;
        assert_read(ka_dastard_status_read(&status, at, strcspn(at, " "), body, strcspn(body, "\n"),
                                           &error) != KA_NEWS_BAD,
                    path);
    }
    assert_int_equal(status.index_count, 4);
    assert_true(status.numbers && status.numbers[3] == 2);
    assert_int_equal(status.pixel_count, 2);
    assert_string_equal(status.state_label, "START");
    ka_dastard_status_free(&status);
}

static void check_request(const char *path, const char *bytes, size_t size)
{
    ka_request request;
    ka_settings settings;
    ka_settings_init(&settings);
    assert_read(ka_command_parse(&request, bytes, size, &error) &&
                    ka_settings_set_all(&settings, request.json, &error) &&
                    ka_settings_check(&settings, &error),
                path);
    ka_request_free(&request);
}

static void check_calibration(const char *path, const char *bytes, size_t size)
{
    ka_calibration calibration = {0};
    cJSON *json = ka_json_parse(bytes, size, &error);
    assert_read(json && ka_calibration_from_json(&calibration, json, &error), path);
    ka_pulse pulse = {start_ns, 5000, 8000, NAN, NAN};
    double energy_ev;
    assert_int_equal(ka_calibration_apply(&calibration, &pulse, &energy_ev), KA_PULSE_GOOD);
    assert_near(energy_ev, 5898.8, 2);
    cJSON_Delete(json);
}

static ka_event_file *open_events(const char *path, const char *bytes, size_t size)
{
    return ka_event_file_new(fmemopen((void *)bytes, size, "r"), path, &(ka_event_file_options){0}, &error);
}

static void check_table(const char *path, const char *bytes, size_t size)
{
    ka_event_file *file = open_events(path, bytes, size);
    assert_read(file, path);
    if (ka_event_file_about(file)->is_histogram) {
        ka_histograms found;
        assert_read(ka_event_file_histograms(file, &found, &error), path);
        assert_near(found.items->histogram.low_ev, 5860, 1e-9);
        ka_histograms_free(&found);
    } else {
        ka_file_event next;
        ka_read_status status;
        while ((status = ka_event_file_next(file, &next, &error)) == KA_READ_OK)
            assert_between(next.event.value, 1000, 10000);
        assert_read(status == KA_READ_END, path);
    }
    ka_event_file_destroy(file);
}

/* Cut anywhere, a file gives its whole records or a refusal that says it is cut. */
static void check_off(const char *path, const char *bytes, size_t size)
{
    int version = strstr(path, "/version")[8] - '0';
    size_t record_size = version == 3 ? 48 : 44, start = size - 3 * record_size;
    for (size_t cut = 0; cut <= size; cut++) {
        ka_event_file *file = open_events(path, bytes, cut);
        assert_int_equal(file != NULL, cut >= start);
        if (!file) {
            assert_non_null(strstr(error.message, "not a whole OFF file"));
            continue;
        }
        ka_file_event next;
        int64_t count = 0;
        for (; ka_event_file_next(file, &next, &error) == KA_READ_OK; count++) {
            assert_int_equal(next.event.channel, version);
            assert_int_equal(next.event.time_ns, start_ns + count * 1000000000);
            assert_near(next.event.value, 5000 + count, 0);
            assert_true(next.event.baseline == 8000 && next.event.residual == 12 && next.event.phase == 0.5);
        }
        assert_int_equal(count, (cut - start) / record_size);
        ka_buffer notes = {0};
        ka_event_file_notes(file, &notes);
        assert_int_equal(notes.size > 0, (cut - start) % record_size > 0);
        ka_buffer_free(&notes);
        ka_event_file_destroy(file);
    }
}

TEST(messages_are_read)
{
    for_each(EXAMPLE("events/*"), check_events);
    for_each(EXAMPLE("summary/*"), check_summary);
    for_each(EXAMPLE("dastard_status/*"), check_status);
    for_each(EXAMPLE("request/*"), check_request);
    for_each(EXAMPLE("calibration/*"), check_calibration);
}

TEST(event_files_are_read)
{
    for_each(EXAMPLE("table/*"), check_table);
    for_each(EXAMPLE("off/*"), check_off);
}

TEST(other_files_are_read)
{
    ka_line table, json;
    assert_read(ka_line_read(&table, EXAMPLE("line/doublet.csv"), &error) &&
                    ka_line_read(&json, EXAMPLE("line/doublet.json"), &error),
                "line");
    assert_true(ka_line_same(&table, &json));
    ka_map map;
    assert_read(ka_map_read(&map, EXAMPLE("map/array.cfg"), &error), "map");
    assert_string_equal(ka_map_find(&map, 4)->name, "c1r1");
    ka_map_free(&map);
    ka_states states = {0};
    ka_text_file *file = ka_text_file_open(EXAMPLE("states/run_experiment_state.txt"), &error);
    assert_read(file && ka_states_add(&states, file, &error), "states");
    assert_int_equal(states.count, 3);
    ka_states_free(&states);
    ka_key_list keys;
    assert_read(ka_key_list_read(&keys, EXAMPLE("keys/allowed.txt"), &error), "keys");
    assert_int_equal(keys.count, 2);
    ka_key_list_free(&keys);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(messages_are_read),
        cmocka_unit_test(event_files_are_read),
        cmocka_unit_test(other_files_are_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
