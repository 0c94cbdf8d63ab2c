/* The model that an array demands, on histograms drawn photon by photon. */
#include "measure/array_model.h"
#include "measure/measure.h"
#include "measure/quantile.h"
#include "unit.h"

#include <string.h>

enum { BINS = 280, CHANNELS = 64 };

typedef struct {
    double fwhm_ev, tail, high_tail, chromium, satellite, stretch;
} pixel;

static ka_fit_setup setup;
static ka_fitter *fitter;
static double counts[CHANNELS][BINS];

static int set_up(void **state __attribute__((unused)))
{
    setup = (ka_fit_setup){.shape = ka_shape_new(ka_line_find("MnKAlpha")), .bins = {5860, 0.25, BINS, NULL}};
    ka_fit_spec_init(&setup.spec);
    fitter = ka_fitter_new(BINS);
    return !setup.shape || !fitter;
}

static int tear_down(void **state __attribute__((unused)))
{
    ka_shape_destroy((ka_shape *)setup.shape);
    ka_fitter_destroy(fitter);
    return 0;
}

static void draw(pixel kind, int photons, uint64_t seed, const ka_conditions *conditions, double *into)
{
    ka_random random = ka_random_seed(seed, 11);
    const ka_line *chromium = ka_line_find("CrKBeta");
    ka_histogram bins = ka_setup_histogram(&setup, conditions, NULL);
    memset(into, 0, BINS * sizeof *into);
    for (int i = 0; i < photons * (1 + kind.chromium); i++) {
        double energy_ev = ka_line_draw(i < photons ? &setup.spec.line : chromium, kind.fwhm_ev, &random);
        double u = ka_random_uniform(&random), length = ka_random_exponential(&random);
        energy_ev += u < kind.tail ? -15 * length : u > 1 - kind.high_tail ? 5 * length : 0;
        energy_ev += (u < kind.satellite ? -6 : 0) + kind.stretch * (energy_ev - 5898.8);
        double bin = (energy_ev - bins.low_ev) / bins.bin_width_ev;
        if (bin >= 0 && bin < BINS)
            into[(int)bin]++;
    }
}

/* Learn from channels of the two kinds in turn. */
static void learn(pixel even, pixel odd, size_t count, int photons, uint64_t seed, double slope_error)
{
    ka_model_channel channels[CHANNELS];
    ka_conditions conditions = {.slope_error = slope_error};
    for (size_t i = 0; i < count; i++) {
        draw(i % 2 ? odd : even, photons, seed * CHANNELS + i, &conditions, counts[i]);
        assert_true(ka_model_channel_of(&setup, &conditions, counts[i], &channels[i]));
    }
    ka_array_model_learn(&setup, fitter, channels, count, &setup.array);
}

static ka_measurement measure(size_t channel, double slope_error)
{
    ka_measurement measurement;
    ka_measure(&setup, fitter, &(ka_conditions){.slope_error = slope_error}, counts[channel], &measurement);
    return measurement;
}

static double median_fwhm(size_t first, size_t step, double slope_error)
{
    double widths[CHANNELS];
    size_t count = 0;
    for (size_t i = first; i < CHANNELS; i += step) {
        ka_measurement measurement = measure(i, slope_error);
        widths[count] = measurement.fit.value[KA_FWHM];
        count += measurement.fit.status == KA_OK;
    }
    assert_true(count * step >= CHANNELS - 2 * step);
    return ka_median(widths, count);
}

TEST(each_term_is_found_and_the_core_reads_true)
{
    const pixel kinds[] = {
        {4, .tail = 0.2}, {4, .high_tail = 0.2}, {4, .chromium = 1}, {4, .tail = 0.1, .high_tail = 0.1}};
    const unsigned terms[] = {1, 2, 4, 3};
    for (size_t i = 0; i < 4; i++) {
        setup.array = (ka_array_model){0};
        learn(kinds[i], kinds[i], CHANNELS, 2000, i, 0);
        assert_int_equal(setup.array.design_count, 1);
        assert_int_equal(setup.array.designs[0].terms, terms[i]);
        assert_near(median_fwhm(0, 1, 0), 4, 0.12);
        assert_near(measure(0, 0).value[KA_TAIL_FRACTION], kinds[i].tail, 0.03);
        assert_ptr_equal(measure(0, 0).neighbours[0], kinds[i].chromium ? ka_line_find("CrKBeta") : NULL);
    }
}

TEST(two_designs_may_share_a_chip)
{
    learn((pixel){.fwhm_ev = 4}, (pixel){4, .tail = 0.2}, CHANNELS, 2000, 5, 0);
    assert_int_equal(setup.array.design_count, 2);
    assert_near(median_fwhm(0, 2, 0), 4, 0.15);
    assert_near(median_fwhm(1, 2, 0), 4, 0.15);
    assert_near(measure(0, 0).value[KA_TAIL_FRACTION], 0, 0);
}

TEST(the_arrays_curvature_corrects_the_slope)
{
    const pixel stretched = {3, .stretch = 0.02};
    learn(stretched, stretched, CHANNELS, 4000, 6, 0.01);
    assert_near(setup.array.designs[0].priors[KA_SCALE].value, 2, 0.4);
    assert_near(median_fwhm(0, 1, 0.01), 3, 0.07);
}

