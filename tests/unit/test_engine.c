/* The whole engine in simulated time, one scenario for each test. */
#include "unit.h"

#include "engine_run.h"

static const pace live = {1, "1", 2, .eagerness = 1}, burst = {2, "1", 2, .eagerness = 0};

static run start(pace how, const char *window, size_t channels, pixel each)
{
    run self = {rig_new(how, window), ka_random_seed(5899, 0), .count = channels};
    for (size_t i = 0; i < channels; i++)
        self.pixels[i] = each;
    return self;
}

static const ka_result *result_of(const run *self, uint32_t channel)
{
    return &rig_channel(self->rig, channel)->latest->measurement.fit;
}

static void assert_true_width(const ka_result *result, double fwhm_ev)
{
    assert_int_equal(result->status, KA_OK);
    assert_near(result->value[KA_FWHM], fwhm_ev, 3 * result->error[KA_FWHM]);
}

/* A channel's result in the step that closed last but so many. */
static const ka_step_result *closed_result(const run *self, size_t back, uint32_t channel)
{
    assert_true(back < self->rig->closed.count);
    return &self->rig->closed.items[self->rig->closed.count - 1 - back].results[1 + channel];
}

TEST(a_burst_of_several_logs_waits_for_its_learning_and_loses_nothing)
{
    run self = start(burst, "1h", 1, (pixel){100, 2.5, 1, .wander = 4e-4});
    rig_mark(self.rig, "long", T0);
    run_for(&self, 500);
    double in_range = 0.88 * 0.98 * (double)self.sent;
    rig_settle(self.rig);
    assert_true(self.rig->waits > 0);
    assert_true_width(result_of(&self, 0), 2.5);
    assert_near(result_of(&self, 0)->counts, in_range, 0.01 * in_range);
    rig_mark(self.rig, "next", run_time_ns(&self));
    run_for(&self, 3);
    rig_settle(self.rig);
    assert_near(closed_result(&self, 0, 0)->counts, in_range, 0.01 * in_range);
    assert_near(closed_result(&self, 0, 0)->fwhm_ev, 2.5, 0.1);
    rig_destroy(self.rig);
}

TEST(pulses_that_come_within_one_second_are_seen_before_they_leave_the_log)
{
    run self = start(burst, "600", 1, (pixel){1e5, 2.5, .gain = 1});
    run_for(&self, 0.5);
    rig_catch_up(self.rig);
    const ka_pulses *pulses = rig_channel(self.rig, 0)->pulses;
    assert_true(pulses->seen > ka_pulse_log_first(&pulses->log));
    rig_settle(self.rig);
    assert_true_width(result_of(&self, 0), 2.5);
    assert_true(result_of(&self, 0)->counts > 0.85 * (double)self.sent);
    rig_destroy(self.rig);
}

TEST(an_unmarked_gain_step_is_one_alert_which_clears_by_the_events_time)
{
    run self = start(burst, "600", 2, (pixel){10, 2.5, .gain = 1});
    run_for(&self, 200);
    self.pixels[1].gain = 1.01;
    run_for(&self, 60);
    rig_settle(self.rig);
    assert_int_equal(count_lines(&self.rig->alert_log, "raised"), 1);
    assert_int_equal(count_lines(&self.rig->alert_log, "the gain of channel 1 has stepped"), 1);
    run_for(&self, 600);
    rig_settle(self.rig);
    assert_int_equal(count_lines(&self.rig->alert_log, "cleared"), 1);
    assert_int_equal(self.rig->rows, 2 * (860 / 5 - 1));
    rig_destroy(self.rig);
}

TEST(pulses_whose_gain_is_in_doubt_are_left_out_of_the_result)
{
    run self = start((pace){1, "0.001", 2, .eagerness = 1}, "600", 1, (pixel){400, 2.5, .gain = 1});
    run_for(&self, 5.01);
    rig_settle(self.rig);
    double counts = result_of(&self, 0)->counts;
    self.pixels[0].gain = 1.002;
    run_for(&self, 0.9); /* short of the next round */
    rig_settle(self.rig);
    assert_true_width(result_of(&self, 0), 2.5);
    assert_near(result_of(&self, 0)->counts, counts, 20);
    rig_destroy(self.rig);
}

