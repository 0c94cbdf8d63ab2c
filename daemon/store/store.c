/* The loop's side of the store. */
#include "store/store.h"

#include "store/folder.h"
#include "store/worker.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LEAST_LIMIT_BYTES = 1000000,
    URGENT_BYTES = 64 << 20,  /* one batch may be larger */
    BUSY_BYTES = 4 << 20,     /* leaves room for a row of each of 65,536 channels at each of 8 lines */
    HISTORY_BYTES = 40 << 20, /* of the ordinary queue, so that marks and queries still get in */
    ORDINARY_BYTES = 48 << 20,
    STEP_BYTES = 256 << 20, /* a step comes only once, so it gets in when nothing else does */
    QUERY_COST = 256 << 10,
};

static void hand_over_steps(ka_store_job *job)
{
    if (job->error)
        ka_stored_steps_free(&job->steps);
    job->steps_found(job->context, job->error ? NULL : &job->steps, job->error);
}

static void call_back(uv_async_t *handle)
{
    ka_store *store = handle->data;
    for (;;) {
        uv_mutex_lock(&store->lock);
        ka_store_job *job = ka_store_job_pop(&store->finished);
        uv_mutex_unlock(&store->lock);
        if (!job)
            return;
        if (job->kind == KA_STORE_QUERY)
            job->answer(job->context, job->error ? NULL : job->reply.data, job->error ? 0 : job->reply.size,
                        job->error);
        else if (job->kind == KA_STORE_READ_STEPS)
            hand_over_steps(job);
        else if (job->kind == KA_STORE_FIND)
            job->found(job->context, job->error ? NULL : &job->mark, job->error);
        else
            job->done(job->context, job->error);
        ka_store_job_destroy(job);
    }
}

static uint64_t usable_limit(uint64_t bytes)
{
    return bytes < LEAST_LIMIT_BYTES ? LEAST_LIMIT_BYTES : bytes > INT64_MAX ? INT64_MAX : bytes;
}

ka_store *ka_store_open(uv_loop_t *loop, const char *folder, uint64_t limit_bytes, ka_error *error)
{
    if (!*folder || strlen(folder) > PATH_MAX - 128) {
        ka_fail_as(error, "store_failed", "the state folder's name is %s", *folder ? "too long" : "empty");
        return NULL;
    }
    ka_store *store = ka_allocate(1, sizeof *store);
    store->folder_fd = -1;
    store->limit_bytes = store->db.limit_bytes = usable_limit(limit_bytes);
    /* SQLite would read a name that starts with "file:" as a URI. */
    snprintf(store->db.path, sizeof store->db.path, "%s%s/" KA_STORE_FILE, *folder == '/' ? "" : "./",
             folder);
    if (!ka_folder_hold(store->db.path, &store->folder_fd, error) || !ka_db_open(&store->db, error)) {
        if (store->folder_fd >= 0)
            close(store->folder_fd);
        free(store);
        return NULL;
    }
    store->untidy = true;
    store->wake_loop.data = store;
    if (uv_mutex_init(&store->lock) || uv_cond_init(&store->wake_thread) || uv_sem_init(&store->lent, 0) ||
        uv_sem_init(&store->returned, 0) || uv_async_init(loop, &store->wake_loop, call_back))
        abort();
    ka_store_settle(store);
    if (uv_thread_create(&store->thread, ka_store_work, store)) {
        fputs("cannot start the store's thread\n", stderr);
        exit(EXIT_FAILURE);
    }
    return store;
}

static void free_store(uv_handle_t *handle)
{
    ka_store *store = handle->data;
    uv_sem_destroy(&store->returned);
    uv_sem_destroy(&store->lent);
    uv_cond_destroy(&store->wake_thread);
    uv_mutex_destroy(&store->lock);
    free(store);
}

void ka_store_close(ka_store *store)
{
    if (!store)
        return;
    uv_mutex_lock(&store->lock);
    store->closing = true;
    uv_cond_signal(&store->wake_thread);
    uv_mutex_unlock(&store->lock);
    uv_thread_join(&store->thread);
    if (store->folder_fd >= 0)
        close(store->folder_fd);
    call_back(&store->wake_loop);
    uv_close((uv_handle_t *)&store->wake_loop, free_store);
}

