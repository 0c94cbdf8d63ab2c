/* A calibration over time: steps of the gain, restarts, the user's scale, and hostile pulses. */
#include "detector.h"
#include "unit.h"

#include <float.h>
#include <string.h>

/* One channel, run as the daemon runs it. */
static struct {
    ka_pulse pulses[KA_MAX_PULSES];
    size_t count, learned_at;
    int learnings;
    ka_calibration calibration;
    ka_gain_watch watch;
} channel;

static ka_learner *learner;
static ka_shape *manganese;

static int set_up(void **state __attribute__((unused)))
{
    learner = ka_learner_new();
    manganese = ka_shape_new(ka_line_find("MnKAlpha"));
    return !learner || !manganese;
}

static int tear_down(void **state __attribute__((unused)))
{
    ka_learner_destroy(learner);
    ka_shape_destroy(manganese);
    return 0;
}

static void learn(void)
{
    const ka_line *line = ka_shape_line(manganese);
    ka_learn_options options = {.line = line, .expected = {1, {ka_emitter_of_line(line)}}};
    ka_calibration_learn(learner, &options, channel.pulses, channel.count, &channel.calibration);
    channel.learned_at = channel.count;
    channel.learnings++;
}

static void feed(detector *d, size_t count)
{
    assert_true(channel.count + count <= KA_MAX_PULSES);
    ka_pulse *pulse = &channel.pulses[channel.count];
    for (detector_draw(d, pulse, count); count-- > 0; pulse++) {
        double energy_ev = 0;
        ka_calibration_apply(&channel.calibration, pulse, &energy_ev);
        channel.count++;
        if (ka_gain_watch_add(&channel.watch, &channel.calibration, energy_ev) ||
            channel.count >= channel.learned_at + channel.learned_at / 4 + 50)
            learn();
    }
}

/* Start a channel afresh, with a calibration from this many pulses. */
static void begin(detector *d, size_t count)
{
    memset(&channel, 0, sizeof channel);
    detector_draw(d, channel.pulses, channel.count = count);
    learn();
    assert_int_equal(channel.calibration.state, KA_CALIBRATION_LEARNED);
}

static void restart(void)
{
    channel.count = channel.learned_at = 0;
    channel.watch = (ka_gain_watch){0};
}

static ka_result assert_true_resolution(const detector *d)
{
    ka_result result = fit_pulses(&channel.calibration, manganese, channel.pulses, channel.count);
    assert_near(result.value[KA_FWHM], d->fwhm_ev, 3.5 * result.error[KA_FWHM]);
    assert_between(result.error[KA_FWHM], 0, 0.4);
    return result;
}

static const double ratios[] = {1.002, 0.997, 1.01, 0.97, 1.085, 0.92, 1.3, 0.5};
enum { RATIOS = sizeof ratios / sizeof *ratios };

TEST(a_step_is_noticed_at_once_and_followed)
{
    for (size_t i = 0; i < 3 * RATIOS; i++) {
        detector d = detector_varied(1, i);
        d.sources[1] = (source){"CuKAlpha", i / RATIOS == 1 ? 1.5 : 0};
        begin(&d, detector_pulses_for(&d, 2000));
        d.height *= ratios[i % RATIOS];
        d.baseline_offset += i / RATIOS == 2 && i % RATIOS >= 3 ? 900 : 0; /* a new bias moves both */
        feed(&d, detector_pulses_for(&d, fabs(log(ratios[i % RATIOS])) < 0.04 ? 80 : 150));
        assert_int_equal(channel.calibration.steps, 1);
        assert_near(channel.calibration.step_ratio, ratios[i % RATIOS], i / RATIOS == 2 ? 0.01 : 0.004);
        feed(&d, detector_pulses_for(&d, 1500));
        learn();
        assert_int_equal(channel.calibration.steps, 1);
        assert_between(assert_true_resolution(&d).counts, 1300, 1800);
    }
}

TEST(there_is_no_calibration_between_gains)
{
    detector d = detector_plain(2, 0);
    begin(&d, 3000);
    d.height *= 1.004;
    feed(&d, 50);
    assert_int_equal(channel.calibration.state, KA_CALIBRATION_NONE);
    assert_non_null(strstr(channel.calibration.reason, "stepped by +0."));
    assert_in_range(channel.calibration.since_ns, channel.pulses[3000].time_ns, channel.pulses[3020].time_ns);
}