TEST(a_pause_shows_a_first_number_early_and_teaches_nothing)
{
    run self = start(live, "600", 1, (pixel){1000, 2.5, .gain = 1});
    run_for(&self, 0.5);
    rig_settle(self.rig);
    assert_true_width(result_of(&self, 0), 2.5);
    run_for(&self, 0.01);
    rig_catch_up(self.rig);
    assert_int_equal(rig_channel(self.rig, 0)->pulses->calibration.state, KA_CALIBRATION_NONE);
    rig_destroy(self.rig);
}

TEST(a_step_waits_for_a_quiet_channel_only_so_long)
{
    run self = start(live, "600", 2, (pixel){50, .fwhm_ev = 2.5});
    rig_mark(self.rig, "A", T0);
    run_for(&self, 20);
    rig_mark(self.rig, "B", run_time_ns(&self));
    self.pixels[1].rate_hz = 0;
    run_for(&self, 9);
    rig_settle(self.rig);
    assert_int_equal(self.rig->closed.count, 0);
    run_for(&self, 2);
    rig_settle(self.rig);
    assert_near(closed_result(&self, 0, 1)->counts, 860, 100);
    rig_destroy(self.rig);
}

TEST(marks_that_all_come_afterwards_find_each_gains_own_calibration)
{
    const double gains[] = {1, 1.1, 0.95, 1.02}, widths_ev[] = {2.5, 4, 3, 5};
    run self = start(burst, "60", 1, (pixel){30, 2.5, .gain = 1});
    for (size_t step = 0; step < 4; step++) {
        self.pixels[0] = (pixel){30, widths_ev[step], .gain = gains[step]};
        run_for(&self, 100);
    }
    for (int64_t step = 0; step < 5; step++)
        rig_mark(self.rig, "bias", T0 + step * 100 * SECOND);
    run_for(&self, 2);
    rig_settle(self.rig);
    for (size_t step = 0; step < 4; step++) {
        const ka_step_result *result = closed_result(&self, 3 - step, 0);
        assert_near(result->fwhm_ev, widths_ev[step], 3 * result->fwhm_err_ev);
        assert_near(result->counts, 2590, 160);
    }
    rig_destroy(self.rig);
}

TEST(a_change_of_line_closes_the_ended_step_and_files_no_row_under_the_wrong_name)
{
    run self = start(burst, "600", 2, (pixel){50, .fwhm_ev = 2.5});
    rig_mark(self.rig, "A", T0);
    run_for(&self, 22);
    rig_mark(self.rig, "B", run_time_ns(&self) - SECOND / 10);
    self.pixels[1].rate_hz = 0;
    rig_configure(self.rig, "{\"line\": \"MnKBeta\"}");
    run_for(&self, 100);
    rig_settle(self.rig);
    assert_string_equal(self.rig->closed.items->line, "MnKAlpha");
    assert_near(closed_result(&self, 0, 0)->counts, 945, 100);
    assert_true(count_lines(&self.rig->history, "MnKAlpha ") > 0 &&
                count_lines(&self.rig->history, "MnKBeta ") > 0);
    rig_destroy(self.rig);
}

TEST(a_stop_sees_every_pulse_that_has_arrived)
{
    run self = start(burst, "600", 3, (pixel){100, 2.5, .gain = 1});
    run_for(&self, 20.5);
    ka_engine_stop(self.rig->engine);
    while (!ka_engine_is_stopping(self.rig->engine))
        rig_catch_up(self.rig);
    uint64_t seen = 0;
    for (uint32_t channel = 0; channel < 3; channel++) {
        seen += rig_channel(self.rig, channel)->pulses->seen;
        assert_int_equal(result_of(&self, channel)->status, KA_OK);
    }
    assert_int_equal(seen, self.sent);
    rig_destroy(self.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_burst_of_several_logs_waits_for_its_learning_and_loses_nothing),
        cmocka_unit_test(pulses_that_come_within_one_second_are_seen_before_they_leave_the_log),
        cmocka_unit_test(an_unmarked_gain_step_is_one_alert_which_clears_by_the_events_time),
        cmocka_unit_test(pulses_whose_gain_is_in_doubt_are_left_out_of_the_result),
        cmocka_unit_test(a_pause_shows_a_first_number_early_and_teaches_nothing),
        cmocka_unit_test(a_step_waits_for_a_quiet_channel_only_so_long),
        cmocka_unit_test(marks_that_all_come_afterwards_find_each_gains_own_calibration),
        cmocka_unit_test(a_change_of_line_closes_the_ended_step_and_files_no_row_under_the_wrong_name),
        cmocka_unit_test(a_stop_sees_every_pulse_that_has_arrived)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
