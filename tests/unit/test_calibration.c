/* Self-calibration of simulated channels: is the line found, and is the resolution true? */
#include "detector.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_CHANNELS = 500 };

static ka_pulse pulses[KA_MAX_PULSES];
static ka_learner *learner;
static ka_shape *manganese;

static int set_up(void **state __attribute__((unused)))
{
    learner = ka_learner_new();
    manganese = ka_shape_new(ka_line_find("MnKAlpha"));
    return !learner || !manganese;
}

static int tear_down(void **state __attribute__((unused)))
{
    ka_learner_destroy(learner);
    ka_shape_destroy(manganese);
    return 0;
}

static ka_learn_options following(const char *line, const char *expected)
{
    ka_learn_options options = {.line = ka_line_find(line), .expected.count = expected != NULL};
    assert_true(!expected || ka_emitter_find(expected, options.expected.emitters));
    return options;
}

/* Draw about this many photons of the first source into `pulses`, and learn from them. */
static ka_calibration learn(detector *d, double photons, ka_learn_options options, size_t *count)
{
    *count = detector_pulses_for(d, photons);
    assert_true(*count <= KA_MAX_PULSES);
    detector_draw(d, pulses, *count);
    ka_calibration calibration = {0};
    ka_calibration_learn(learner, &options, pulses, *count, &calibration);
    return calibration;
}

typedef struct {
    double calibrated, covered, corrected; /* shares: of all, and of those fitted */
    int wrong, steps;
    double median; /* of the FWHM over the truth */
    double cut_fraction;
} survey;

