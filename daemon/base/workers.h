/* The threads that fit and calibrate. libuv's own pool has no priorities. */
#ifndef KA_WORKERS_H
#define KA_WORKERS_H

#include "base/runner.h"

#include <uv.h>

typedef struct ka_workers ka_workers;

/* Ends the process if the threads cannot be made. */
ka_workers *ka_workers_new(uv_loop_t *loop, size_t count);

/* Wait for running jobs, and call `done` for all that are left, as not run. The loop's next turn frees it. */
void ka_workers_destroy(ka_workers *workers);

ka_runner ka_workers_runner(ka_workers *workers);
void ka_workers_submit(ka_workers *workers, ka_job *job, ka_priority priority);

#endif
