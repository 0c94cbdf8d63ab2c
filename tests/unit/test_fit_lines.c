/* Line names, the user's own lines, and the random generator. */
#include "fit_rig.h"

TEST(names_are_matched_as_people_type_them)
{
    static const char *const names[][2] = {
        {"MnKAlpha", "MnKAlpha"},     {"mnka", "MnKAlpha"},           {"Mn Kα", "MnKAlpha"},
        {" Mn K-alpha ", "MnKAlpha"}, {"MN_KA", "MnKAlpha"},          {"Mn Kβ", "MnKBeta"},
        {"alka", "AlKAlpha"},         {"gd97", "Gd153-97"},           {"153Gd 103 keV", "Gd153-103"},
        {"Am241", "Am241-60"},        {"241Am 59.5 keV", "Am241-60"}, {"Au Lβ1", "AuLBeta1"}};
    for (size_t i = 0; i < COUNT(names); i++) {
        assert_non_null(ka_line_find(names[i][0]));
        assert_string_equal(ka_line_find(names[i][0])->name, names[i][1]);
    }
    char long_name[200] = "";
    memset(long_name, 'a', sizeof long_name - 1);
    const char *const unknown[] = {"", "Mn", "MnKAlpha1", "Gd153", "SnKAlpha", "\xce", long_name, NULL};
    for (size_t i = 0; i < COUNT(unknown); i++)
        assert_null(ka_line_find(unknown[i]));
}

TEST(every_built_in_line_fits_in_its_own_bins)
{
    const ka_line *line;
    for (size_t i = 0; (line = ka_line_at(i)); i++) {
        ka_line own;
        assert_ptr_equal(ka_line_find(line->name), line);
        assert_null(ka_line_define(&own, "own", line->components, line->component_count));
        assert_near(own.peak_ev, line->peak_ev, 0.01);
        ka_shape *shape = ka_shape_new(line);
        ka_histogram bins = usual_bins(shape);
        double fwhm_ev = line->peak_ev / 2000;
        draw_photons(shape, &bins, 20000, fwhm_ev, 0);
        ka_result result = fit(shape, bins, (ka_fit_options){0});
        assert_int_equal(result.status, KA_OK);
        assert_near(result.value[KA_FWHM], fwhm_ev, 4 * result.error[KA_FWHM]);
        assert_between(result.counts, 18000, 20000);
        ka_shape_destroy(shape);
    }
}

TEST(estimated_shapes_are_told_from_measured_ones)
{
    ka_line copy = *ka_line_find("GeKAlpha");
    assert_true(ka_line_is_approximate(&copy));
    assert_false(ka_line_is_approximate(ka_line_find("ScKAlpha")));
    assert_null(ka_line_define(&copy, "GeKAlpha", copy.components, copy.component_count));
    assert_false(ka_line_is_approximate(&copy));
}

TEST(a_plain_gaussian_fits_at_any_energy)
{
    static const double energies_ev[] = {1e-3, 0.8, 277, 5900, 5.5e6, 1e11};
    for (size_t i = 0; i < COUNT(energies_ev); i++) {
        ka_line line;
        assert_null(ka_line_define(&line, "plain", &(ka_lorentzian){energies_ev[i], 0, 7}, 1));
        assert_near(line.components[0].area, 1, 0);
        ka_shape *shape = ka_shape_new(&line);
        ka_histogram bins = usual_bins(shape);
        draw_photons(shape, &bins, 5000, energies_ev[i] / 1000, 0);
        ka_result result = fit(shape, bins, (ka_fit_options){0});
        assert_int_equal(result.status, KA_OK);
        assert_near(result.value[KA_FWHM] / energies_ev[i], 1e-3, 4e-5);
        assert_near(result.error[KA_FWHM] / result.value[KA_FWHM], 1 / sqrt(2 * 5000), 0.001);
        ka_shape_destroy(shape);
    }
}

TEST(impossible_lines_are_refused)
{
    static const ka_lorentzian wrong[] = {{0, 1, 1},    {-5, 1, 1},        {NAN, 1, 1},   {INFINITY, 1, 1},
                                          {100, -1, 1}, {100, NAN, 1},     {100, 1e3, 1}, {100, 1, 0},
                                          {100, 1, -1}, {100, 1, INFINITY}};
    const ka_lorentzian good = {100, 1, 1};
    ka_line line = *ka_line_at(0);
    for (size_t i = 0; i < COUNT(wrong); i++)
        assert_non_null(ka_line_define(&line, "x", &wrong[i], 1));
    assert_non_null(ka_line_define(&line, "x", &good, 0));
    assert_non_null(ka_line_define(&line, "x", &good, KA_MAX_COMPONENTS + 1));
    assert_non_null(ka_line_define(&line, "", &good, 1));
    assert_non_null(ka_line_define(&line, "a\nb", &good, 1));
    assert_non_null(ka_line_define(&line, "a name of more than thirty-one bytes", &good, 1));
    assert_string_equal(line.name, ka_line_at(0)->name);
    line.components[0].center_ev = NAN;
    assert_null(ka_shape_new(&line));
}

TEST(poisson_deviates_have_their_moments)
{
    enum { DRAWS = 50000 };
    static const double means[] = {0.03, 1, 9.9, 10, 250, 1e7, 1e12};
    for (size_t i = 0; i < COUNT(means); i++) {
        double mean = means[i], first = 0, second = 0, third = 0;
        for (int draw = 0; draw < DRAWS; draw++) {
            double z = (ka_random_poisson(&rig.random, mean) - mean) / sqrt(mean);
            first += z / DRAWS;
            second += z * z / DRAWS;
            third += z * z * z / DRAWS;
        }
        assert_near(first, 0, 4 / sqrt(DRAWS));
        assert_near(second, 1, 4 * sqrt((2 + 1 / mean) / DRAWS));
        assert_near(third, 1 / sqrt(mean), 4 * sqrt((15 + 25 / mean + 1 / (mean * mean)) / DRAWS));
    }
    assert_near(ka_random_poisson(&rig.random, NAN) + ka_random_poisson(&rig.random, -1), 0, 0);
}

TEST(neighbouring_streams_are_independent)
{
    double product = 0, lost = 0;
    for (uint64_t stream = 0; stream < 10000; stream++) {
        ka_random a = ka_random_seed(1, stream), b = ka_random_seed(1, stream + 1);
        product += ka_random_normal(&a) * ka_random_normal(&b) / 10000;
        lost += ka_random_exponential(&a) / 10000;
    }
    assert_near(product, 0, 0.04);
    assert_near(lost, 1, 0.04);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(names_are_matched_as_people_type_them),
        RIG_TEST(every_built_in_line_fits_in_its_own_bins),
        RIG_TEST(estimated_shapes_are_told_from_measured_ones),
        RIG_TEST(a_plain_gaussian_fits_at_any_energy),
        RIG_TEST(impossible_lines_are_refused),
        RIG_TEST(poisson_deviates_have_their_moments),
        RIG_TEST(neighbouring_streams_are_independent),
    };
    return cmocka_run_group_tests(tests, rig_open, rig_close);
}
