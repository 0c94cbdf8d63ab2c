/* The user's scale, the slope's error, and calibrations as JSON. */
#include "detector.h"
#include "proto/wire/calibration.h"
#include "unit.h"

#include <string.h>

static double energy_of(const ka_calibration *calibration, double height)
{
    double energy_ev = 0;
    assert_int_equal(
        ka_calibration_apply(calibration, &(ka_pulse){0, (float)height, NAN, NAN, NAN}, &energy_ev),
        KA_PULSE_GOOD);
    return energy_ev;
}

static ka_calibration from_points(const ka_calibration_point *points, size_t count)
{
    ka_calibration calibration;
    memset(&calibration, 0, sizeof calibration);
    assert_null(ka_calibration_from_points(&calibration, points, count));
    return calibration;
}

TEST(two_points_make_a_power_law_and_one_a_proportion)
{
    ka_calibration two = from_points((ka_calibration_point[]){{800, 16000}, {100, 1000}}, 2);
    assert_near(energy_of(&two, 100 * pow(5.9, 0.75)), 5900, 0.01);
    assert_near(energy_of(&two, -5), 0, 0);
    ka_calibration one = from_points(&(ka_calibration_point){5000, 5900}, 1);
    assert_near(energy_of(&one, 2500), 2950, 0.01);
    assert_near(ka_calibration_slope_error(&one, 5900), 0.15, 0.001);
    assert_true(isnan(ka_calibration_slope_error(&one, 1486)));
}

TEST(more_points_follow_a_curve)
{
    detector d = {.height = 5000, .power = 0.8, .saturating = true};
    ka_calibration_point points[] = {{0, 4511}, {0, 5899}, {0, 6490}, {0, 8048}};
    for (size_t i = 0; i < 4; i++)
        points[i].height = detector_height(&d, points[i].energy_ev);
    ka_calibration calibration = from_points(points, 4);
    for (int energy_ev = 4500; energy_ev < 8100; energy_ev += 100) {
        double low = energy_of(&calibration, detector_height(&d, energy_ev - 10));
        double high = energy_of(&calibration, detector_height(&d, energy_ev + 10));
        assert_near((low + high) / 2, energy_ev, 2);
        assert_near((high - low) / 20, 1, ka_calibration_slope_error(&calibration, energy_ev));
        assert_between(ka_calibration_slope_error(&calibration, energy_ev), 0, 0.02);
    }
}

TEST(any_accepted_points_give_a_rising_scale)
{
    ka_random random = ka_random_seed(1, 0);
    for (int trial = 0; trial < 200; trial++) {
        ka_calibration_point points[5] = {{1, 100}};
        for (size_t i = 1; i < 5; i++) {
            double step = 1 + ka_random_exponential(&random) * 0.2,
                   power = exp(5 * ka_random_uniform(&random) - 2.5);
            points[i] = (ka_calibration_point){points[i - 1].height * pow(step, power),
                                               points[i - 1].energy_ev * step};
        }
        ka_calibration calibration = from_points(points, 5);
        assert_null(ka_calibration_prepare(&calibration));
        for (int i = 0; i < 300; i++)
            assert_true(energy_of(&calibration, pow(points[4].height, i / 300.0)) <=
                        energy_of(&calibration, pow(points[4].height, (i + 1) / 300.0)));
    }
}

TEST(bad_points_are_refused_and_change_nothing)
{
    const struct {
        ka_calibration_point points[2];
        const char *word;
    } cases[] = {
        {{{0, 0}, {0, 0}}, "at least one"},         {{{1, 100}, {NAN, 200}}, "finite"},
        {{{1, 100}, {2, -200}}, "energy"},          {{{1, 100}, {-2, 200}}, "same sign"},
        {{{2, 100}, {1, 200}}, "must grow"},        {{{1, 100}, {2, 100}}, "must grow"},
        {{{1, 100}, {1.001, 200}}, "proportional"},
    };
    static const ka_calibration untouched;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        static ka_calibration calibration;
        const char *problem = ka_calibration_from_points(&calibration, cases[i].points, 2);
        assert_true(problem && strstr(problem, cases[i].word));
        assert_memory_equal(&calibration, &untouched, sizeof untouched);
    }
}

static cJSON *to_json(const ka_calibration *calibration)
{
    ka_buffer out = {0};
    ka_error error;
    ka_json_open(&out, NULL, '{');
    ka_json_integer(&out, "channel", 3);
    ka_json_string(&out, "height", "filt_value");
    ka_calibration_write(&out, calibration);
    ka_json_close(&out, '}');
    cJSON *json = ka_json_parse(out.data, out.size, &error);
    assert_non_null(json);
    ka_buffer_free(&out);
    return json;
}

