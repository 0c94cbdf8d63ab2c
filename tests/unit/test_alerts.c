#include "alerts/alerts.h"
#include "proto/base/json.h"
#include "unit.h"

#include <stdlib.h>
#include <string.h>

#define SECOND INT64_C(1000000000)
enum { CHANNELS = 24, COLUMN_SIZE = 8 };

static ka_alerts *alerts;
static ka_observation seen[CHANNELS];
static bool dead[CHANNELS];
static int64_t now_ns;
static double limit_ev;
static int raised, cleared;
static cJSON *last;

static void sink(void *context, const char *json, size_t size, bool is_raised, const char *message)
{
    ka_error error;
    assert_ptr_equal(context, &last);
    cJSON_Delete(last);
    last = ka_json_parse(json, size, &error);
    assert_string_equal(ka_json_get_string(last, "state"), is_raised ? "raised" : "cleared");
    assert_string_equal(ka_json_get_string(last, "message"), message);
    ++*(is_raised ? &raised : &cleared);
}

static int set_up(void **state __attribute__((unused)))
{
    alerts = ka_alerts_new(sink, (void *)&last);
    now_ns = 1700000000 * SECOND;
    limit_ev = raised = cleared = 0;
    for (int i = 0; i < CHANNELS; i++) {
        dead[i] = false;
        seen[i] = (ka_observation){.channel = 1000 * i,
                                   .column = -1,
                                   .clock_ns = 1600000000 * SECOND,
                                   .window_events = 6000,
                                   .rate_hz = 10,
                                   .fwhm_ev = 2.5,
                                   .fwhm_lo_ev = 2.4,
                                   .fwhm_hi_ev = 2.6};
    }
    return 0;
}

static int tear_down(void **state __attribute__((unused)))
{
    ka_alerts_destroy(alerts);
    cJSON_Delete(last);
    last = NULL;
    return 0;
}

/* A sweep each second, in which dead channels' windows empty. */
static void run(int seconds)
{
    while (seconds--) {
        now_ns += SECOND;
        for (int i = 0; i < CHANNELS; i++) {
            ka_observation *o = &seen[i];
            o->clock_ns += o->stale ? 0 : SECOND;
            if (dead[i]) {
                o->window_events = fmax(o->window_events - 10, 0);
                o->rate_hz = o->window_events / 600;
            } else if (!o->stale) {
                o->last_event_ns = o->clock_ns;
                o->events += 10;
            }
        }
        ka_alerts_update(alerts, seen, CHANNELS, limit_ev, now_ns);
    }
}

static void expect(int raises, int clears, const char *kind)
{
    assert_int_equal(raised, raises);
    assert_int_equal(cleared, clears);
    assert_int_equal(ka_alerts_active_count(alerts), raises - clears);
    if (kind)
        assert_string_equal(ka_json_get_string(last, "kind"), kind);
}

static void measure(int i, double fwhm_ev, double error_ev)
{
    seen[i].fwhm_ev = fwhm_ev, seen[i].fwhm_lo_ev = fwhm_ev - error_ev,
    seen[i].fwhm_hi_ev = fwhm_ev + error_ev;
    run(1);
}

static void use_columns(void)
{
    for (int i = 0; i < CHANNELS; i++)
        seen[i].column = i / COLUMN_SIZE;
    run(1);
}

TEST(a_silent_channel_stays_silent_when_its_window_has_emptied)
{
    run(1);
    dead[3] = true;
    run(29);
    expect(0, 0, NULL);
    run(1);
    expect(1, 0, "silent_channel");
    assert_string_equal(ka_json_get_string(last, "message"), "channel 3000 has been silent for 30 s");
    double id = ka_json_get_number(last, "id");
    run(2000);
    seen[3].events++, seen[3].last_event_ns = seen[3].clock_ns;
    run(1);
    expect(1, 0, NULL);
    dead[3] = false;
    run(1);
    expect(1, 1, "silent_channel");
    assert_near(ka_json_get_number(last, "id"), id, 0);
    assert_near(ka_json_get_number(last, "time") - ka_json_get_number(last, "raised_time"), 2002, 0);
}

