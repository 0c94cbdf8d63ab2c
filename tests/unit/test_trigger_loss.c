/* DASTARD's loss, for a daemon that has stopped keeping up with it. */
#include "unit.h"

#include "source/dastard_triggers.h"

static void receive(ka_trigger_watch *watch, double triggers, int records)
{
    while (records--)
        ka_trigger_watch_count(watch, 1);
    ka_trigger_watch_report(watch, &(ka_triggers){.records = triggers, .span_ns = 1000000000}, false);
}

TEST(what_is_dropped_behind_a_full_queue_is_lost_and_what_waits_in_it_is_not)
{
    ka_trigger_watch watch = {.aligned = true};
    receive(&watch, 100, 100);
    ka_trigger_watch_settle(&watch);
    receive(&watch, 1000, 500); /* the other half fills the queue */
    ka_trigger_watch_settle_behind(&watch);
    assert_near(ka_trigger_watch_loss(&watch), 0, 0);
    receive(&watch, 1000, 500);
    ka_trigger_watch_settle_behind(&watch);
    assert_between(ka_trigger_watch_loss(&watch), 0.45, 0.5);
    receive(&watch, 100, 600); /* it empties */
    ka_trigger_watch_settle(&watch);
    assert_between(ka_trigger_watch_loss(&watch), 0.45, 0.5);
    ka_trigger_watch_free(&watch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_dropped_behind_a_full_queue_is_lost_and_what_waits_in_it_is_not)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
