/* The threads that fit and calibrate. libuv's own pool has no priorities. */
#ifndef KA_WORKERS_H
#define KA_WORKERS_H

#include "calibrate/calibration.h"

#include <uv.h>

/* One thread's working memory. */
typedef struct {
    ka_fitter *fitter;
    ka_learner *learner;
} ka_worker;

/* Workers alternate between the first two queues, so that neither starves the other. */
typedef enum { KA_FOR_REQUEST, KA_FOR_SWEEP, KA_FOR_LEARNING, KA_WHEN_IDLE, KA_PRIORITY_COUNT } ka_priority;

/* The first member of a struct that holds the job's copies. */
typedef struct ka_job {
    void (*run)(struct ka_job *job, ka_worker *worker); /* on a worker */
    void (*done)(struct ka_job *job, bool ran);         /* on the loop; submit nothing unless `ran` */
    struct ka_job *next;
} ka_job;

typedef struct ka_workers ka_workers;

/* Ends the process if the threads cannot be made. */
ka_workers *ka_workers_new(uv_loop_t *loop, size_t count);

/* Wait for running jobs, and call `done` for all that are left, as not run. The loop's next turn frees it. */
void ka_workers_destroy(ka_workers *workers);

size_t ka_workers_count(const ka_workers *workers);
void ka_workers_submit(ka_workers *workers, ka_job *job, ka_priority priority);

#endif
