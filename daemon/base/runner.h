/* Jobs, and whatever runs them: the daemon's threads, or a test that takes them in any order. */
#ifndef KA_RUNNER_H
#define KA_RUNNER_H

#include "calibrate/calibration.h"

/* One thread's working memory. */
typedef struct {
    ka_fitter *fitter;
    ka_learner *learner;
} ka_worker;

/* Workers alternate between the first two queues, so that neither starves the other. */
typedef enum { KA_FOR_REQUEST, KA_FOR_ENGINE, KA_WHEN_IDLE, KA_PRIORITY_COUNT } ka_priority;

/* The first member of a struct that holds what the job works on. */
typedef struct ka_job {
    void (*run)(struct ka_job *job, ka_worker *worker); /* on a worker */
    void (*done)(struct ka_job *job, bool ran);         /* on the loop; submit nothing unless `ran` */
    struct ka_job *next;
} ka_job;

typedef struct {
    void (*submit)(void *context, ka_job *job, ka_priority priority);
    void *context;
    size_t workers;
} ka_runner;

static inline void ka_submit(const ka_runner *runner, ka_job *job, ka_priority priority)
{
    runner->submit(runner->context, job, priority);
}

#endif
