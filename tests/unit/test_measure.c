#include "unit.h"

#include "calibrate/peaks.h"
#include "measure/measure.h"
#include "measure/quantile.h"

#include <string.h>

/* The hints, with a bar after each. */
static const char *hints_of(const ka_conditions *conditions, const char *line, ka_measurement measurement)
{
    static char text[sizeof measurement.hint + 1];
    ka_fit_setup setup = {0};
    ka_fit_spec_init(&setup.spec);
    setup.spec.line = *ka_line_find(line);
    ka_measure_again(&setup, conditions, &measurement);
    char *end = text;
    for (const char *hint = measurement.hint; *hint; hint += strlen(hint) + 1)
        end = stpcpy(stpcpy(end, hint), "|");
    *end = '\0';
    return text;
}

TEST(all_hints_are_given_and_the_gravest_first)
{
    const ka_measurement poor = {.fit = {.status = KA_POOR_FIT, .hint = "fit"}};
    ka_conditions conditions = {.hint = "counts"};
    assert_string_equal(hints_of(&conditions, "MnKAlpha", poor), "fit|counts|");
    conditions.hint_explains_fit = true;
    assert_string_equal(hints_of(&conditions, "MnKAlpha", poor), "counts|fit|");
    assert_string_equal(hints_of(&(ka_conditions){0}, "MnKAlpha", (ka_measurement){0}), "");

    conditions = (ka_conditions){.assumed = true, .recent = {.events = 200, .cut = 150}};
    const char *all = hints_of(&conditions, "GeKAlpha", (ka_measurement){.demanded_terms = 1});
    const char *const order[] = {"try --tail|", "75% of the recent pulses", "element is assumed",
                                 "is approximate"};
    for (size_t i = 0; i < 4; i++)
        assert_non_null(all = strstr(all, order[i]));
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

TEST(a_selected_quantile_has_its_rank_among_any_ties)
{
    enum { MOST = 200 };
    ka_random random = ka_random_seed(1, 0);
    for (int trial = 0; trial < 2000; trial++) {
        size_t count = 1 + ka_random_bits(&random) % MOST, rank = ka_random_bits(&random) % count;
        double values[MOST], levels = pow(1000, ka_random_uniform(&random));
        for (size_t i = 0; i < count; i++)
            values[i] = floor(levels * (trial % 4 ? ka_random_uniform(&random) : (double)i / MOST));
        double copy[MOST];
        memcpy(copy, values, count * sizeof *copy);
        double found = ka_quantile(copy, count, count > 1 ? (double)rank / (double)(count - 1) : 0);
        size_t under = 0, not_over = 0;
        for (size_t i = 0; i < count; i++) {
            under += values[i] < found;
            not_over += values[i] <= found;
        }
        assert_true(under <= rank && rank < not_over);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_hints_are_given_and_the_gravest_first),
        cmocka_unit_test(the_cut_fraction_is_of_all_pulses_and_only_for_calibrated_ones),
        cmocka_unit_test(quantiles_interpolate),
        cmocka_unit_test(a_selected_quantile_has_its_rank_among_any_ties)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