void ka_store_set_limit(ka_store *store, uint64_t limit_bytes)
{
    uv_mutex_lock(&store->lock);
    store->limit_bytes = usable_limit(limit_bytes);
    uv_cond_signal(&store->wake_thread);
    uv_mutex_unlock(&store->lock);
}

void ka_store_get_status(ka_store *store, ka_store_status *status)
{
    uv_mutex_lock(&store->lock);
    *status = store->status;
    uv_mutex_unlock(&store->lock);
}

bool ka_store_is_busy(ka_store *store)
{
    uv_mutex_lock(&store->lock);
    bool busy = !store->status.failing && store->ordinary.cost + store->ordinary.step_cost > BUSY_BYTES;
    uv_mutex_unlock(&store->lock);
    return busy;
}

/* Queue a copy of the job, which owns what it points to, unless `bound` is reached. `error` may be NULL. */
static bool submit(ka_store *store, ka_store_queue *queue, size_t bound, const ka_store_job *made,
                   ka_error *error)
{
    ka_store_job *job = ka_allocate(1, sizeof *job);
    *job = *made;
    job->cost += sizeof *job;
    uv_mutex_lock(&store->lock);
    size_t waiting = job->kind == KA_STORE_PUT_STEP ? queue->step_cost : queue->cost;
    /* Behind a large checkpoint there is still room for the small ones that commands wait for. */
    if (queue == &store->urgent && queue->first && job->cost < bound / 64)
        waiting -= queue->first->cost;
    bool closing = store->closing, taken = !closing && waiting < bound;
    if (taken) {
        ka_store_job_push(queue, job);
        uv_cond_signal(&store->wake_thread);
    } else {
        store->status.rows_dropped += job->count;
    }
    uv_mutex_unlock(&store->lock);
    if (taken)
        return true;
    ka_store_job_destroy(job);
    return error &&
           ka_fail_as(error, closing ? "unavailable" : "busy", "%s",
                      closing ? "the daemon is stopping" : "too much is waiting for the disk; try again");
}

bool ka_store_load(ka_store *store, const char *kind, ka_store_visit *visit, void *context, ka_error *error)
{
    if (!submit(store, &store->urgent, SIZE_MAX, &(ka_store_job){.kind = KA_STORE_LEND}, error))
        return false;
    uv_sem_wait(&store->lent);
    ka_db *db = &store->db;
    bool loaded = !db->handle || ka_records_visit(db, kind, visit, context) ||
                  ka_fail_as(error, "store_failed", "cannot read %s: %s", db->path, db->reason);
    uv_sem_post(&store->returned);
    return loaded;
}

void ka_store_wait(ka_store *store)
{
    if (!submit(store, &store->urgent, SIZE_MAX, &(ka_store_job){.kind = KA_STORE_LEND}, NULL))
        return;
    uv_sem_wait(&store->lent);
    uv_sem_post(&store->returned);
}

bool ka_store_commit(ka_store *store, ka_store_batch *batch, ka_store_done *done, void *context,
                     ka_error *error)
{
    ka_store_job job = {.kind = KA_STORE_COMMIT,
                        .cost = ka_store_batch_bytes(batch),
                        .batch = batch,
                        .done = done,
                        .context = context};
    return submit(store, &store->urgent, URGENT_BYTES, &job, error);
}

static void *copy_items(const void *items, size_t count, size_t size)
{
    void *copy = ka_resize(NULL, count ? count : 1, size);
    return count ? memcpy(copy, items, count * size) : copy;
}

bool ka_store_add_history(ka_store *store, const char *line, const ka_history_row *rows, size_t count,
                          const ka_history_array *array)
{
    if (!count && !array)
        return true;
    ka_store_job job = {.kind = KA_STORE_HISTORY,
                        .cost = count * sizeof *rows,
                        .text = ka_copy_text(line ? line : ""),
                        .items = copy_items(rows, count, sizeof *rows),
                        .count = count,
                        .array = array ? copy_items(array, 1, sizeof *array) : NULL};
    return submit(store, &store->ordinary, HISTORY_BYTES, &job, NULL);
}

