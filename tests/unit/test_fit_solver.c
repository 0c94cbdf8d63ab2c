/* What a fit finds, and how well it says that it knows it. */
#include "fit_rig.h"

TEST(a_constant_gives_the_closed_forms)
{
    for (int trial = 0; trial < 300; trial++) {
        size_t bins = 1 + (size_t)trial % 7 * (size_t)(trial % 9);
        double n = (double)bins, sum = 0, squares = 0, occupied = 0, neyman = 0, mighell = 0;
        for (size_t i = 0; i < bins; i++) {
            double c = rig.counts[i] = ka_random_poisson(&rig.random, 0.1 * pow(1.03, trial));
            sum += c;
            squares += c * c;
            occupied += c > 0;
            neyman += 1 / fmax(c, 1);
            mighell += 1 / (c + 1);
        }
        const double closed[KA_METHOD_COUNT] = {[KA_MLE] = sum / n,
                                                [KA_ITERATIVE] = sum / n,
                                                [KA_NEYMAN] = occupied / neyman,
                                                [KA_PEARSON] = sqrt(squares / n),
                                                [KA_MIGHELL] = occupied / mighell,
                                                [KA_GAUSS_MLE] = sqrt(squares / n + 0.25) - 0.5};
        for (ka_method method = 0; method < KA_METHOD_COUNT; method++)
            assert_near(ka_fit_constant(rig.fitter, rig.counts, bins, method), closed[method],
                        1e-5 * (1 + closed[method]));
    }
}

TEST(wide_bins_bring_no_bias)
{
    const ka_histogram bins = {5860, 2, 35, rig.counts};
    draw_photons(rig.mn, &bins, 4000000, 2.5, 0);
    ka_result result = fit(rig.mn, bins, (ka_fit_options){0});
    assert_int_equal(result.status, KA_OK);
    assert_near(result.value[KA_FWHM], 2.5, 0.02);
}

TEST(the_narrowest_bins_give_the_same_answer)
{
    const ka_histogram fine = {5860, 70.0 / KA_MAX_BINS, KA_MAX_BINS, rig.counts},
                       coarse = {5860, 70.0 / 512, 512, rig.counts};
    draw_photons(rig.mn, &fine, 3000, 2.5, 0);
    ka_result first = fit(rig.mn, fine, (ka_fit_options){0});
    for (size_t i = 0; i < KA_MAX_BINS; i++)
        rig.counts[i / 32] = (i % 32 ? rig.counts[i / 32] : 0) + rig.counts[i];
    assert_int_equal(first.status, KA_OK);
    assert_near(first.value[KA_FWHM], fit(rig.mn, coarse, (ka_fit_options){0}).value[KA_FWHM], 0.02);
}

TEST(scaling_the_energies_changes_nothing_else)
{
    static const int powers[KA_PARAMETER_COUNT] = {1, 1, 0, -1, -2, 0, 0, 1};
    ka_line line = *ka_shape_line(rig.mn);
    line.peak_ev *= 1000;
    for (size_t i = 0; i < line.component_count; i++) {
        line.components[i].center_ev *= 1000;
        line.components[i].lorentz_fwhm_ev *= 1000;
    }
    ka_shape *scaled = ka_shape_new(&line);
    const ka_histogram bins = usual_bins(rig.mn), large_bins = {5860e3, 250, MN_BINS, rig.counts};
    for (int trial = 0; trial < 120; trial++) {
        ka_fit_options options = {.method = trial % KA_METHOD_COUNT,
                                  .tail = trial % 5 == 0,
                                  .free_scale = trial % 7 == 0,
                                  .sloped_background = trial % 11 == 0};
        draw_bins(rig.mn, &bins,
                  (double[]){1 + trial % 8, 5899, 2000 * pow(1.05, trial), 20, 0, 1, 0.3 * options.tail, 12});
        ka_result small = fit(rig.mn, bins, options), large = fit(scaled, large_bins, options);
        assert_true(ka_result_has_fit(&small));
        assert_int_equal(large.status, small.status);
        for (int p = 0; p < KA_PARAMETER_COUNT; p++) {
            if (isnan(small.error[p]))
                continue;
            assert_near(large.value[p] / pow(1000, powers[p]), small.value[p], 1e-4 * small.error[p]);
            assert_near(large.error[p] / pow(1000, powers[p]), small.error[p], 1e-4 * small.error[p]);
        }
        assert_near(large.fwhm_lo_ev / 1000, small.fwhm_lo_ev, 1e-5);
        assert_near(large.fwhm_hi_ev / 1000, small.fwhm_hi_ev, 1e-5);
        assert_near(large.p_value, small.p_value, 1e-5);
    }
    ka_shape_destroy(scaled);
}