TEST(steps_in_the_middle_of_a_file_leave_the_last_gain)
{
    for (size_t i = 0; i < RATIOS; i++) {
        detector d = detector_varied(3, i);
        memset(&channel, 0, sizeof channel);
        /* Out and back, so that the first and last gains are the same. */
        for (int part = 0; part < 3; part++, channel.count += 2000) {
            detector_draw(&d, channel.pulses + channel.count, 2000);
            d.height *= part == 0 ? ratios[i] : part == 1 ? 1 / ratios[i] : 1;
        }
        learn();
        assert_in_range(channel.calibration.since_ns, channel.pulses[3995].time_ns,
                        channel.pulses[4060].time_ns);
        assert_true_resolution(&d);
    }
}

TEST(a_source_that_comes_and_goes_is_no_step)
{
    for (size_t i = 0; i < 18; i++) {
        detector d = detector_varied(4, i);
        d.sources[1] = (source){"CuKAlpha", i % 3 == 2 ? 0 : 3};
        d.noise_weight = d.continuum_weight = 0.05;
        begin(&d, 4000);
        source *switched = &d.sources[i % 3 == 1];
        double weight = switched->weight;
        switched->weight = 0;
        feed(&d, 3000);
        assert_int_equal(channel.calibration.state, KA_CALIBRATION_LEARNED);
        assert_in_range(channel.learnings, 2, 16); /* the watch backs off */
        switched->weight = weight;
        feed(&d, 3000);
        learn();
        assert_int_equal(channel.calibration.steps, 0);
        assert_true_resolution(&d);
    }
}

TEST(a_run_of_beta_photons_is_no_step)
{
    detector d = detector_plain(5, 0);
    begin(&d, 5000);
    d.sources[0].line = "MnKBeta";
    d.beta_ratio = 0;
    feed(&d, 12);
    learn();
    assert_int_equal(channel.calibration.steps, 0);
}

TEST(the_result_does_not_depend_on_how_often_it_was_learned)
{
    detector d = detector_varied(6, 0), same = d;
    memset(&channel, 0, sizeof channel);
    feed(&d, 6000);
    learn();
    assert_in_range(channel.learnings, 10, 20); /* and a steady line raises no alarms */
    static ka_calibration often;
    memcpy(&often, &channel.calibration, sizeof often);
    begin(&same, 6000);
    assert_memory_equal(&often, &channel.calibration, sizeof often);
}

TEST(a_restored_calibration_stands_until_it_is_bettered_or_refuted)
{
    const double changes[] = {1, 1.001, 1.05};
    for (size_t i = 0; i < 3; i++) {
        detector d = detector_plain(7, i);
        d.baseline_drift_ev = 5;
        begin(&d, 8000);
        restart();
        d.height *= changes[i];
        feed(&d, i ? 50 : 500);
        learn();
        assert_int_equal(channel.calibration.steps, i > 0);
        assert_int_equal(channel.calibration.pulses == 8000, i == 0);
        assert_near(i ? channel.calibration.step_ratio : 1, changes[i], 5e-4);
        feed(&d, 2500);
        learn();
        assert_int_equal(channel.calibration.steps, i > 0);
        assert_int_equal(channel.calibration.pulses, channel.count);
        assert_true_resolution(&d);
    }
}

static ka_pulse_fate fate_at(const detector *d, double baseline_change, double *energy_ev)
{
    ka_pulse pulse = {INT64_MAX, (float)detector_height(d, 5900),
                      (float)(8000 + d->baseline_offset + baseline_change), NAN, NAN};
    return ka_calibration_apply(&channel.calibration, &pulse, energy_ev);
}

TEST(a_strange_baseline_is_cut_unless_it_is_whole_quanta_away)
{
    detector d = detector_plain(8, 0);
    d.baseline_drift_ev = 10;
    begin(&d, 2000);
    double energy_ev = 0;
    assert_int_equal(fate_at(&d, 0, &energy_ev), KA_PULSE_GOOD);
    assert_near(energy_ev, 5900, 0.5);
    assert_int_equal(fate_at(&d, 4096, &energy_ev), KA_PULSE_CUT);
    assert_int_equal(fate_at(&d, NAN, &energy_ev), KA_PULSE_CUT);

    d.baseline_offset = 4096;
    feed(&d, 40);
    assert_int_equal(fate_at(&d, 0, &energy_ev), KA_PULSE_GOOD);
    feed(&d, 1500);
    assert_int_equal(fate_at(&d, 0, &energy_ev), KA_PULSE_GOOD);
    assert_near(energy_ev, 5900, 0.5);
    assert_int_equal(fate_at(&d, 2000, &energy_ev), KA_PULSE_CUT);
    assert_int_equal(fate_at(&d, 5 * 4096, &energy_ev), KA_PULSE_CUT);
    assert_int_equal(channel.calibration.steps, 0);
    assert_between(assert_true_resolution(&d).counts, 2800, 3100);
}

