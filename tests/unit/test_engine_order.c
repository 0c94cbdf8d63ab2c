/* The promise: the same messages in the same order give the same results, steps, history and alerts. Each
 * seed makes a run, which is played at several paces. KALPHA_SEEDS sets how many. */
#include "unit.h"

#include "engine_run.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const pace paces[] = {
    {1, "1h", 1, .eagerness = 1},                                    /* live, and left alone */
    {2, "0.01", 4, .eagerness = 0, .requests = 0.05},                /* a replay at full speed, watched */
    {3, "0.3", 2, .eagerness = 0.5, .pauses = 0.04, .requests = 0.1} /* a source that stutters */
};

enum { RESULTS, STEPS, HISTORY, ALERTS, LOGS };

static double between(ka_random *random, double low, double high)
{
    return low + (high - low) * ka_random_uniform(random);
}

static void change_gains(run *self, size_t count, double change)
{
    for (size_t i = 0; i < count; i++)
        self->pixels[i].gain *= 1 + change;
}

/* One upset, of each kind in turn, and then some seconds of photons. */
static void play_scene(run *self, ka_random *plot, unsigned scene, double seconds)
{
    char label[16];
    snprintf(label, sizeof label, "scene %u", scene);
    int64_t began_ns = run_time_ns(self);
    double change = pow(10, between(plot, -3.3, -1.2));
    switch (scene % 6) {
    case 0: /* a new bias, marked on time */
        rig_mark(self->rig, label, began_ns);
        change_gains(self, self->count, change);
        break;
    case 1: /* one channel's gain steps, with no mark */
        run_for(self, 40);
        change_gains(self, 1, -0.01);
        run_for(self, 40);
        break;
    case 2: /* a new bias, marked late */
        change_gains(self, self->count, -change);
        run_for(self, between(plot, 0.5, 20));
        rig_mark(self->rig, label, began_ns);
        break;
    case 3: /* a mark for a time to come, and a channel that gets worse */
        rig_mark(self->rig, label, began_ns + (int64_t)(between(plot, 1, seconds) * 1e9));
        self->pixels[1].fwhm_ev *= 1.5;
        break;
    case 4: /* a mark that was forgotten, in a step that has ended; and a channel that dies or comes back */
        rig_mark(self->rig, label, began_ns - (int64_t)(between(plot, 1.2, 2) * seconds * 1e9));
        self->pixels[self->count - 1].rate_hz = self->pixels[self->count - 1].rate_hz > 0 ? 0 : 10;
        break;
    default:
        rig_configure(self->rig, "{\"alert_fwhm\": 3}");
    }
    run_for(self, seconds);
}

static void play(uint64_t seed, bool records, pace how, ka_buffer logs[LOGS])
{
    ka_random plot = ka_random_seed(seed, 0);
    how.seed += 10 * seed;
    /* A fast channel that fills its log several times, slower ones, one of energies, and a quiet one. */
    run self = {rig_new(how, seed % 2 ? "120" : "1h"), ka_random_seed(seed, 2), .count = 6,
                .pixels = {{12, 2.5, 1, .wander = 2e-4},
                           {20, 3, 0.7, .wander = 0},
                           {130, 2.5, 1.3, .wander = 4e-4},
                           {0.1, 3, 1, .wander = 0},
                           {30, .fwhm_ev = 2.5},
                           {10, .fwhm_ev = 2.5}}};
    if (records) {
        self.maker = ka_record_maker_new(1, &plot);
        self.count = 2;
    }
    run_for(&self, between(&plot, 20, 40));
    for (unsigned scene = 0, first = (unsigned)between(&plot, 0, 6); scene < 6; scene++)
        play_scene(&self, &plot, first + scene, between(&plot, 25, 50));
    rig_configure(self.rig, "{\"stale_after\": 3600}");
    run_for(&self, between(&plot, 1, 10));
    rig_settle(self.rig);
    assert_true(records || rig_channel(self.rig, 2)->pulses->log.total > 2 * KA_MAX_PULSES);
    rig_write_results(self.rig, &logs[RESULTS]);
    ka_buffer_printf(&logs[STEPS], "%s", self.rig->steps.data);
    ka_buffer_printf(&logs[HISTORY], "%s", self.rig->history.data);
    ka_buffer_printf(&logs[ALERTS], "%s", self.rig->alert_log.size ? self.rig->alert_log.data : "");
    rig_destroy(self.rig);
    if (records)
        ka_record_maker_destroy(self.maker);
}

static void assert_same_lines(const char *found, const char *expected, uint64_t seed, size_t at_pace)
{
    for (size_t length; *found || *expected; found += length, expected += length) {
        length = strcspn(expected, "\n");
        length += expected[length] == '\n';
        if (!length || strncmp(found, expected, length) != 0)
            fail_msg("seed %u, pace %zu:\n%.*s\nwhere the first pace has\n%.*s", (unsigned)seed, at_pace,
                     (int)strcspn(found, "\n"), found, (int)length, expected);
    }
}

static void check_seeds(bool records, uint64_t seeds)
{
    const char *asked = getenv("KALPHA_SEEDS");
    size_t alerts = 0;
    for (uint64_t seed = 1; seed <= (asked ? strtoull(asked, NULL, 10) : seeds); seed++) {
        ka_buffer first[LOGS] = {0};
        play(seed, records, paces[0], first);
        assert_true(count_lines(&first[HISTORY], " ok ") > 50 && count_lines(&first[STEPS], " ok ") > 2);
        alerts += count_lines(&first[ALERTS], "raised");
        for (size_t i = 1; i < sizeof paces / sizeof *paces; i++) {
            ka_buffer other[LOGS] = {0};
            play(seed, records, paces[i], other);
            for (size_t log = LOGS; log--;) {
                assert_same_lines(other[log].data, first[log].data, seed, i);
                ka_buffer_free(&other[log]);
            }
        }
        for (size_t log = 0; log < LOGS; log++)
            ka_buffer_free(&first[log]);
    }
    assert_true(alerts > 0);
}

TEST(energies_and_heights_give_one_answer_at_any_pace)
{
    check_seeds(false, 2);
}

TEST(whole_records_give_one_answer_at_any_pace)
{
    check_seeds(true, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(energies_and_heights_give_one_answer_at_any_pace),
                                       cmocka_unit_test(whole_records_give_one_answer_at_any_pace)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