bool ka_store_add_mark(ka_store *store, const ka_mark *mark, ka_store_done *done, void *context,
                       ka_error *error)
{
    size_t size = strlen(mark->text);
    if (size > KA_MAX_MARK_BYTES)
        return error && ka_fail_as(error, "too_large", "a mark's text may have %d bytes, and this has %zu",
                                   KA_MAX_MARK_BYTES, size);
    ka_store_job job = {.kind = KA_STORE_MARK,
                        .cost = size,
                        .text = ka_copy_text(mark->text),
                        .mark = *mark,
                        .done = done,
                        .context = context};
    job.mark.text = job.text;
    return submit(store, &store->ordinary, ORDINARY_BYTES, &job, error);
}

bool ka_store_query(ka_store *store, const ka_history_query *query, ka_store_answer *answer, void *context,
                    ka_error *error)
{
    if (query->limit < 1 || query->limit > KA_MAX_HISTORY_ROWS)
        return ka_fail(error, "limit must be from 1 to %d", KA_MAX_HISTORY_ROWS);
    size_t count = query->all_channels ? 0 : query->channel_count;
    size_t present_count = query->line && query->present ? query->present_count : 0;
    const ka_history_array *array = query->present_array;
    ka_store_job job = {.kind = KA_STORE_QUERY,
                        .cost = QUERY_COST + count * sizeof *query->channels +
                                present_count * sizeof *query->present,
                        .text = query->line ? ka_copy_text(query->line) : NULL,
                        .items = copy_items(query->channels, count, sizeof *query->channels),
                        .present = copy_items(query->present, present_count, sizeof *query->present),
                        .array = array ? copy_items(array, 1, sizeof *array) : NULL,
                        .query = *query,
                        .answer = answer,
                        .context = context};
    qsort(job.items, count, sizeof *query->channels, ka_compare_channels);
    job.query.line = job.text;
    job.query.channels = job.items;
    job.query.channel_count = count;
    job.query.present = job.present;
    job.query.present_count = present_count;
    job.query.present_array = job.array;
    return submit(store, &store->ordinary, ORDINARY_BYTES, &job, error);
}

bool ka_store_find_mark(ka_store *store, const char *text, ka_store_found *found, void *context,
                        ka_error *error)
{
    ka_store_job job = {.kind = KA_STORE_FIND,
                        .cost = QUERY_COST + (text ? strlen(text) : 0),
                        .text = text ? ka_copy_text(text) : NULL,
                        .found = found,
                        .context = context};
    job.mark.text = job.text;
    return submit(store, &store->ordinary, ORDINARY_BYTES, &job, error);
}

bool ka_store_put_step(ka_store *store, ka_stored_step *step)
{
    ka_store_job job = {
        .kind = KA_STORE_PUT_STEP, .cost = step->count * sizeof *step->results, .step = *step};
    for (size_t i = 0; i < step->count; i++)
        job.cost += step->histograms[i].size + step->calibrations[i].size;
    return submit(store, &store->ordinary, STEP_BYTES, &job, NULL);
}

bool ka_store_read_steps(ka_store *store, const ka_step_query *query, ka_store_steps_found *found,
                         void *context, ka_error *error)
{
    ka_store_job job = {.kind = KA_STORE_READ_STEPS,
                        .cost = QUERY_COST,
                        .step_query = *query,
                        .steps_found = found,
                        .context = context};
    return submit(store, &store->ordinary, ORDINARY_BYTES, &job, error);
}

bool ka_store_load_steps(ka_store *store, ka_stored_steps *steps, ka_error *error)
{
    if (!submit(store, &store->urgent, SIZE_MAX, &(ka_store_job){.kind = KA_STORE_LEND}, error))
        return false;
    uv_sem_wait(&store->lent);
    ka_db *db = &store->db;
    bool loaded = !db->handle ||
                  ka_steps_read(db, &(ka_step_query){.start_ns = -1, .end_ns = INT64_MAX}, steps) ||
                  ka_fail_as(error, "store_failed", "cannot read %s: %s", db->path, db->reason);
    uv_sem_post(&store->returned);
    return loaded;
}
