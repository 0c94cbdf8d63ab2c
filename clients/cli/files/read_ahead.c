#include "clients/cli/files/read_ahead.h"

#include "calibrate/calibration.h"
#include "proto/base/buffer.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>

/* Room for the pulses that come while one block of them is being calibrated. */
enum { BATCH_EVENTS = 1024, BATCHES = KA_MAX_PULSES / BATCH_EVENTS };

typedef struct {
    size_t count;
    ka_read_status status; /* of the read after these */
    ka_file_event events[BATCH_EVENTS];
} batch;

struct ka_read_ahead {
    ka_event_file *file;
    pthread_t thread;
    sem_t filled, vacant; /* batches */
    atomic_bool stopping;
    ka_error error;
    const batch *current; /* NULL before the first */
    size_t taken, given;  /* batches in all, and events of the current one */
    batch batches[BATCHES];
};

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        ; /* a signal */
}

static void *fill_batches(void *context)
{
    ka_read_ahead *ahead = context;
    ka_read_status status = KA_READ_OK;
    for (size_t number = 0; status == KA_READ_OK; number++) {
        wait_for(&ahead->vacant);
        if (ahead->stopping)
            break;
        batch *next = &ahead->batches[number % BATCHES];
        size_t count = 0;
        while (count < BATCH_EVENTS &&
               (status = ka_event_file_next(ahead->file, &next->events[count], &ahead->error)) == KA_READ_OK)
            count++;
        next->count = count;
        next->status = status;
        sem_post(&ahead->filled);
    }
    return NULL;
}

static void destroy(ka_read_ahead *ahead)
{
    sem_destroy(&ahead->filled);
    sem_destroy(&ahead->vacant);
    free(ahead);
}

ka_read_ahead *ka_read_ahead_start(ka_event_file *file)
{
    ka_read_ahead *ahead = ka_allocate(1, sizeof *ahead);
    ahead->file = file;
    sem_init(&ahead->filled, 0, 0);
    sem_init(&ahead->vacant, 0, BATCHES);
    if (pthread_create(&ahead->thread, NULL, fill_batches, ahead) == 0)
        return ahead;
    destroy(ahead);
    return NULL;
}

ka_read_status ka_read_ahead_next(ka_read_ahead *ahead, ka_file_event *event, ka_error *error)
{
    while (!ahead->current || ahead->given == ahead->current->count) {
        if (ahead->current && ahead->current->status != KA_READ_OK) {
            *error = ahead->error;
            return ahead->current->status;
        }
        if (ahead->current)
            sem_post(&ahead->vacant);
        wait_for(&ahead->filled);
        ahead->current = &ahead->batches[ahead->taken++ % BATCHES];
        ahead->given = 0;
    }
    *event = ahead->current->events[ahead->given++];
    return KA_READ_OK;
}

void ka_read_ahead_stop(ka_read_ahead *ahead)
{
    if (!ahead)
        return;
    ahead->stopping = true;
    sem_post(&ahead->vacant);
    pthread_join(ahead->thread, NULL);
    destroy(ahead);
}
