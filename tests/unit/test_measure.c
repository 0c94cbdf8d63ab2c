#include "unit.h"

#include "measure/measure.h"
#include "measure/quantile.h"

TEST(a_poor_fit_gives_the_hint_unless_the_counts_have_a_flaw_that_explains_it)
{
    ka_conditions conditions = {.hint = "doubt"};
    assert_string_equal(ka_measure_hint(&conditions, &(ka_result){.status = KA_OK, .hint = "fit"}), "doubt");
    assert_string_equal(ka_measure_hint(&conditions, &(ka_result){.status = KA_POOR_FIT}), "doubt");
    const ka_result poor = {.status = KA_POOR_FIT, .hint = "fit"};
    assert_string_equal(ka_measure_hint(&conditions, &poor), "fit");
    conditions.hint_explains_fit = true;
    assert_string_equal(ka_measure_hint(&conditions, &poor), "doubt");
    assert_null(ka_measure_hint(&(ka_conditions){0}, &(ka_result){0}));
}

TEST(the_cut_fraction_is_of_all_pulses_and_only_for_calibrated_ones)
{
    ka_measurement measurement = {0};
    ka_conditions conditions = {.tally = {.events = 200, .cut = 50}, .from_pulses = true};
    ka_measure_again(&(ka_fit_setup){0}, &conditions, &measurement);
    assert_near(measurement.cut_fraction, 0.25, 0);
    conditions.slope_error = NAN;
    ka_measure_again(&(ka_fit_setup){0}, &conditions, &measurement);
    assert_true(isnan(measurement.cut_fraction));
}

TEST(quantiles_interpolate)
{
    double values[] = {4, 1, 2, 8}, quantiles[3];
    ka_quantiles(values, 4, (const double[]){0, 0.25, 1}, quantiles, 3);
    assert_near(quantiles[0], 1, 0);
    assert_near(quantiles[1], 1.75, 0);
    assert_near(quantiles[2], 8, 0);
    assert_near(ka_median(values, 4), 3, 0);
    assert_true(isnan(ka_median(values, 0)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_poor_fit_gives_the_hint_unless_the_counts_have_a_flaw_that_explains_it),
        cmocka_unit_test(the_cut_fraction_is_of_all_pulses_and_only_for_calibrated_ones),
        cmocka_unit_test(quantiles_interpolate)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