static int by_value(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static bool is_wrong(const detector *d, const ka_calibration *calibration)
{
    for (size_t i = 0; i < calibration->anchor_count; i++) {
        const ka_anchor *anchor = &calibration->anchors[i];
        if (fabs(anchor->height / fabs(detector_height(d, anchor->energy_ev)) - 1) > 0.02)
            return true;
    }
    return false;
}

static bool has_correction(const ka_calibration *calibration)
{
    bool any = calibration->drift.knot_count > 0;
    for (int term = 0; term < KA_TERM_COUNT; term++)
        any = any || calibration->drift.coefficient[term] != 0;
    return any;
}

/* Calibrate varied channels, each first changed by `change`, and fit `shape` on each. */
static survey run(int channels, double photons, void (*change)(detector *, int), ka_learn_options options,
                  const ka_shape *shape)
{
    static double ratios[MAX_CHANNELS];
    survey sum = {0};
    size_t fitted = 0, count = 0;
    for (int i = 0; i < channels; i++) {
        detector d = detector_varied((uint64_t)photons, (uint64_t)i);
        if (change)
            change(&d, i);
        ka_calibration calibration = learn(&d, photons, options, &count);
        sum.steps += (int)calibration.steps;
        sum.wrong += is_wrong(&d, &calibration);
        ka_result result = fit_pulses(&calibration, shape, pulses, count);
        if (!ka_result_has_fit(&result))
            continue;
        ratios[fitted++] = result.value[KA_FWHM] / d.fwhm_ev;
        sum.covered += result.fwhm_lo_ev <= d.fwhm_ev && d.fwhm_ev <= result.fwhm_hi_ev;
        sum.corrected += has_correction(&calibration);
        sum.cut_fraction += calibration.cut_fraction;
    }
    qsort(ratios, fitted, sizeof *ratios, by_value);
    sum.calibrated = (double)fitted / channels;
    if (fitted) {
        sum.median = ratios[fitted / 2];
        sum.covered /= (double)fitted;
        sum.corrected /= (double)fitted;
        sum.cut_fraction /= (double)fitted;
    }
    print_message("%d channels, %.0f photons: %.1f%% calibrated, %d wrongly, %d steps; FWHM / truth %.3f; "
                  "%.1f%% covered; %.1f%% corrected\n",
                  channels, photons, 100 * sum.calibrated, sum.wrong, sum.steps, sum.median,
                  100 * sum.covered, 100 * sum.corrected);
    return sum;
}

static survey run_manganese(int channels, double photons, void (*change)(detector *, int))
{
    return run(channels, photons, change, following("MnKAlpha", NULL), manganese);
}

static void assert_true_to(survey result, double calibrated, double tolerance)
{
    assert_between(result.calibrated, calibrated, 1);
    assert_int_equal(result.wrong, 0);
    assert_int_equal(result.steps, 0);
    assert_near(result.median, 1, tolerance);
}

static void copper_in_half(detector *d, int channel)
{
    if (channel % 2)
        d->sources[1] = (source){"CuKAlpha", 1.2 + 0.2 * (channel % 10)};
}

TEST(an_array_of_500_channels)
{
    survey result = run_manganese(500, 2000, copper_in_half);
    assert_true_to(result, 0.99, 0.02);
    assert_between(result.covered, 0.62, 0.74);
    assert_near(result.cut_fraction, 0.05, 0.005);
}

TEST(iron_55_needs_500_photons)
{
    survey result = run_manganese(500, 500, NULL);
    assert_true_to(result, 0.95, 0.03);
    assert_between(result.covered, 0.62, 0.74);
}

static void no_drift(detector *d, int channel __attribute__((unused)))
{
    d->baseline_drift_ev = 0;
}

TEST(noise_is_not_corrected)
{
    survey result = run_manganese(500, 500, no_drift);
    assert_true_to(result, 0.95, 0.03);
    assert_between(result.corrected, 0, 0.02);
}

static void drift_in_time(detector *d, int channel)
{
    d->time_drift_ev = 3 + channel % 8;
    d->time_period = 900 + 300 * (channel % 7);
    d->no_baseline = channel % 3 == 0;
    d->baseline_drift_ev *= !d->no_baseline;
}

TEST(drift_in_time_is_followed_without_flattery)
{
    assert_true_to(run_manganese(150, 1500, drift_in_time), 0.95, 0.025);
}

/* Each channel has one flaw, or lacks one field. */
static void flawed(detector *d, int channel)
{
    switch (channel % 10) {
    case 0:
        d->phase_drift_ev = 3;
        break;
    case 1:
        d->flux_chance = 0.2;
        break;
    case 2:
        d->baseline_drift_ev = 60;
        break;
    case 3:
        d->no_residual = d->no_phase = true;
        break;
    case 4:
        d->pileup = 0.3;
        break;
    case 5:
        d->noise_weight = 2;
        break;
    case 6:
        d->continuum_weight = 4;
        break;
    case 7:
        d->height *= -1;
        break;
    case 8:
        d->height *= 1e-9;
        d->flux_quantum = 700;
        break;
    default:
        d->fwhm_ev = channel % 20 < 10 ? 1.5 : 9;
    }
}

TEST(flaws_do_not_change_the_number)
{
    survey result = run_manganese(120, 2000, flawed);
    assert_true_to(result, 0.97, 0.025);
    assert_between(result.covered, 0.55, 0.8);
}

static void saturating_with_copper(detector *d, int channel __attribute__((unused)))
{
    d->sources[1] = (source){"CuKAlpha", 1};
    d->saturating = true;
    d->drift_growth = 0.4;
    d->residual_growth = 3;
}

TEST(the_scale_and_the_drift_suit_each_line)
{
    ka_shape *copper = ka_shape_new(ka_line_find("CuKAlpha"));
    survey result = run(50, 3000, saturating_with_copper, following("MnKAlpha", NULL), copper);
    assert_true_to(result, 0.98, 0.025);
    assert_near(result.cut_fraction, 0.04, 0.015); /* a residual that grows with height cuts no line */
    assert_true_to(run_manganese(50, 3000, saturating_with_copper), 0.98, 0.025);
    ka_shape_destroy(copper);
}

static void much_chromium(detector *d, int channel)
{
    d->sources[1] = (source){"CrKAlpha", 7};
    d->sources[2] = (source){"FeKAlpha", channel % 2};
}

TEST(manganese_is_not_taken_for_the_beta_line_of_chromium)
{
    survey result = run_manganese(20, 800, much_chromium);
    assert_between(result.calibrated, 0.9, 1);
    assert_int_equal(result.wrong, 0);
}

static void much_aluminium(detector *d, int channel __attribute__((unused)))
{
    d->sources[1] = (source){"AlKAlpha", 4};
    d->drift_growth = -1; /* an offset, not a gain */
}

TEST(a_bright_line_that_drifts_differently_does_not_mislead)
{
    assert_true_to(run_manganese(30, 2000, much_aluminium), 0.9, 0.04);
}

static void no_beta(detector *d, int channel __attribute__((unused)))
{
    d->beta_ratio = 0;
}

TEST(a_lone_doublet_needs_its_name)
{
    assert_near(run_manganese(10, 2000, no_beta).calibrated, 0, 0);
    assert_true_to(run(60, 2000, no_beta, following("MnKAlpha", "MnKAlpha"), manganese), 0.98, 0.03);
}

TEST(other_elements_are_refused_by_name)
{
    const char *lines[] = {"TiKAlpha", "VKAlpha", "CrKAlpha", "FeKAlpha", "CoKAlpha", "NiKAlpha", "CuKAlpha"};
    for (size_t i = 0; i < 28; i++) {
        size_t count = 0;
        detector d = detector_varied(3, i);
        d.sources[0].line = lines[i / 4];
        d.fwhm_ev = 3;
        /* Even the user's word does not make it manganese. */
        ka_calibration calibration =
            learn(&d, 9000, following("MnKAlpha", i % 2 ? "MnKAlpha" : NULL), &count);
        assert_int_equal(calibration.state, KA_CALIBRATION_NONE);
        char text[32];
        snprintf(text, sizeof text, "looks like %.*s.", (int)strcspn(lines[i / 4], "K"), lines[i / 4]);
        assert_non_null(strstr(calibration.reason, text));
    }
}

static void only_iron(detector *d, int channel __attribute__((unused)))
{
    d->sources[0].line = "FeKAlpha";
    d->fwhm_ev = 3;
}

TEST(one_channel_tells_iron_from_manganese_as_photons_come)
{
    assert_in_range(run_manganese(100, 500, only_iron).wrong, 0, 70);
    assert_in_range(run_manganese(100, 2000, only_iron).wrong, 0, 8);
    assert_int_equal(run_manganese(50, 5000, only_iron).wrong, 0);
}

/* How many of 48 channels calibrate on 500 photons, once they have voted on their first 300. */
static int calibrated_in_an_array(const char *line)
{
    ka_learn_options options = following("MnKAlpha", NULL);
    int calibrated = 0;
    for (int pass = 0; pass < 2; pass++) {
        ka_element_poll poll = {0};
        for (uint64_t i = 0; i < 48; i++) {
            size_t count = 0;
            detector d = detector_varied(4, i);
            d.sources[0].line = line;
            ka_calibration calibration = learn(&d, pass ? 500 : 300, options, &count);
            calibrated += pass && calibration.state != KA_CALIBRATION_NONE;
            ka_poll_add(&poll, calibration.vote, 1);
        }
        options.poll = poll;
    }
    return calibrated;
}

TEST(an_array_refuses_a_neighbour_that_one_channel_cannot)
{
    assert_in_range(calibrated_in_an_array("MnKAlpha"), 47, 48);
    assert_int_equal(calibrated_in_an_array("FeKAlpha"), 0);
    assert_int_equal(calibrated_in_an_array("CrKAlpha"), 0);
}

TEST(a_blurred_line_is_assumed_until_it_is_named)
{
    size_t count = 0;
    detector d = detector_plain(5, 0), same = d;
    d.fwhm_ev = same.fwhm_ev = 14;
    ka_calibration calibration = learn(&d, 600, following("MnKAlpha", NULL), &count);
    assert_true(ka_calibration_is_assumed(&calibration));
    assert_false(is_wrong(&d, &calibration));
    calibration = learn(&same, 600, following("MnKAlpha", "Mn"), &count);
    assert_int_equal(calibration.state, KA_CALIBRATION_LEARNED);
    assert_false(ka_calibration_is_assumed(&calibration));
}

TEST(other_lines_can_be_followed)
{
    const struct {
        const char *line, *expected;
        source sources[2];
        double fwhm_ev;
    } cases[] = {
        {"CuKAlpha", NULL, {{"CuKAlpha", 1}}, 4},
        {"TiKAlpha", NULL, {{"TiKAlpha", 1}, {"FeKAlpha", 1}}, 3},
        {"MnKBeta", NULL, {{"MnKAlpha", 1}}, 3},
        {"AlKAlpha", "AlKAlpha", {{"AlKAlpha", 1}}, 2},
        {"AlKAlpha", "AlKAlpha", {{"AlKAlpha", 1}, {"MnKAlpha", 1}}, 2},
        {"Gd153-97", NULL, {{"Gd153-97", 1}, {"Gd153-103", 0.7}}, 60},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        size_t count = 0;
        detector d = detector_plain(6, i);
        memcpy(d.sources, cases[i].sources, sizeof cases[i].sources);
        d.fwhm_ev = cases[i].fwhm_ev;
        d.baseline_drift_ev = 8;
        ka_learn_options options = following(cases[i].line, cases[i].expected);
        ka_calibration calibration = learn(&d, 5000, options, &count);
        assert_string_equal(calibration.reason, "");
        assert_false(is_wrong(&d, &calibration));
        ka_shape *shape = ka_shape_new(options.line);
        ka_result result = fit_pulses(&calibration, shape, pulses, count);
        ka_shape_destroy(shape);
        assert_near(result.value[KA_FWHM], d.fwhm_ev, 3 * result.error[KA_FWHM]);
        assert_between(result.error[KA_FWHM], 0, 0.2 * d.fwhm_ev);
        assert_true(isnan(ka_calibration_slope_error(&calibration, 7000)));
    }
}

TEST(noise_and_continuum_never_calibrate)
{
    for (uint64_t i = 0; i < 24; i++) {
        detector d = detector_varied(7, i);
        d.sources[0].line = NULL;
        d.noise_weight = i % 3 != 0;
        d.continuum_weight = i % 3 != 1;
        detector_draw(&d, pulses, KA_MAX_PULSES);
        ka_learn_options options = following("MnKAlpha", i % 2 ? "MnKAlpha" : NULL);
        ka_calibration calibration = {0};
        for (size_t count = 1; count <= KA_MAX_PULSES; count *= 2) {
            ka_calibration_learn(learner, &options, pulses, count, &calibration);
            assert_int_equal(calibration.state, KA_CALIBRATION_NONE);
            assert_int_equal(calibration.steps, 0);
            assert_true(calibration.reason[0]);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_array_of_500_channels),
        cmocka_unit_test(iron_55_needs_500_photons),
        cmocka_unit_test(noise_is_not_corrected),
        cmocka_unit_test(drift_in_time_is_followed_without_flattery),
        cmocka_unit_test(flaws_do_not_change_the_number),
        cmocka_unit_test(the_scale_and_the_drift_suit_each_line),
        cmocka_unit_test(manganese_is_not_taken_for_the_beta_line_of_chromium),
        cmocka_unit_test(a_bright_line_that_drifts_differently_does_not_mislead),
        cmocka_unit_test(a_lone_doublet_needs_its_name),
        cmocka_unit_test(other_elements_are_refused_by_name),
        cmocka_unit_test(one_channel_tells_iron_from_manganese_as_photons_come),
        cmocka_unit_test(an_array_refuses_a_neighbour_that_one_channel_cannot),
        cmocka_unit_test(a_blurred_line_is_assumed_until_it_is_named),
        cmocka_unit_test(other_lines_can_be_followed),
        cmocka_unit_test(noise_and_continuum_never_calibrate),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
