/* A wrong number is worse than none. */
#include "fit_rig.h"

TEST(empty_and_spiky_histograms_have_no_line)
{
    const ka_shape *shapes[] = {rig.mn, rig.gd};
    for (size_t s = 0; s < 2; s++) {
        ka_histogram bins = usual_bins(shapes[s]);
        memset(rig.counts, 0, sizeof rig.counts);
        assert_int_equal(fit(shapes[s], bins, (ka_fit_options){0}).status, KA_NO_LINE);
        assert_int_equal(fit(shapes[s], bins, (ka_fit_options){.min_counts = 1}).status, KA_TOO_FEW_COUNTS);
        for (int trial = 0; trial < 200; trial++) {
            size_t at = (size_t)trial * 37 % (bins.bins - 1);
            for (size_t i = 0; i < bins.bins; i++)
                rig.counts[i] = ka_random_poisson(&rig.random, trial % 3);
            rig.counts[at] += 100 * pow(10, trial % 5);
            rig.counts[at + 1] += trial % 2 * 80;
            assert_int_equal(fit(shapes[s], bins, (ka_fit_options){0}).status, KA_NO_LINE);
        }
    }
}

TEST(a_continuum_is_no_line)
{
    int passed = 0;
    for (int trial = 0; trial < 1600; trial++) {
        double level = pow(10, 2 + trial / 4 % 4) / MN_BINS;
        for (size_t i = 0; i < MN_BINS; i++) {
            double u = ((double)i + 0.5) / MN_BINS;
            const double shapes[] = {1, 2 * u, 1.5 - u, 5 * exp(-5 * u)};
            rig.counts[i] = ka_random_poisson(&rig.random, level * shapes[trial % 4]);
        }
        ka_fit_options options = {.tail = trial % 7 == 0, .sloped_background = trial % 3 == 0};
        ka_result result = fit(rig.mn, usual_bins(rig.mn), options);
        passed += ka_result_has_fit(&result);
    }
    assert_between(passed, 0, 1);
}

TEST(a_line_is_found_anywhere_inside_and_never_misplaced)
{
    const ka_histogram bins = usual_bins(rig.mn);
    for (int trial = 0; trial < 1200; trial++) {
        double peak_ev = 5840 + 0.1 * trial;
        draw_bins(rig.mn, &bins, (double[]){2.5, peak_ev, trial % 2 ? 400 : 20000, trial % 3, 0, 1, 0, 0});
        ka_result result = fit_mn();
        if (peak_ev > 5868 && peak_ev < 5924)
            assert_true(ka_result_has_fit(&result));
        if (peak_ev < 5861 || peak_ev > 5929)
            assert_int_not_equal(result.status, KA_OK);
        if (result.status == KA_OK)
            assert_near(result.value[KA_PEAK], peak_ev, 5 * result.error[KA_PEAK]);
    }
}

TEST(a_line_at_the_edge_says_so)
{
    const ka_histogram bins = usual_bins(rig.mn);
    draw_photons(rig.mn, &bins, 10000, 2.5, 30);
    ka_result result = fit_mn();
    assert_int_equal(result.status, KA_POOR_FIT);
    assert_hint(&result, "edge");
    draw_photons(rig.mn, &bins, 10000, 2.5, 37); /* only K-alpha 2 is in the range */
    result = fit_mn();
    assert_int_equal(result.status, KA_NO_LINE);
    assert_hint(&result, "outside");
}

TEST(another_line_at_an_end_of_the_range_is_pointed_out)
{
    const ka_histogram bins = usual_bins(rig.mn);
    const struct {
        const char *line, *hint;
        double shift_ev;
    } cases[] = {{"CrKBeta", "high end", 0}, {"MnKAlpha", "low end", -41}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        draw_photons(rig.mn, &bins, 10000, 3, 0);
        for (int photon = 0; photon < 6000; photon++) {
            double energy_ev = ka_line_draw(ka_line_find(cases[i].line), 3, &rig.random) + cases[i].shift_ev;
            double bin = (energy_ev - bins.low_ev) / bins.bin_width_ev;
            if (bin >= 0 && bin < MN_BINS)
                rig.counts[(size_t)bin]++;
        }
        ka_result result = fit_mn();
        assert_int_equal(result.status, KA_POOR_FIT);
        assert_hint(&result, cases[i].hint);
    }
}

TEST(a_weak_line_is_found_on_a_strong_background)
{
    const ka_histogram bins = usual_bins(rig.mn);
    for (int trial = 0; trial < 100; trial++) {
        draw_bins(rig.mn, &bins, (double[]){3, 5880 + 0.4 * trial, 3000, 1500, 0, 1, 0, 0});
        assert_near(fit_mn().value[KA_PEAK], 5880 + 0.4 * trial, 1);
    }
}

TEST(a_wrong_shape_is_not_ok)
{
    const ka_histogram bins = usual_bins(rig.mn);
    draw_bins(rig.mn, &bins, (double[]){3, 5899, 30000, 0, 0, 1, 0.2, 10});
    ka_result result = fit_mn();
    assert_int_equal(result.status, KA_POOR_FIT);
    assert_hint(&result, "tail");
    assert_int_equal(fit(rig.mn, bins, (ka_fit_options){.tail = true}).status, KA_OK);

    draw_bins(rig.mn, &bins, (double[]){3, 5899, 30000, 0, 0, 0.85, 0, 0});
    assert_int_equal(fit_mn().status, KA_POOR_FIT);

    for (int trial = 0; trial < 50; trial++) { /* one narrow Gaussian, with no doublet */
        draw_photons(rig.gd, &bins, 300, 1.5, 5899 - 97431);
        assert_int_not_equal(fit_mn().status, KA_OK);
    }
}