TEST(a_slow_channel_is_judged_by_its_own_rate)
{
    seen[0].window_events = 12, seen[0].rate_hz = 0.02;
    seen[1].window_events = 1, seen[1].rate_hz = 1;
    run(1);
    dead[0] = dead[1] = true;
    run(2800);
    expect(0, 0, NULL);
    run(100);
    expect(1, 0, "silent_channel");
}

TEST(the_rate_may_be_known_only_after_the_last_event)
{
    seen[0].rate_hz = NAN;
    run(1);
    dead[0] = true;
    run(30);
    expect(1, 0, "silent_channel");
}

TEST(a_pause_of_the_source_silences_no_channel)
{
    run(1);
    for (int i = 0; i < CHANNELS; i++)
        seen[i].stale = true;
    run(200);
    for (int i = 0; i < CHANNELS; i++) {
        seen[i].stale = false;
        seen[i].resumed_ns = seen[i].clock_ns += 200 * SECOND;
        dead[i] = i > 0;
    }
    run(2);
    memset(dead, 0, sizeof dead);
    run(100);
    expect(0, 0, NULL);
}

TEST(a_disabled_or_absent_channel_has_no_alerts)
{
    seen[0].trend.degraded = seen[CHANNELS - 1].trend.degraded = true;
    run(1);
    expect(2, 0, "resolution_degraded");
    seen[0].disabled = dead[0] = true;
    run(100);
    expect(2, 1, NULL);
    seen[0].disabled = seen[0].trend.degraded = false;
    run(1);
    ka_alerts_update(alerts, seen, CHANNELS - 1, 0, now_ns);
    expect(2, 2, NULL);
}

TEST(the_limit_regards_the_error_and_has_hysteresis)
{
    limit_ev = 3;
    measure(2, 4, 0.5);
    expect(0, 0, NULL);
    measure(2, 3.4, 0.1);
    expect(1, 0, "resolution_limit");
    measure(2, 2.95, 0.1);
    measure(2, NAN, NAN);
    expect(1, 0, NULL);
    measure(2, 2.85, 0.1);
    expect(1, 1, NULL);
    measure(2, 3.4, 0.1);
    limit_ev = 3.45;
    run(1);
    expect(2, 2, NULL);
    limit_ev = NAN;
    measure(2, 9, 0.1);
    expect(2, 2, NULL);
}

TEST(a_gain_step_clears_itself)
{
    seen[1].gain_steps = 4; /* from before a restart */
    run(1);
    seen[1].gain_steps++, seen[1].gain_ratio = 0.98;
    run(600);
    expect(1, 0, "gain_step");
    assert_string_equal(ka_json_get_string(last, "message"), "the gain of channel 1000 has stepped by -2%");
    run(1);
    expect(1, 1, "gain_step");
}

TEST(a_column_that_falls_silent_by_turns_is_one_alert)
{
    use_columns();
    for (int i = COLUMN_SIZE; i < 2 * COLUMN_SIZE; i++) {
        dead[i] = true;
        run(4);
    }
    run(1000);
    expect(1, 0, "column_failed");
    assert_near(ka_json_get_number(last, "column"), 1, 0);
    assert_null(ka_json_get(last, "channel"));
    for (int i = COLUMN_SIZE; i < 2 * COLUMN_SIZE - 1; i++) {
        dead[i] = false;
        run(20);
    }
    expect(1, 1, "column_failed");
    run(300);
    expect(2, 1, "silent_channel");
}

TEST(a_column_that_degrades_over_minutes_is_one_alert)
{
    use_columns();
    for (int i = 0; i < COLUMN_SIZE; i++)
        seen[i].trend.evidence = 0.5;
    for (int i = 0; i < COLUMN_SIZE; i++) {
        seen[i].trend.degraded = true;
        run(30);
    }
    expect(1, 0, "column_failed");
}

