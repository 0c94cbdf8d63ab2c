#include "trend_trial.h"
#include "unit.h"

static trial *t;
static trial_spectrum good, bad, other;

static int set_up(void **state __attribute__((unused)))
{
    t = trial_new(ka_line_find("MnKAlpha"), 5899);
    trial_tabulate(t, (trial_line){.fwhm_ev = 2.5}, &good);
    trial_tabulate(t, (trial_line){.fwhm_ev = 3.5}, &bad);
    return 0;
}

static int tear_down(void **state __attribute__((unused)))
{
    trial_destroy(t);
    return 0;
}

/* The short form of bench_trend, whose figures are 95% and under 0.001 an hour. */
TEST(a_step_is_found_in_time_and_steady_channels_are_quiet)
{
    int in_time = 0, false_alerts = 0;
    for (int channel = 0; channel < 150; channel++) {
        trial_restart(t);
        false_alerts += trial_run(t, &good, 10, 4 * 3600);
        in_time += trial_step(t, &good, &bad, 10, 300) <= 300;
    }
    assert_in_range(in_time, 134, 150);
    assert_in_range(false_alerts, 0, 3);
}

TEST(the_alert_stays_until_the_channel_recovers)
{
    trial_run(t, &good, 10, 3600);
    assert_near(ka_trend_get(t->trend).reference_fwhm_ev, 2.5, 0.15);
    assert_int_equal(trial_run(t, &bad, 10, 12 * 3600), 1);
    ka_trend_verdict verdict = ka_trend_get(t->trend);
    assert_true(verdict.degraded);
    assert_near(verdict.reference_fwhm_ev, 2.5, 0.15);
    assert_near(verdict.recent_fwhm_ev, 3.5, 0.6);
    assert_int_equal(trial_run(t, &good, 10, 900), 0);
    assert_false(ka_trend_get(t->trend).degraded);
    assert_between(trial_step(t, &good, &bad, 10, 900), 0, 900);
}

TEST(other_resolutions_rates_and_slices)
{
    static const struct {
        double from_ev, to_ev, rate_hz, slice_s, within_s;
    } cases[] = {{5, 7, 10, 10, 400},     {10, 14, 10, 10, 400},    {1.5, 2.2, 10, 10, 1200},
                 {2.5, 3.5, 1, 10, 5000}, {2.5, 3.5, 1000, 10, 30}, {2.5, 5, 10, 10, 160},
                 {2.5, 25, 10, 10, 300},  {2.5, 3.5, 10, 1, 500},   {2.5, 3.5, 10, 60, 600}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        trial_tabulate(t, (trial_line){.fwhm_ev = cases[i].from_ev}, &good);
        trial_tabulate(t, (trial_line){.fwhm_ev = cases[i].to_ev}, &bad);
        t->slice_s = cases[i].slice_s;
        for (int channel = 0; channel < 4; channel++) {
            trial_restart(t);
            assert_int_equal(trial_run(t, &good, cases[i].rate_hz, 1e5 / cases[i].rate_hz), 0);
            double delay_s = trial_step(t, &good, &bad, cases[i].rate_hz, 1e4);
            if (delay_s > cases[i].within_s)
                fail_msg("case %zu took %g s", i, delay_s);
            assert_int_equal(trial_run(t, &bad, cases[i].rate_hz, 1200), 0);
            assert_true(ka_trend_get(t->trend).degraded);
        }
    }
}

TEST(a_gaussian_line_is_watched_too)
{
    ka_line line;
    assert_null(ka_line_define(&line, "gamma", &(ka_lorentzian){97431, 0, 1}, 1));
    line.low_ev = 97431 - 350, line.high_ev = 97431 + 350;
    trial_destroy(t);
    t = trial_new(&line, 1);
    trial_tabulate(t, (trial_line){.fwhm_ev = 60, .background_share = 0.02}, &good);
    trial_tabulate(t, (trial_line){.fwhm_ev = 85, .background_share = 0.02}, &bad);
    assert_int_equal(trial_run(t, &good, 5, 100 * 3600), 0);
    assert_between(trial_step(t, &good, &bad, 5, 300), 0, 300);
}

TEST(a_wrong_model_and_a_changing_rate_raise_nothing)
{
    trial_tabulate(t, (trial_line){.fwhm_ev = 2.5, .tail_fraction = 0.25}, &good);
    trial_tabulate(t, (trial_line){.fwhm_ev = 3.5, .tail_fraction = 0.25}, &bad);
    for (int tail = 0; tail < 2; tail++) {
        t->options.tail = tail;
        trial_restart(t);
        for (int round = 0; round < 3; round++)
            assert_int_equal(trial_run(t, &good, 1000, 1200) + trial_run(t, &good, 3, 3600) +
                                 trial_run(t, &good, 0, 600) + trial_run(t, &good, 50, 3600),
                             0);
        if (tail)
            assert_near(ka_trend_get(t->trend).reference_fwhm_ev, 2.5, 0.1);
        assert_between(trial_step(t, &good, &bad, 1000, 60), 0, 60);
    }
}

