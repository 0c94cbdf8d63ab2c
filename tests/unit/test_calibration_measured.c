/* Self-calibration on measured pulses. */
#include "detector.h"
#include "proto/files/event_file.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { MAX_FILE_PULSES = 20000, SKIPPED = 77 };

static ka_pulse pulses[MAX_FILE_PULSES];
static ka_learner *learner;

static const char *data_path(const char *name)
{
    static char path[4096];
    const char *folder = getenv("KALPHA_DATA");
    snprintf(path, sizeof path, "%s/%s", folder ? folder : KALPHA_SOURCE_DIR "/../shared/data", name);
    return path;
}

static size_t read_pulses(const char *name, const char *height, float gain)
{
    ka_error error;
    FILE *stream = fopen(data_path(name), "rb");
    assert_non_null(stream);
    ka_event_file *file = ka_event_file_new(stream, name, &(ka_event_file_options){.height = height}, &error);
    assert_non_null(file);
    size_t count = 0;
    ka_file_event read;
    while (count < MAX_FILE_PULSES && ka_event_file_next(file, &read, &error) == KA_READ_OK)
        pulses[count++] = (ka_pulse){read.event.time_ns, gain * read.event.value, read.event.baseline,
                                     read.event.residual, read.event.phase};
    ka_event_file_destroy(file);
    return count;
}

static void check_resolution(const char *height, double low_ev, double high_ev)
{
    const ka_line *line = ka_line_find("MnKAlpha");
    ka_shape *shape = ka_shape_new(line);
    const float gains[] = {1, 0.2F, 5};
    for (size_t i = 0; i < 3; i++) {
        size_t count = read_pulses("real/mn_cu_raw.csv", height, gains[i]);
        ka_calibration calibration = {0};
        ka_calibration_learn(learner, &(ka_learn_options){.line = line}, pulses, count, &calibration);
        ka_result result = fit_pulses(&calibration, shape, pulses, count);
        print_message("%s x %g: %.3f +- %.3f eV on %.0f counts\n", height, gains[i], result.value[KA_FWHM],
                      result.error[KA_FWHM], result.counts);
        assert_int_equal(result.status, KA_OK);
        assert_between(result.value[KA_FWHM], low_ev, high_ev);
        assert_between(result.counts, 1200, 1350);
        assert_int_equal(calibration.steps, 0);
        assert_between(ka_calibration_slope_error(&calibration, ka_line_find("CuKAlpha")->peak_ev), 0, 0.01);
    }
    ka_shape_destroy(shape);
}

TEST(the_filtered_height_gives_3_ev)
{
    check_resolution("filt_value", 2.8, 3.3);
}

TEST(the_pulse_rms_gives_4_ev)
{
    check_resolution("pulse_rms", 4.0, 4.7);
}

/* The 2024 run begins with a fluorescence target. These are its lines' mean heights, which lie within
 * a doublet's splitting of their tops. */
enum { TARGET_PULSES = 6676 };
static const struct {
    const char *line;
    double height;
} target[] = {
    {"ScKAlpha", 22991}, {"VKAlpha", 27294}, {"MnKAlpha", 31779}, {"CoKAlpha", 36389}, {"CuKAlpha", 41083}};

static double height_of(const ka_calibration *calibration, const char *line)
{
    for (size_t i = 0; i < calibration->anchor_count; i++)
        if (calibration->anchors[i].energy_ev == ka_line_find(line)->peak_ev)
            return calibration->anchors[i].height;
    return NAN;
}

static ka_learn_options following(const char *line, bool expected)
{
    return (ka_learn_options){.line = ka_line_find(line),
                              .expected = {expected, {ka_emitter_of_line(ka_line_find(line))}}};
}

TEST(each_line_of_a_target_is_found_at_its_height)
{
    read_pulses("dastard/20240722_run0006_chan1.off", NULL, 1);
    for (size_t i = 0; i < 2 * sizeof target / sizeof *target; i++) {
        ka_learn_options options = following(target[i / 2].line, i % 2);
        ka_calibration calibration = {0};
        ka_calibration_learn(learner, &options, pulses, TARGET_PULSES, &calibration);
        assert_false(ka_calibration_is_assumed(&calibration));
        for (size_t j = 0; j < sizeof target / sizeof *target; j++)
            assert_near(height_of(&calibration, target[j].line), target[j].height, 0.002 * target[j].height);
    }
}

TEST(as_the_pulses_come_no_other_line_is_taken_for_the_followed_one)
{
    size_t count = read_pulses("dastard/20240722_run0006_chan1.off", NULL, 1);
    for (size_t i = 0; i < 4; i++) {
        ka_learn_options options = following(target[1 + i / 2].line, i % 2);
        ka_calibration calibration = {0};
        for (size_t end = 100; end <= count; end += 50 + end / 8) {
            ka_calibration_learn(learner, &options, pulses, end, &calibration);
            assert_int_equal(calibration.steps, 0);
            if (calibration.state != KA_CALIBRATION_NONE || end > TARGET_PULSES / 2)
                assert_near(height_of(&calibration, options.line->name), target[1 + i / 2].height, 40);
        }
    }
}

TEST(ion_trap_spectra_never_calibrate)
{
    const char *names[] = {"dastard/20181205_BCDEFGHI_chan1.off", "dastard/20240722_run0006_chan1.off"};
    const size_t spans[][2] = {{0, 19445}, {TARGET_PULSES + 200, 13000}};
    for (size_t i = 0; i < 4; i++) {
        assert_true(read_pulses(names[i / 2], NULL, 1) >= spans[i / 2][1]);
        ka_learn_options options = following("MnKAlpha", i % 2);
        ka_calibration calibration = {0};
        for (size_t count = 100; spans[i / 2][0] + count <= spans[i / 2][1]; count += 50 + count / 8) {
            ka_calibration_learn(learner, &options, pulses + spans[i / 2][0], count, &calibration);
            assert_int_equal(calibration.state, KA_CALIBRATION_NONE);
            assert_int_equal(calibration.steps, 0);
        }
    }
}

int main(void)
{
    if (access(data_path("real"), R_OK) != 0) {
        printf("Skipped: there is no %s; set KALPHA_DATA.\n", data_path("real"));
        return getenv("CI") ? 1 : SKIPPED;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_filtered_height_gives_3_ev),
        cmocka_unit_test(the_pulse_rms_gives_4_ev),
        cmocka_unit_test(each_line_of_a_target_is_found_at_its_height),
        cmocka_unit_test(as_the_pulses_come_no_other_line_is_taken_for_the_followed_one),
        cmocka_unit_test(ion_trap_spectra_never_calibrate),
    };
    learner = ka_learner_new();
    int failed = learner ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    ka_learner_destroy(learner);
    return failed;
}