TEST(errors_describe_the_scatter_of_all_eight_parameters)
{
    enum { TRIALS = 400 };
    static const double truth[] = {4, 5900, 1e5, 300, 4, 1.03, 0.25, 9};
    const ka_fit_options all = {
        .tail = true, .free_scale = true, .sloped_background = true, .skip_interval = true};
    const ka_histogram bins = usual_bins(rig.mn);
    double mean[KA_PARAMETER_COUNT] = {0}, square[KA_PARAMETER_COUNT] = {0};
    for (int trial = 0; trial < TRIALS; trial++) {
        draw_bins(rig.mn, &bins, truth);
        ka_result result = fit(rig.mn, bins, all);
        assert_int_equal(result.dof, MN_BINS - 8);
        assert_true(isnan(result.fwhm_lo_ev));
        for (int p = 0; p < KA_PARAMETER_COUNT; p++) {
            double pull = (result.value[p] - truth[p]) / result.error[p];
            mean[p] += pull / TRIALS;
            square[p] += pull * pull / TRIALS;
        }
    }
    for (int p = 0; p < KA_PARAMETER_COUNT; p++) {
        assert_near(mean[p], 0, 0.2);
        assert_near(sqrt(square[p]), 1, 0.13);
    }
}

TEST(holding_a_parameter_at_its_best_value_changes_no_other)
{
    const ka_fit_options all = {.tail = true, .free_scale = true, .sloped_background = true};
    const ka_histogram bins = usual_bins(rig.mn);
    draw_bins(rig.mn, &bins, (double[]){4, 5900, 1e5, 300, 4, 1.03, 0.25, 9});
    ka_result best = fit(rig.mn, bins, all);
    for (int held = 0; held < KA_PARAMETER_COUNT; held++) {
        /* Holding a term's parameter puts the term in the model. */
        ka_fit_options options = {.tail = held < KA_TAIL_FRACTION,
                                  .free_scale = held != KA_SCALE,
                                  .sloped_background = held != KA_BACKGROUND_SLOPE};
        options.held[held] = true;
        options.held_value[held] = best.value[held];
        ka_result result = fit(rig.mn, bins, options);
        assert_int_equal(result.dof, best.dof + 1);
        assert_true(isnan(result.error[held]));
        assert_int_equal(isnan(result.fwhm_hi_ev) != 0, held == KA_FWHM);
        for (int p = 0; p < KA_PARAMETER_COUNT; p++)
            assert_near(result.value[p], best.value[p], p == held ? 0 : 0.02 * best.error[p]);
    }
}

TEST(the_interval_ends_where_the_profile_has_risen_by_one)
{
    const ka_histogram bins = usual_bins(rig.mn);
    int at_zero = 0;
    for (int trial = 0; trial < 300; trial++) {
        draw_photons(rig.mn, &bins, trial % 3 ? 330 : 5000, trial % 2 ? 2.5 : 0.5, 0);
        ka_result best = fit_mn();
        assert_between(best.value[KA_FWHM], best.fwhm_lo_ev, best.fwhm_hi_ev);
        ka_fit_options options = {.held[KA_FWHM] = true, .held_value[KA_FWHM] = best.fwhm_hi_ev};
        assert_near(fit(rig.mn, bins, options).deviance - best.deviance, 1, 0.04);
        options.held_value[KA_FWHM] = best.fwhm_lo_ev;
        assert_between(fit(rig.mn, bins, options).deviance - best.deviance,
                       best.fwhm_lo_ev > 0 ? 0.96 : -0.04, 1.04);
        if (best.value[KA_FWHM] == 0) {
            at_zero++;
            assert_between(best.error[KA_FWHM] / best.fwhm_hi_ev, 0.25, 1.5);
        }
    }
    assert_true(at_zero > 20);
}

TEST(a_small_peak_gets_a_slightly_wider_interval)
{
    const ka_histogram bins = usual_bins(rig.mn);
    draw_photons(rig.mn, &bins, 100, 2.5, 0);
    ka_result best = fit_mn();
    ka_fit_options options = {.held[KA_FWHM] = true, .held_value[KA_FWHM] = best.fwhm_hi_ev};
    assert_near(fit(rig.mn, bins, options).deviance - best.deviance, 1.09, 0.04);
}

