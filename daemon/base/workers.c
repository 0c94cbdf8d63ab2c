#include "base/workers.h"

#include "base/log.h"
#include "base/priority.h"
#include "proto/base/buffer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

typedef struct {
    ka_job *first, *last;
} queue;

struct ka_workers {
    /* Not a uv_async_t: the loop would spin on that while a worker that it has just preempted is sending. */
    int finished_fd;
    uv_poll_t finished_signal;
    uv_mutex_t lock;
    uv_cond_t work_signal;
    queue waiting[KA_PRIORITY_COUNT], finished;
    bool stopping, engine_next;
    size_t count;
    uv_thread_t threads[];
};

static void push(queue *jobs, ka_job *job)
{
    job->next = NULL;
    *(jobs->first ? &jobs->last->next : &jobs->first) = job;
    jobs->last = job;
}

static ka_job *pop(queue *jobs)
{
    ka_job *job = jobs->first;
    if (job)
        jobs->first = job->next;
    return job;
}

static ka_job *next_job(ka_workers *workers)
{
    workers->engine_next = !workers->engine_next;
    ka_job *job = workers->engine_next ? pop(&workers->waiting[KA_FOR_ENGINE]) : NULL;
    for (size_t priority = 0; !job && priority < KA_PRIORITY_COUNT; priority++)
        job = pop(&workers->waiting[priority]);
    return job;
}

static void work(void *argument)
{
    ka_workers *workers = argument;
    ka_yield_to_ingest();
    ka_worker worker = {ka_fitter_new(KA_MAX_BINS), ka_learner_new()};
    if (!worker.fitter || !worker.learner) {
        ka_log(KA_LOG_ERROR, "out of memory");
        _Exit(1);
    }
    uv_mutex_lock(&workers->lock);
    while (!workers->stopping) {
        ka_job *job = next_job(workers);
        if (!job) {
            uv_cond_wait(&workers->work_signal, &workers->lock);
            continue;
        }
        uv_mutex_unlock(&workers->lock);
        job->run(job, &worker);
        uv_mutex_lock(&workers->lock);
        push(&workers->finished, job);
        uv_mutex_unlock(&workers->lock);
        eventfd_write(workers->finished_fd, 1);
        uv_mutex_lock(&workers->lock);
    }
    uv_mutex_unlock(&workers->lock);
    ka_fitter_destroy(worker.fitter);
    ka_learner_destroy(worker.learner);
}

static void finish_all(queue jobs, bool ran)
{
    for (ka_job *job; (job = pop(&jobs));)
        job->done(job, ran);
}

static void on_finished(uv_poll_t *signal, int status, int events)
{
    (void)status, (void)events;
    ka_workers *workers = signal->data;
    eventfd_t count;
    eventfd_read(workers->finished_fd, &count);
    uv_mutex_lock(&workers->lock);
    queue finished = workers->finished;
    workers->finished = (queue){0};
    uv_mutex_unlock(&workers->lock);
    finish_all(finished, true);
}

ka_workers *ka_workers_new(uv_loop_t *loop, size_t count)
{
    ka_workers *workers = ka_allocate(1, sizeof *workers + count * sizeof *workers->threads);
    workers->count = count;
    workers->finished_signal.data = workers;
    workers->finished_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (workers->finished_fd < 0 ||
        uv_poll_init(loop, &workers->finished_signal, workers->finished_fd) != 0) {
        ka_log(KA_LOG_ERROR, "cannot start the workers: %s", strerror(errno));
        _Exit(1);
    }
    uv_poll_start(&workers->finished_signal, UV_READABLE, on_finished);
    uv_mutex_init(&workers->lock);
    uv_cond_init(&workers->work_signal);
    for (size_t i = 0; i < count; i++) {
        int problem = uv_thread_create(&workers->threads[i], work, workers);
        if (problem) {
            ka_log(KA_LOG_ERROR, "--threads: cannot start worker %zu: %s", i + 1, uv_strerror(problem));
            _Exit(1);
        }
    }
    return workers;
}

static void release(uv_handle_t *handle)
{
    ka_workers *workers = handle->data;
    close(workers->finished_fd);
    uv_cond_destroy(&workers->work_signal);
    uv_mutex_destroy(&workers->lock);
    free(workers);
}

void ka_workers_destroy(ka_workers *workers)
{
    uv_mutex_lock(&workers->lock);
    workers->stopping = true;
    uv_cond_broadcast(&workers->work_signal);
    uv_mutex_unlock(&workers->lock);
    for (size_t i = 0; i < workers->count; i++)
        uv_thread_join(&workers->threads[i]);
    finish_all(workers->finished, false);
    for (size_t priority = 0; priority < KA_PRIORITY_COUNT; priority++)
        finish_all(workers->waiting[priority], false);
    uv_close((uv_handle_t *)&workers->finished_signal, release);
}

static void submit(void *workers, ka_job *job, ka_priority priority)
{
    ka_workers_submit(workers, job, priority);
}

ka_runner ka_workers_runner(ka_workers *workers)
{
    return (ka_runner){submit, workers, workers->count};
}

void ka_workers_submit(ka_workers *workers, ka_job *job, ka_priority priority)
{
    uv_mutex_lock(&workers->lock);
    push(&workers->waiting[priority], job);
    uv_mutex_unlock(&workers->lock);
    uv_cond_signal(&workers->work_signal);
}
