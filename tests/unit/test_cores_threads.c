#include "unit.h"

#include "base/cores.h"
#include "base/now.h"
#include "source/subscription.h"

#include <pthread.h>
#include <semaphore.h>

static void *wait_for(void *semaphore)
{
    sem_wait(semaphore);
    return NULL;
}

static int cores_of(pthread_t thread)
{
    cpu_set_t set;
    assert_int_equal(pthread_getaffinity_np(thread, sizeof set, &set), 0);
    return CPU_COUNT(&set);
}

TEST(every_thread_leaves_a_core_unless_the_daemon_is_behind)
{
    sem_t done;
    pthread_t other;
    sem_init(&done, 0, 0);
    assert_int_equal(pthread_create(&other, NULL, wait_for, &done), 0);
    const int all = cores_of(other), fewer = all > 1 ? all - 1 : 1;
    const struct {
        int second;
        bool wanted, behind;
        int cores;
    } turns[] = {{0, false, false, all},   {1, true, true, all},   {2, true, false, fewer},
                 {3, true, false, fewer},  {4, true, true, all},   {5, true, false, all},
                 {70, true, false, fewer}, {71, false, false, all}};
    ka_cores cores = {0};
    for (size_t i = 0; i < sizeof turns / sizeof *turns; i++) {
        ka_cores_update(&cores, turns[i].wanted, turns[i].behind, turns[i].second * KA_SECOND_NS);
        assert_int_equal(cores_of(other), turns[i].cores);
        assert_int_equal(cores_of(pthread_self()), turns[i].cores);
    }
    sem_post(&done);
    pthread_join(other, NULL);
    sem_destroy(&done);
}

TEST(a_publisher_is_local_by_its_address)
{
    assert_true(ka_subscription_is_local(&(ka_subscription){.target = "tcp://127.0.1.1:5504"}));
    assert_false(ka_subscription_is_local(&(ka_subscription){.target = "tcp://192.0.2.1:5504"}));
    assert_false(ka_subscription_is_local(&(ka_subscription){0}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_thread_leaves_a_core_unless_the_daemon_is_behind),
        cmocka_unit_test(a_publisher_is_local_by_its_address)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