/* One that uses every part of the format. */
static void learn_everything(ka_calibration *calibration, size_t count)
{
    static ka_pulse pulses[6000];
    detector d = detector_plain(2, 0);
    d.sources[1] = (source){"CuKAlpha", 1};
    d.baseline_drift_ev = d.time_drift_ev = d.phase_drift_ev = 4;
    d.time_period = 5000;
    d.drift_growth = 1;
    d.flux_quantum = 4096;
    d.flux_chance = 0.002;
    detector_draw(&d, pulses, 500);
    d.height *= 1.1;
    detector_draw(&d, pulses + 500, 5500);
    ka_learner *learner = ka_learner_new();
    memset(calibration, 0, sizeof *calibration);
    ka_calibration_learn(learner, &(ka_learn_options){.line = ka_line_find("MnKAlpha")}, pulses, count,
                         calibration);
    ka_learner_destroy(learner);
}

TEST(json_gives_back_the_same_bits)
{
    static ka_calibration cases[4], back;
    learn_everything(&cases[1], 60);
    learn_everything(&cases[2], 6000);
    assert_true(cases[1].reason[0]);
    assert_true(cases[2].drift.knot_count && cases[2].steps && cases[2].cuts.flux_quantum);
    cases[1].vote.bend_pull = cases[1].vote.bend_weight = 0; /* not stored */
    cases[2].vote.bend_pull = cases[2].vote.bend_weight = 0;
    assert_null(ka_calibration_from_points(&cases[3], (ka_calibration_point[]){{-0.1, 1e3}, {-0.3, 4e3}}, 2));
    cases[3].since_ns = INT64_MIN;
    cases[3].learned_ns = INT64_MAX;
    for (size_t i = 0; i < 4; i++) {
        ka_error error;
        cJSON *json = to_json(&cases[i]);
        assert_true(ka_calibration_from_json(&back, json, &error));
        assert_memory_equal(&back, &cases[i], sizeof back);
        cJSON_Delete(json);
    }
}

TEST(bad_json_is_refused_by_its_cause)
{
    const struct {
        const char *owner, *key, *value, *word; /* no value: leave the member out */
    } cases[] = {
        {NULL, "format", "3", "format 3"},
        {NULL, "format", NULL, "not a calibration"},
        {NULL, "state", "\"good\"", "state"},
        {NULL, "state", "\"none\"", "lines"},
        {NULL, "reason", "3", "reason"},
        {NULL, "gian", "1", "gian"},
        {NULL, "steps", "-1", "steps"},
        {NULL, "inverted", "0", "inverted"},
        {NULL, "since_ns", "17", "since_ns"},
        {NULL, "since_ns", "\"9223372036854775808\"", "since_ns"},
        {NULL, "cut_fraction", "1.5", "fraction"},
        {NULL, "vote_over_lighter", "1e9", "vote"},
        {NULL, "lines", "[]", "1 to 16"},
        {NULL, "lines", "[1]", "object"},
        {NULL, "cuts", NULL, "cuts"},
        {"cuts", "baseline_low", "1e9", "lower limit"},
        {"cuts", "quanta_low", "0.5", "quanta_low"},
        {"cuts", "flux_quantum", "-1", "negative"},
        {"drift", "per_baseline", "null", "per_baseline"},
        {"drift", "knots", "[{\"time_ns\":\"5\",\"value\":0}]", "knots"},
        {"drift", "knots", "[{\"time_ns\":\"5\",\"value\":0},{\"time_ns\":\"5\",\"value\":0}]", "rise"},
        {"lines", "power", "0", "power"},
        {"lines", "photons", "1e300", "photons"},
        {"lines", "height", "1e9", "order"},
    };
    static ka_calibration good, kept;
    learn_everything(&good, 6000);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        cJSON *json = to_json(&good),
              *owner = cases[i].owner ? cJSON_GetObjectItem(json, cases[i].owner) : json;
        owner = cJSON_IsArray(owner) ? owner->child : owner;
        cJSON_DeleteItemFromObject(owner, cases[i].key);
        if (cases[i].value)
            cJSON_AddItemToObject(owner, cases[i].key, cJSON_Parse(cases[i].value));
        ka_error error;
        memcpy(&kept, &good, sizeof good);
        assert_false(ka_calibration_from_json(&kept, json, &error));
        if (!strstr(error.message, cases[i].word))
            fail_msg("\"%s\" does not name %s", error.message, cases[i].word);
        assert_memory_equal(&kept, &good, sizeof good);
        cJSON_Delete(json);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_points_make_a_power_law_and_one_a_proportion),
        cmocka_unit_test(more_points_follow_a_curve),
        cmocka_unit_test(any_accepted_points_give_a_rising_scale),
        cmocka_unit_test(bad_points_are_refused_and_change_nothing),
        cmocka_unit_test(json_gives_back_the_same_bits),
        cmocka_unit_test(bad_json_is_refused_by_its_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