static void assert_refused(const ka_shape *shape, ka_histogram bins, ka_fit_options options, const char *word)
{
    ka_result result = fit(shape, bins, options);
    assert_int_equal(result.status, KA_NOT_CONVERGED);
    assert_hint(&result, word);
}

TEST(impossible_input_is_named)
{
    const ka_histogram bins = usual_bins(rig.mn);
    const ka_fit_options plain = {0};
    static const double wrong[] = {NAN, INFINITY, -INFINITY, -1, 1e300};
    for (size_t i = 0; i < COUNT(wrong); i++) {
        draw_photons(rig.mn, &bins, 1000, 2.5, 0);
        assert_refused(rig.mn, (ka_histogram){5860, wrong[i], MN_BINS, rig.counts}, plain, "bin width");
        assert_refused(rig.mn, bins, (ka_fit_options){.held[KA_FWHM] = true, .held_value[KA_FWHM] = wrong[i]},
                       "held");
        rig.counts[MN_BINS - 1 - i] = wrong[i];
        assert_refused(rig.mn, bins, plain, "count");
    }
    draw_photons(rig.mn, &bins, 1000, 2.5, 0);
    assert_refused(rig.mn, (ka_histogram){5860, 1, 0, rig.counts}, plain, "bins");
    assert_refused(rig.mn, (ka_histogram){5860, 1, KA_MAX_BINS + 1, rig.counts}, plain, "bins");
    assert_refused(rig.mn, (ka_histogram){5898, 0.25, 4, rig.counts + 152}, plain, "too few bins");
    assert_refused(rig.mn, bins, (ka_fit_options){.method = KA_METHOD_COUNT}, "method");
    assert_refused(rig.gd, usual_bins(rig.gd), (ka_fit_options){.free_scale = true}, "scale");
    assert_int_equal(fit_mn().status, KA_OK);
}

static double log_uniform(double low, double high)
{
    return low * pow(high / low, ka_random_uniform(&rig.random));
}

static bool chance(double probability)
{
    return ka_random_uniform(&rig.random) < probability;
}

TEST(any_request_gives_sound_numbers_or_none)
{
    int fitted = 0;
    for (int trial = 0; trial < 3000; trial++) {
        const ka_shape *shape = trial % 2 ? rig.mn : rig.gd;
        double peak_ev = ka_shape_line(shape)->peak_ev,
               span_ev = peak_ev * log_uniform(1e-3, trial % 8 ? 0.1 : 10);
        size_t count = (size_t)log_uniform(1, 600);
        const ka_histogram bins = {peak_ev - span_ev * ka_random_uniform(&rig.random),
                                   span_ev / (double)count, count, rig.counts};
        double truth[] = {fmin(span_ev * log_uniform(1e-3, 0.3), peak_ev / 10),
                          peak_ev,
                          log_uniform(10, 1e12),
                          chance(0.5) ? 0 : log_uniform(1, 1e6) / span_ev,
                          0,
                          1,
                          chance(0.3) ? 0.3 : 0,
                          span_ev / 10};
        draw_bins(shape, &bins, truth);
        ka_fit_options options = {.method = chance(0.5) ? KA_MLE : trial / 2 % KA_METHOD_COUNT,
                                  .tail = chance(0.3),
                                  .free_scale = chance(0.2),
                                  .sloped_background = chance(0.3)};
        for (int p = 0; p < KA_PARAMETER_COUNT; p++) {
            options.held[p] = chance(0.08);
            options.held_value[p] = chance(0.7) ? truth[p] : chance(0.2) ? 0 : log_uniform(1e-30, 1e30);
        }
        ka_result result = fit(shape, bins, options);
        if (!ka_result_has_fit(&result))
            continue;
        fitted++;
        for (int p = 0; p < KA_PARAMETER_COUNT; p++)
            assert_true(isfinite(result.value[p]) && !isinf(result.error[p]));
        assert_between(result.p_value, 0, 1);
        assert_between(result.deviance, 0, 1e300);
        if (!options.held[KA_FWHM]) {
            assert_between(result.error[KA_FWHM], 1e-300, 1e300);
            assert_between(result.value[KA_FWHM], result.fwhm_lo_ev, result.fwhm_hi_ev);
        }
    }
    assert_true(fitted > 600);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(empty_and_spiky_histograms_have_no_line),
        RIG_TEST(a_continuum_is_no_line),
        RIG_TEST(a_line_is_found_anywhere_inside_and_never_misplaced),
        RIG_TEST(a_line_at_the_edge_says_so),
        RIG_TEST(another_line_at_an_end_of_the_range_is_pointed_out),
        RIG_TEST(a_weak_line_is_found_on_a_strong_background),
        RIG_TEST(a_wrong_shape_is_not_ok),
        RIG_TEST(impossible_input_is_named),
        RIG_TEST(any_request_gives_sound_numbers_or_none),
    };
    return cmocka_run_group_tests(tests, rig_open, rig_close);
}