TEST(a_channel_overrules_the_array_and_a_lone_one_decides_alone)
{
    learn((pixel){.fwhm_ev = 3}, (pixel){.fwhm_ev = 3}, CHANNELS, 500, 7, 0);
    draw((pixel){3, .tail = 0.2}, 10000, 1, &(ka_conditions){0}, counts[0]);
    assert_near(measure(0, 0).value[KA_TAIL_FRACTION], 0.2, 0.03);
    setup.array = (ka_array_model){0};
    assert_near(measure(0, 0).fit.value[KA_FWHM], 3, 0.3);

    setup.spec.auto_terms = KA_AUTO_HIGH_TAIL;
    assert_non_null(strstr(measure(0, 0).hint, "--tail=off"));
    setup.spec.auto_terms = KA_AUTO_ALL;
    setup.spec.auto_model = false;
    assert_non_null(strstr(measure(0, 0).hint, "try --tail"));
    assert_near(measure(0, 0).value[KA_TAIL_FRACTION], 0, 0);
}

TEST(arrays_with_no_tail_get_none_and_the_plain_fit)
{
    int tailed = 0;
    for (uint64_t seed = 100; seed < 300; seed++) {
        setup.array = (ka_array_model){0};
        learn((pixel){.fwhm_ev = 3}, (pixel){.fwhm_ev = 3.5}, seed % 2 ? 24 : 1, seed % 3 ? 200 : 1500, seed,
              0);
        tailed += setup.array.designs[0].terms || setup.array.design_count > 1 || setup.array.rejected;
    }
    assert_in_range(tailed, 0, 1);
    ka_result plain;
    ka_fit(fitter, setup.shape, &(ka_histogram){5860, 0.25, BINS, counts[0]}, NULL, NULL, &plain);
    assert_near(measure(0, 0).fit.value[KA_FWHM], plain.value[KA_FWHM], 0);
}

TEST(a_term_near_the_threshold_does_not_flicker)
{
    const pixel faint = {3, .tail = 0.025};
    int changes[2] = {0};
    for (int remembers = 0; remembers < 2; remembers++) {
        unsigned last = 0;
        for (uint64_t seed = 400; seed < 440; seed++) {
            if (!remembers)
                setup.array = (ka_array_model){0};
            learn(faint, faint, 24, 1000, seed, 0);
            changes[remembers] += setup.array.designs[0].terms != last;
            last = setup.array.designs[0].terms;
        }
    }
    assert_true(2 * changes[1] < changes[0]);
}

TEST(a_shape_that_no_model_has_makes_every_fit_poor)
{
    const pixel stem = {3, .satellite = 0.15};
    learn(stem, stem, CHANNELS, 1000, 8, 0);
    assert_int_equal(measure(0, 0).fit.status, KA_POOR_FIT);
    assert_non_null(strstr(measure(0, 0).hint, "the array as a whole rejects"));
}

TEST(a_broad_line_asks_for_a_wider_range)
{
    ka_conditions conditions = {0};
    ka_measurement measurement;
    for (int i = 0; i < 2; i++) {
        conditions.widened = i;
        draw((pixel){.fwhm_ev = 40}, 2000, 9, &conditions, counts[0]);
        ka_measure(&setup, fitter, &conditions, counts[0], &measurement);
        assert_true(measurement.wants_wide);
    }
    assert_int_equal(measurement.fit.status, KA_OK);
    assert_near(measurement.fit.value[KA_FWHM], 40, 2.5);
}

TEST(the_error_of_a_held_slope_is_what_a_wrong_one_does)
{
    const double truth[KA_PARAMETER_COUNT] = {3, 5898.8, 1e9, 1, 0, 1, 0, 10};
    assert_true(ka_model(fitter, setup.shape, &setup.bins, truth, counts[0]));
    setup.bins.bin_width_ev *= 1.01;
    setup.spec.auto_model = false;
    ka_result result = measure(0, 0.01).fit;
    assert_near((result.value[KA_FWHM] - 3) / result.error[KA_FWHM], 1, 0.15);
    assert_near(result.fwhm_hi_ev - result.fwhm_lo_ev, 2 * result.error[KA_FWHM], 1e-4);
    assert_int_equal(measure(0, NAN).fit.status, KA_UNCALIBRATED);
}

#define MODEL_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        MODEL_TEST(each_term_is_found_and_the_core_reads_true),
        MODEL_TEST(two_designs_may_share_a_chip),
        MODEL_TEST(the_arrays_curvature_corrects_the_slope),
        MODEL_TEST(a_channel_overrules_the_array_and_a_lone_one_decides_alone),
        MODEL_TEST(arrays_with_no_tail_get_none_and_the_plain_fit),
        MODEL_TEST(a_term_near_the_threshold_does_not_flicker),
        MODEL_TEST(a_shape_that_no_model_has_makes_every_fit_poor),
        MODEL_TEST(a_broad_line_asks_for_a_wider_range),
        MODEL_TEST(the_error_of_a_held_slope_is_what_a_wrong_one_does),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