TEST(a_moving_peak_or_background_raises_nothing)
{
    static const trial_line changes[] = {{2.5, 0.3, 0, 0}, {2.5, -0.4, 0, 0}, {2.5, 0.8, 0, 0},
                                         {2.5, -1, 0, 0},  {2.5, 3, 0, 0},    {2.5, 3, 0, 0.3},
                                         {2.5, -8, 0, 0},  {2.5, 0, 0, 0}};
    for (int rate_hz = 10; rate_hz <= 1000; rate_hz *= 10) {
        trial_restart(t);
        trial_run(t, &good, rate_hz, 1e5 / rate_hz);
        for (size_t i = 0; i < sizeof changes / sizeof *changes; i++) {
            trial_tabulate(t, changes[i], &other);
            if (trial_run(t, &other, rate_hz, 900))
                fail_msg("change %zu raised an alert at %d counts/s", i, rate_hz);
        }
        assert_between(trial_step(t, &good, &bad, rate_hz, 600), 0, 600);
    }
}

TEST(a_change_too_small_to_matter_raises_nothing)
{
    trial_tabulate(t, (trial_line){.fwhm_ev = 2.7}, &other);
    assert_int_equal(trial_run(t, &good, 1000, 600) + trial_run(t, &other, 1000, 1800), 0);
}

TEST(a_slow_decline_is_found)
{
    int raised = trial_run(t, &good, 10, 6 * 3600);
    for (int hour = 1; hour <= 24; hour++) {
        trial_tabulate(t, (trial_line){.fwhm_ev = 2.5 + hour / 20.0}, &other);
        raised += trial_run(t, &other, 10, 3600);
    }
    assert_true(ka_trend_get(t->trend).degraded);
    assert_in_range(raised, 1, 4);
}

TEST(an_improvement_becomes_the_reference)
{
    trial_tabulate(t, (trial_line){.fwhm_ev = 4}, &other);
    assert_int_equal(trial_run(t, &other, 10, 24 * 3600) + trial_run(t, &good, 10, 3600), 0);
    assert_near(ka_trend_get(t->trend).reference_fwhm_ev, 2.5, 0.15);
    assert_between(trial_step(t, &good, &bad, 10, 600), 0, 600);
}

static void restart_from_checkpoint(void)
{
    double numbers[KA_TREND_NUMBERS];
    ka_trend_save(t->trend, numbers);
    trial_restart(t);
    assert_true(ka_trend_restore(t->trend, numbers));
    numbers[1] = NAN;
    assert_false(ka_trend_restore(t->trend, numbers));
}

TEST(the_past_and_the_verdict_survive_a_restart)
{
    restart_from_checkpoint();
    trial_run(t, &good, 10, 7200);
    restart_from_checkpoint();
    assert_between(trial_step(t, &good, &bad, 10, 600), 0, 600);
    restart_from_checkpoint();
    assert_true(ka_trend_get(t->trend).degraded);
    trial_run(t, &good, 10, 900);
    assert_false(ka_trend_get(t->trend).degraded);
}

TEST(a_slice_counts_once)
{
    trial_run(t, &good, 10, 3600);
    trial_expose(t, &bad, 10000);
    ka_trend_add(t->trend, t->fitter, t->shape, NULL, &t->slice, (int64_t)(t->time_s * 1e9));
    assert_false(ka_trend_get(t->trend).degraded);
    assert_true(trial_close(t));
}

TEST(a_channel_with_no_line_has_no_verdict)
{
    trial_tabulate(t, (trial_line){.fwhm_ev = 2.5, .background_share = 1}, &other);
    assert_int_equal(trial_run(t, &other, 10, 3600), 0);
    assert_near(ka_trend_get(t->trend).reference_fwhm_ev, 0, 0);
}

int main(void)
{
#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        CASE(a_step_is_found_in_time_and_steady_channels_are_quiet),
        CASE(the_alert_stays_until_the_channel_recovers),
        CASE(other_resolutions_rates_and_slices),
        CASE(a_gaussian_line_is_watched_too),
        CASE(a_wrong_model_and_a_changing_rate_raise_nothing),
        CASE(a_moving_peak_or_background_raises_nothing),
        CASE(a_change_too_small_to_matter_raises_nothing),
        CASE(a_slow_decline_is_found),
        CASE(an_improvement_becomes_the_reference),
        CASE(the_past_and_the_verdict_survive_a_restart),
        CASE(a_slice_counts_once),
        CASE(a_channel_with_no_line_has_no_verdict),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
