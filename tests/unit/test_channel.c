#include "unit.h"

#include "channel/results.h"

/* A new model of the array, or a command, makes a channel's fits void at any moment. */
TEST(a_channel_whose_line_has_moved_waits_even_if_its_fits_are_void)
{
    const ka_binning binning = {
        .slice_ns = 1000, .line_count = 1, .bins = {{.low_ev = 5860, .bin_width_ev = 0.25, .bins = 280}}};
    ka_channel *channel = ka_channel_new(0, 0, &binning);
    ka_channel_set_height(channel, &binning, KA_HEIGHT_FILTERED);
    ka_pulses *pulses = channel->pulses;
    pulses->calibration.state = KA_CALIBRATION_LEARNED;
    pulses->log.total = pulses->alarmed_at = 900;
    pulses->learned_at = 800;
    ka_channel_refit(channel, &binning);
    for (int sweep = 0; sweep < 100; sweep++)
        assert_true(ka_channel_defer(channel));
    pulses->learned_at = 900;
    assert_false(ka_channel_defer(channel));
    ka_channel_destroy(channel);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_channel_whose_line_has_moved_waits_even_if_its_fits_are_void)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
