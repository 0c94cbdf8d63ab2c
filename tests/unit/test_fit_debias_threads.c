#include "fit_rig.h"

#include <pthread.h>
#include <sched.h>

enum { THREADS = 3, REQUESTS = 4 };

typedef struct {
    ka_debiaser *debiaser;
    const ka_result *results;
    int first;
    double answers_ev[REQUESTS];
} job;

/* Few bins keep the simulation short. */
static const ka_histogram BINS = {5880, 1, 28, rig.counts};

static void *answer_all(void *argument)
{
    job *work = argument;
    ka_fitter *fitter = ka_fitter_new(BINS.bins);
    for (int i = 0; i < REQUESTS; i++) {
        int at = (work->first + i) % REQUESTS;
        while (ka_debiaser_get(work->debiaser, rig.mn, &BINS, NULL, &work->results[at],
                               &work->answers_ev[at]) == KA_DEBIAS_PENDING) {
            if (!ka_debiaser_work(work->debiaser, fitter))
                sched_yield();
        }
    }
    ka_fitter_destroy(fitter);
    return NULL;
}

TEST(answers_do_not_depend_on_order_or_threads)
{
    ka_result results[REQUESTS];
    for (int i = 0; i < REQUESTS; i++) {
        draw_photons(rig.mn, &BINS, 400 + 100 * i, 3, 0);
        results[i] = fit(rig.mn, BINS, (ka_fit_options){0});
    }
    job alone = {ka_debiaser_new(), results, 0, {0}}, jobs[THREADS];
    ka_debiaser *shared = ka_debiaser_new();
    pthread_t threads[THREADS];
    answer_all(&alone);
    for (int t = 0; t < THREADS; t++) {
        jobs[t] = (job){shared, results, t + 1, {0}};
        assert_int_equal(pthread_create(&threads[t], NULL, answer_all, &jobs[t]), 0);
    }
    for (int t = 0; t < THREADS; t++)
        pthread_join(threads[t], NULL);
    for (int i = 0; i < REQUESTS; i++) {
        assert_between(alone.answers_ev[i] / results[i].value[KA_FWHM], 1, 1.1);
        for (int t = 0; t < THREADS; t++)
            assert_near(jobs[t].answers_ev[i], alone.answers_ev[i], 0);
    }
    assert_false(ka_debiaser_work(shared, rig.fitter));
    ka_debiaser_destroy(shared);
    ka_debiaser_destroy(alone.debiaser);
}

TEST(only_a_small_fitted_peak_is_debiased)
{
    ka_debiaser *debiaser = ka_debiaser_new();
    double fwhm_ev = 0;
    ka_result result;
    ka_result_clear(&result, KA_NO_LINE, 300);
    assert_int_equal(ka_debiaser_get(debiaser, rig.mn, &BINS, NULL, &result, &fwhm_ev), KA_DEBIAS_NONE);
    draw_photons(rig.mn, &BINS, 2000, 3, 0);
    result = fit(rig.mn, BINS, (ka_fit_options){0});
    assert_int_equal(ka_debiaser_get(debiaser, rig.mn, &BINS, NULL, &result, &fwhm_ev), KA_DEBIAS_NONE);
    result.counts = 300;
    assert_int_equal(
        ka_debiaser_get(debiaser, rig.mn, &BINS, &(ka_fit_options){.held[KA_FWHM] = true}, &result, &fwhm_ev),
        KA_DEBIAS_NONE);
    assert_true(isnan(fwhm_ev));
    assert_false(ka_debiaser_work(debiaser, rig.fitter));
    ka_debiaser_destroy(debiaser);
}

TEST(a_flood_of_requests_does_not_shut_out_the_next)
{
    ka_debiaser *debiaser = ka_debiaser_new();
    double fwhm_ev;
    draw_photons(rig.mn, &BINS, 900, 3, 0);
    ka_result result = fit(rig.mn, BINS, (ka_fit_options){0});
    for (int i = 1; i < 20000; i++) {
        ka_histogram other = {BINS.low_ev - 1e-3 * i, 1, BINS.bins + (size_t)i % 1000, NULL};
        assert_int_equal(ka_debiaser_get(debiaser, rig.mn, &other, NULL, &result, &fwhm_ev),
                         KA_DEBIAS_PENDING);
    }
    for (int turns = 0; ka_debiaser_get(debiaser, rig.mn, &BINS, NULL, &result, &fwhm_ev) != KA_DEBIAS_READY;
         turns++) {
        assert_true(turns < 400);
        assert_true(ka_debiaser_work(debiaser, rig.fitter));
    }
    ka_debiaser_destroy(debiaser);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(answers_do_not_depend_on_order_or_threads),
        RIG_TEST(only_a_small_fitted_peak_is_debiased),
        RIG_TEST(a_flood_of_requests_does_not_shut_out_the_next),
    };
    return cmocka_run_group_tests(tests, rig_open, rig_close);
}