TEST(the_users_scale_stays_and_gains_cuts_and_drift)
{
    detector d = detector_plain(9, 0);
    d.baseline_drift_ev = 10;
    d.baseline_memory = 0;
    d.beta_ratio = 0;
    d.height = -9000;
    ka_calibration_point points[] = {
        {detector_height(&d, 8000), 8000}, {0, 0}, {detector_height(&d, 4000), 4000}};
    memset(&channel, 0, sizeof channel);
    assert_null(ka_calibration_from_points(&channel.calibration, points, 3));
    feed(&d, 4000);
    learn();
    assert_int_equal(channel.calibration.state, KA_CALIBRATION_USER);
    assert_true(channel.calibration.anchors[1].height == -points[0].height);
    assert_near(channel.calibration.drift_ev, 10, 0.5);
    assert_near(channel.calibration.cut_fraction, 0.05, 0.015);
    assert_near(assert_true_resolution(&d).value[KA_PEAK], 5898.8, 1);
}

static float absurd(ka_random *random, bool finite)
{
    const float values[] = {0, 1, -1, FLT_MAX, -FLT_MAX, FLT_MIN, 1e-42F, 1e20F, NAN, INFINITY, -INFINITY};
    return values[ka_random_bits(random) % (finite ? 8 : 11)];
}

TEST(hostile_pulses_give_a_valid_calibration_or_none)
{
    for (uint64_t trial = 0; trial < 300; trial++) {
        detector d = detector_varied(10, trial);
        ka_random *random = &d.random;
        if (trial % 4 == 0)
            memset(&channel.calibration, 0, sizeof channel.calibration);
        if (trial % 12 == 0)
            assert_null(
                ka_calibration_from_points(&channel.calibration, &(ka_calibration_point){d.height, 5900}, 1));
        channel.count = ka_random_bits(random) % 1200;
        detector_draw(&d, channel.pulses, channel.count);
        uint64_t fields = ka_random_bits(random);
        double share = trial % 3 ? ka_random_uniform(random) * 0.2 : 1;
        float same = absurd(random, true);
        for (ka_pulse *p = channel.pulses; p < channel.pulses + channel.count; p++) {
            if (ka_random_uniform(random) > share)
                continue;
            p->height = (fields & 3) != 0 ? p->height : fields & 4 ? same : absurd(random, true);
            p->baseline = fields & 8 ? p->baseline : fields & 16 ? same : absurd(random, false);
            p->residual = fields & 32 ? p->residual : absurd(random, false);
            p->phase = fields & 64 ? p->phase : absurd(random, false);
            p->time_ns = fields & 128 ? p->time_ns : fields & 256 ? 0 : (int64_t)ka_random_bits(random);
        }
        learn();
        assert_null(ka_calibration_prepare(&channel.calibration));
        assert_true(isfinite(channel.calibration.drift.offset + channel.calibration.drift_ev +
                             channel.calibration.core.mean_ev + channel.calibration.step_ratio));
        for (size_t i = 0; i < channel.count; i++) {
            double energy_ev = 0;
            if (ka_calibration_apply(&channel.calibration, &channel.pulses[i], &energy_ev) == KA_PULSE_GOOD)
                assert_true(isfinite(energy_ev));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_step_is_noticed_at_once_and_followed),
        cmocka_unit_test(there_is_no_calibration_between_gains),
        cmocka_unit_test(steps_in_the_middle_of_a_file_leave_the_last_gain),
        cmocka_unit_test(a_source_that_comes_and_goes_is_no_step),
        cmocka_unit_test(a_run_of_beta_photons_is_no_step),
        cmocka_unit_test(the_result_does_not_depend_on_how_often_it_was_learned),
        cmocka_unit_test(a_restored_calibration_stands_until_it_is_bettered_or_refuted),
        cmocka_unit_test(a_strange_baseline_is_cut_unless_it_is_whole_quanta_away),
        cmocka_unit_test(the_users_scale_stays_and_gains_cuts_and_drift),
        cmocka_unit_test(hostile_pulses_give_a_valid_calibration_or_none),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
