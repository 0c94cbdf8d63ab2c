/* The best of several steps, held against simulation. */
#include "kalpha.h"
#include "measure/ranking.h"
#include "unit.h"

enum { TRIALS = 4000, MOST = 30 };
#define ERROR_EV 0.1

typedef struct {
    double covered, confidence, least_bias_ev, expected_bias_ev;
} outcome;

/* The first of `count` steps is truly the best, by `lead_ev`. */
static outcome try_ranking(size_t count, double lead_ev)
{
    ka_random random = ka_random_seed(5899, count);
    outcome mean = {0};
    for (int trial = 0; trial < TRIALS; trial++) {
        ka_contender steps[MOST];
        for (size_t i = 0; i < count; i++)
            steps[i] =
                (ka_contender){i, 3 - (i ? 0 : lead_ev) + ERROR_EV * ka_random_normal(&random), ERROR_EV};
        ka_ranking ranking = ka_rank(steps, count);
        double true_ev = steps->name ? 3 : 3 - lead_ev;
        for (size_t i = 0; i <= ranking.tied; i++)
            mean.covered += (steps[i].name == 0) / (double)TRIALS;
        mean.confidence += ranking.confidence / TRIALS;
        mean.least_bias_ev += (steps->fwhm_ev - true_ev) / TRIALS;
        mean.expected_bias_ev += (ranking.expected_ev - true_ev) / TRIALS;
    }
    return mean;
}

TEST(the_truly_best_is_among_the_tied_however_many_steps_there_are)
{
    assert_between(try_ranking(2, 1e-6).covered, 0.95, 1);
    assert_between(try_ranking(5, 1e-6).covered, 0.95, 0.99);
    assert_between(try_ranking(MOST, 1e-6).covered, 0.95, 0.99);
}

TEST(the_expected_width_loses_most_of_the_bias_of_the_least)
{
    outcome equal = try_ranking(MOST, 0), clear = try_ranking(MOST, 1);
    assert_between(equal.least_bias_ev, -2.1 * ERROR_EV, -1.9 * ERROR_EV);
    assert_near(equal.expected_bias_ev, 0, 0.3 * ERROR_EV);
    assert_near(clear.expected_bias_ev, 0, 0.05 * ERROR_EV);
    assert_between(clear.confidence, 0.999, 1.001);
}

TEST(the_confidence_of_two_is_the_normal_integral)
{
    ka_contender steps[] = {{0, 3.0, 0.4}, {1, 2.5, 0.3}};
    ka_ranking ranking = ka_rank(steps, 2);
    assert_int_equal(steps->name, 1);
    assert_int_equal(ranking.tied, 1);
    assert_near(ranking.confidence, 0.84134, 1e-4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_truly_best_is_among_the_tied_however_many_steps_there_are),
        cmocka_unit_test(the_expected_width_loses_most_of_the_bias_of_the_least),
        cmocka_unit_test(the_confidence_of_two_is_the_normal_integral),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