TEST(one_bad_channel_of_a_column_is_not_kept_waiting)
{
    use_columns();
    for (int i = 0; i < 5; i++) {
        seen[i].trend.degraded = true;
        run(4);
        expect(i + 1, 0, "resolution_degraded");
    }
    seen[5].trend.degraded = true;
    run(1);
    assert_int_equal(ka_alerts_active_count(alerts), 1);
    assert_int_equal(ka_alerts_count_of(alerts, KA_ALERT_COLUMN_FAILED), 1);
}

static cJSON *list(void (*write)(const ka_alerts *, ka_buffer *, const char *))
{
    ka_buffer out = {0};
    ka_error error;
    write(alerts, &out, NULL);
    cJSON *json = ka_json_parse(out.data, out.size, &error);
    ka_buffer_free(&out);
    return json;
}

TEST(named_conditions_are_raised_once_for_each_source)
{
    ka_alerts_raise(alerts, KA_ALERT_SOURCE_LOST, "a", "first", now_ns);
    ka_alerts_raise(alerts, KA_ALERT_SOURCE_LOST, "a", "\"second\"\x1b", now_ns);
    ka_alerts_raise(alerts, KA_ALERT_SOURCE_LOST, "b", "other", now_ns);
    ka_alerts_raise(alerts, KA_ALERT_CLOCK_STEP, "a", "stepped", now_ns);
    ka_alerts_clear(alerts, KA_ALERT_STORE_FAILING, NULL, now_ns);
    ka_alerts_clear(alerts, KA_ALERT_SOURCE_LOST, "b", now_ns);
    expect(3, 1, "source_lost");
    ka_alerts_clear(alerts, KA_ALERT_CLOCK_STEP, "a", now_ns);
    run(600);
    expect(3, 2, "clock_step");
    cJSON *active = list(ka_alerts_write_active);
    assert_int_equal(cJSON_GetArraySize(active), 1);
    assert_string_equal(ka_json_get_string(active->child, "message"), "\"second\"?");
    cJSON_Delete(active);
}

TEST(the_largest_array_fails_and_recovers)
{
    enum { MANY = 65536 };
    ka_observation *many = ka_allocate(MANY, sizeof *many);
    for (int bad = 1; bad >= 0; bad--) {
        for (uint32_t i = 0; i < MANY; i++)
            many[i] = (ka_observation){
                .channel = (bad ? i : MANY - 1 - i) << 16, .column = -1, .trend.degraded = bad};
        ka_alerts_update(alerts, many, MANY, 0, now_ns);
        expect(MANY, bad ? 0 : MANY, "resolution_degraded");
    }
    cJSON *recent = list(ka_alerts_write_recent);
    assert_int_equal(cJSON_GetArraySize(recent), KA_RECENT_ALERTS);
    assert_true(cJSON_Compare(cJSON_GetArrayItem(recent, KA_RECENT_ALERTS - 1), last, true));
    cJSON_Delete(recent);
    free(many);
}

int main(void)
{
#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        CASE(a_silent_channel_stays_silent_when_its_window_has_emptied),
        CASE(a_slow_channel_is_judged_by_its_own_rate),
        CASE(the_rate_may_be_known_only_after_the_last_event),
        CASE(a_pause_of_the_source_silences_no_channel),
        CASE(a_disabled_or_absent_channel_has_no_alerts),
        CASE(the_limit_regards_the_error_and_has_hysteresis),
        CASE(a_gain_step_clears_itself),
        CASE(a_column_that_falls_silent_by_turns_is_one_alert),
        CASE(a_column_that_degrades_over_minutes_is_one_alert),
        CASE(one_bad_channel_of_a_column_is_not_kept_waiting),
        CASE(named_conditions_are_raised_once_for_each_source),
        CASE(the_largest_array_fails_and_recovers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
