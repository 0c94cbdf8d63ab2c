#include "unit.h"

#include "channel/results.h"

static const ka_binning binning = {
    .slice_ns = 1000, .line_count = 1, .bins = {{.low_ev = 5860, .bin_width_ev = 0.25, .bins = 280}}};

/* A new model of the array, or a command, makes a channel's fits void at any moment; so these are. */
static ka_channel *calibrated(uint32_t learned_from, uint64_t learned_at, uint64_t total)
{
    ka_channel *channel = ka_channel_new(0, 0, &binning);
    ka_channel_set_height(channel, &binning, KA_HEIGHT_FILTERED);
    ka_pulses *pulses = channel->pulses;
    pulses->calibration = (ka_calibration){.state = KA_CALIBRATION_LEARNED, .pulses = learned_from};
    pulses->learned_at = learned_at;
    pulses->log.total = total;
    pulses->waiting = true;
    ka_channel_refit(channel, &binning);
    return channel;
}

TEST(a_channel_whose_line_has_moved_waits_for_its_calibration)
{
    ka_channel *channel = calibrated(800, 800, 900);
    assert_false(ka_channel_defer(channel));
    channel->pulses->alarmed_at = 900;
    for (int sweep = 0; sweep < 100; sweep++)
        assert_true(ka_channel_defer(channel));
    channel->pulses->learned_at = 900;
    assert_false(ka_channel_defer(channel));
    ka_channel_destroy(channel);
}

TEST(a_young_calibration_that_is_outgrown_holds_results_for_five_sweeps)
{
    ka_channel *channel = calibrated(150, 2500, 2650);
    for (int sweep = 0; sweep < 5; sweep++)
        assert_true(ka_channel_defer(channel));
    assert_false(ka_channel_defer(channel));
    ka_channel_destroy(channel);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_channel_whose_line_has_moved_waits_for_its_calibration),
        cmocka_unit_test(a_young_calibration_that_is_outgrown_holds_results_for_five_sweeps)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