TEST(a_warm_start_saves_work_and_a_bad_one_does_no_harm)
{
    const ka_histogram bins = usual_bins(rig.mn);
    draw_photons(rig.mn, &bins, 10000, 2.5, 0);
    const ka_result cold = fit_mn();
    ka_result warm = cold;
    ka_fit(rig.fitter, rig.mn, &bins, NULL, &warm, &warm);
    assert_true(warm.iterations < cold.iterations);
    assert_near(warm.value[KA_FWHM], cold.value[KA_FWHM], 0.002);
    static const double wrong[] = {0, 5887.7, 1e300, -1e300, NAN, INFINITY};
    for (size_t i = 0; i < COUNT(wrong) * KA_PARAMETER_COUNT; i++) {
        ka_result start = cold;
        start.value[i % KA_PARAMETER_COUNT] = wrong[i / KA_PARAMETER_COUNT];
        assert_int_equal(ka_fit(rig.fitter, rig.mn, &bins, NULL, &start, &warm), KA_OK);
        assert_near(warm.value[KA_FWHM], cold.value[KA_FWHM], 0.002);
    }
}

TEST(after_a_few_more_photons_one_evaluation_reaches_the_same_minimum)
{
    const ka_histogram bins = usual_bins(rig.mn);
    const ka_fit_options options = {.skip_interval = true};
    enum { TRIALS = 150 };
    int evaluations = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        double fwhm_ev = 2 + trial % 5, earlier[MN_BINS];
        draw_photons(rig.mn, &bins, 10000, fwhm_ev, 0);
        memcpy(earlier, rig.counts, sizeof earlier);
        ka_result warm = fit(rig.mn, bins, options);
        draw_photons(rig.mn, &bins, 100, fwhm_ev, 0);
        for (size_t i = 0; i < MN_BINS; i++)
            rig.counts[i] += earlier[i];
        const ka_result cold = fit(rig.mn, bins, options);
        ka_fit(rig.fitter, rig.mn, &bins, &options, &warm, &warm);
        evaluations += warm.iterations;
        assert_near(warm.value[KA_FWHM], cold.value[KA_FWHM], 0.002);
        assert_near(warm.error[KA_FWHM] / cold.error[KA_FWHM], 1, 0.02);
        assert_near(warm.deviance, cold.deviance, 0.01);
    }
    assert_true(evaluations < 1.1 * TRIALS);
}

TEST(a_fit_does_not_depend_on_the_fits_before_it)
{
    ka_fitter *fresh = NULL;
    for (int trial = 0; trial < 60; trial++) {
        const ka_histogram bins = {5860, 0.25, MN_BINS - (size_t)(trial / 20), rig.counts};
        const ka_fit_options options = {
            .method = trial % KA_METHOD_COUNT, .tail = trial % 5 == 0, .sloped_background = trial % 4 == 0};
        draw_bins(rig.mn, &bins, (double[]){3, 5899, 5000, 30, 0, 1, 0.1, 10});
        ka_result used = fit(rig.mn, bins, options), first;
        fresh = ka_fitter_new(bins.bins);
        ka_fit(fresh, rig.mn, &bins, &options, NULL, &first);
        assert_memory_equal(first.value, used.value, offsetof(ka_result, dof) - offsetof(ka_result, value));
        ka_fitter_destroy(fresh);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_constant_gives_the_closed_forms),
        RIG_TEST(wide_bins_bring_no_bias),
        RIG_TEST(the_narrowest_bins_give_the_same_answer),
        RIG_TEST(scaling_the_energies_changes_nothing_else),
        RIG_TEST(errors_describe_the_scatter_of_all_eight_parameters),
        RIG_TEST(holding_a_parameter_at_its_best_value_changes_no_other),
        RIG_TEST(the_interval_ends_where_the_profile_has_risen_by_one),
        RIG_TEST(a_small_peak_gets_a_slightly_wider_interval),
        RIG_TEST(a_warm_start_saves_work_and_a_bad_one_does_no_harm),
        RIG_TEST(after_a_few_more_photons_one_evaluation_reaches_the_same_minimum),
        RIG_TEST(a_fit_does_not_depend_on_the_fits_before_it),
    };
    return cmocka_run_group_tests(tests, rig_open, rig_close);
}
