#include "store/worker.h"

#include "base/priority.h"
#include "store/folder.h"
#include "store/records.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FIRST_RETRY_NS UINT64_C(500000000)
#define IDLE_CHECK_NS UINT64_C(1000000000) /* how often an idle store looks whether its files are there */
#define LAST_RETRY_NS UINT64_C(8000000000)
enum { LEAST_PROBE_BYTES = 128 << 10, MARK_BYTES_AT_ONCE = 32 << 10 };

void ka_store_job_push(ka_store_queue *queue, ka_store_job *job)
{
    job->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = job;
    queue->last = job;
    *(job->kind == KA_STORE_PUT_STEP ? &queue->step_cost : &queue->cost) += job->cost;
}

ka_store_job *ka_store_job_pop(ka_store_queue *queue)
{
    ka_store_job *job = queue->first;
    if (job) {
        queue->first = job->next;
        *(job->kind == KA_STORE_PUT_STEP ? &queue->step_cost : &queue->cost) -= job->cost;
    }
    return job;
}

void ka_store_job_destroy(ka_store_job *job)
{
    if (job->kind == KA_STORE_COMMIT)
        ka_store_batch_destroy(job->batch);
    if (job->kind == KA_STORE_PUT_STEP)
        ka_stored_step_free(&job->step);
    ka_buffer_free(&job->reply);
    free(job->error);
    free(job->items);
    free(job->present);
    free(job->array);
    free(job->text);
    free(job);
}

void ka_store_settle(ka_store *store)
{
    ka_db *db = &store->db;
    ka_folder_check(db, &store->folder_fd);
    if (ka_db_is_damaged(db))
        ka_db_replace(db);
    if (!ka_db_ok(db)) {
        if (!store->failing) {
            snprintf(store->failure, sizeof store->failure, "cannot write %s: %s", db->path, db->reason);
            store->retry_after_ns = FIRST_RETRY_NS;
            store->retry_at_ns = uv_hrtime() + FIRST_RETRY_NS;
        }
        store->failing = true;
        ka_db_recover(db);
    }
    uint64_t bytes = ka_db_bytes(db);
    const char *crowded = "the checkpoint leaves too little room for history; raise --history-limit";
    ka_store_status *status = &store->status;
    uv_mutex_lock(&store->lock);
    status->failing = store->failing;
    status->bytes = bytes;
    snprintf(status->message, sizeof status->message, "%s",
             store->failing ? store->failure
             : db->crowded  ? crowded
                            : "");
    status->set_aside = db->set_aside;
    memcpy(status->set_aside_message, db->set_aside_message, sizeof status->set_aside_message);
    uv_mutex_unlock(&store->lock);
}

/* Call it before each job, so that none goes into a file that is no longer there. */
static void check_files(ka_store *store)
{
    if (ka_folder_check(&store->db, &store->folder_fd))
        ka_store_settle(store);
}

static ka_error *new_error(ka_store_job *job)
{
    job->error = ka_allocate(1, sizeof *job->error);
    return job->error;
}

/* Give the job the connection's error, if it has one. */
static void blame(const ka_store *store, ka_store_job *job, bool writing)
{
    if (!ka_db_ok(&store->db))
        ka_fail_as(new_error(job), writing ? "store_failed" : "unavailable", "cannot %s %s: %s",
                   writing ? "write" : "read", store->db.path, store->db.reason);
}

static void finish(ka_store *store, ka_store_job *job)
{
    if (!job->done) {
        ka_store_job_destroy(job);
        return;
    }
    uv_mutex_lock(&store->lock);
    ka_store_job_push(&store->finished, job);
    uv_mutex_unlock(&store->lock);
    uv_async_send(&store->wake_loop);
}

static void commit(ka_store *store, ka_store_job *job)
{
    ka_db *db = &store->db;
    uint64_t bytes = ka_store_batch_bytes(job->batch);
    if (bytes > db->checkpoint_bytes) {
        /* It needs that much more in the log, and in the file. Each step frees some 40 bytes a row or more.
         */
        uint64_t growth = bytes - db->checkpoint_bytes;
        db->checkpoint_bytes = bytes;
        for (uint64_t steps = 2 + growth / 10 / ka_db_rows_at_once(db); steps && !store->failing; steps--)
            if (!ka_db_make_room(db, growth))
                break;
        ka_store_settle(store);
    }
    if (!ka_records_commit(db, job->batch) && ka_db_is_damaged(db) && ka_db_replace(db))
        ka_records_commit(db, job->batch);
    blame(store, job, true);
    if (!ka_db_ok(db) && bytes > store->failed_bytes)
        store->failed_bytes = bytes;
    ka_db_fold_log(db, false);
    store->untidy = true;
}

static void do_urgent(void *context)
{
    ka_store *store = context;
    for (;;) {
        uv_mutex_lock(&store->lock);
        ka_store_job *job = ka_store_job_pop(&store->urgent);
        uv_mutex_unlock(&store->lock);
        if (!job)
            return;
        check_files(store);
        if (job->kind == KA_STORE_COMMIT) {
            commit(store, job);
        } else {
            uv_sem_post(&store->lent);
            uv_sem_wait(&store->returned);
        }
        ka_store_settle(store);
        finish(store, job);
    }
}

/* Called after each transaction of history or marks. A few steps free more than one of those adds. */
static void keep_up(ka_store *store)
{
    ka_db_fold_log(&store->db, false);
    for (int step = 0; step < 4; step++) {
        store->untidy = ka_db_make_room(&store->db, 0);
        if (!store->untidy)
            break;
    }
    ka_store_settle(store);
}

static void add_history(ka_store *store, const ka_store_job *job)
{
    const ka_history_row *rows = job->items;
    size_t done = 0;
    while (!store->failing) {
        size_t count = job->count - done, most = ka_db_rows_at_once(&store->db);
        bool last = count <= most;
        count = last ? count : most;
        if (ka_history_add(&store->db, job->text, rows + done, count, last ? job->array : NULL))
            done += count;
        keep_up(store);
        if (last)
            break;
        do_urgent(store);
    }
    uv_mutex_lock(&store->lock);
    store->status.rows_dropped += job->count - done;
    uv_mutex_unlock(&store->lock);
}

static void put_step(ka_store *store, ka_store_job *job)
{
    size_t next = 0;
    for (bool more = true; more;) {
        more = ka_steps_put(&store->db, &job->step, &next);
        keep_up(store);
        do_urgent(store);
    }
}

/* Marks that wait together share a transaction, since a whole array may be recalibrated at once. */
static void add_marks(ka_store *store, ka_store_job *first)
{
    ka_store_queue marks = {0};
    ka_store_job_push(&marks, first);
    bool durable = first->done;
    uv_mutex_lock(&store->lock);
    while (marks.cost < MARK_BYTES_AT_ONCE && store->ordinary.first &&
           store->ordinary.first->kind == KA_STORE_MARK) {
        durable |= store->ordinary.first->done != NULL;
        ka_store_job_push(&marks, ka_store_job_pop(&store->ordinary));
    }
    uv_mutex_unlock(&store->lock);

    ka_db *db = &store->db;
    for (int attempt = 0; attempt < 2; attempt++) {
        ka_db_begin(db, durable);
        for (ka_store_job *job = marks.first; job; job = job->next)
            ka_marks_add(db, &job->mark);
        if (ka_db_commit(db) || attempt || !ka_db_is_damaged(db) || !ka_db_replace(db))
            break;
    }
    for (ka_store_job *job = marks.first; job; job = job->next)
        blame(store, job, true);
    keep_up(store);
    while (marks.first)
        finish(store, ka_store_job_pop(&marks));
}

static void do_ordinary(ka_store *store, ka_store_job *job, bool closing)
{
    if (job->kind == KA_STORE_MARK) {
        add_marks(store, job);
        return;
    }
    if (job->kind == KA_STORE_HISTORY) {
        add_history(store, job);
    } else if (job->kind == KA_STORE_PUT_STEP) {
        put_step(store, job);
    } else if (closing) {
        ka_fail_as(new_error(job), "unavailable", "the daemon is stopping");
    } else {
        if (job->kind == KA_STORE_QUERY)
            ka_history_answer(&store->db, &job->query, &job->reply);
        else if (job->kind == KA_STORE_READ_STEPS)
            ka_steps_read(&store->db, &job->step_query, &job->steps);
        else if (!ka_marks_find(&store->db, job->text, &job->mark) && ka_db_ok(&store->db))
            ka_fail(new_error(job), job->text ? "no mark has the text \"%.400s\"" : "no mark has been set%s",
                    job->text ? job->text : "");
        blame(store, job, false);
        ka_store_settle(store);
    }
    finish(store, job);
}

/* A small write can succeed where the one that failed would not, so only one as large ends the failure. */
static void try_again(ka_store *store)
{
    ka_db *db = &store->db;
    ka_error error;
    if (db->handle || (ka_folder_hold(db->path, &store->folder_fd, &error) && ka_db_open(db, &error)))
        store->failing = !ka_db_probe(db, store->failed_bytes > LEAST_PROBE_BYTES ? store->failed_bytes
                                                                                  : LEAST_PROBE_BYTES);
    if (!store->failing)
        store->failed_bytes = 0;
    if (store->retry_after_ns < LAST_RETRY_NS)
        store->retry_after_ns *= 2;
    store->retry_at_ns = uv_hrtime() + store->retry_after_ns;
    store->untidy = true;
    ka_store_settle(store);
}

static bool retry_is_due(const ka_store *store)
{
    return store->failing && uv_hrtime() >= store->retry_at_ns;
}

/* With the lock held. */
static void wait_for_work(ka_store *store)
{
    while (!store->urgent.first && !store->ordinary.first && !store->closing && !retry_is_due(store) &&
           store->limit_bytes == store->db.limit_bytes && (store->failing || !store->untidy)) {
        if (uv_cond_timedwait(&store->wake_thread, &store->lock,
                              store->failing ? FIRST_RETRY_NS : IDLE_CHECK_NS))
            return;
    }
}

void ka_store_work(void *context)
{
    ka_store *store = context;
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    ka_folder_catch_faults();
    ka_yield_to_ingest();
    pthread_setname_np(pthread_self(), "kalpha-store");
    store->db.give_way = do_urgent;
    store->db.context = store;
    for (;;) {
        uv_mutex_lock(&store->lock);
        wait_for_work(store);
        store->untidy |= store->limit_bytes != store->db.limit_bytes;
        store->db.limit_bytes = store->limit_bytes;
        bool closing = store->closing;
        ka_store_job *job = ka_store_job_pop(&store->ordinary);
        uv_mutex_unlock(&store->lock);

        check_files(store);
        if (retry_is_due(store))
            try_again(store);
        do_urgent(store);
        if (job) {
            do_ordinary(store, job, closing);
        } else if (closing) {
            ka_db_disconnect(&store->db);
            return;
        } else if (store->untidy && !store->failing) {
            store->untidy = ka_db_make_room(&store->db, 0);
            ka_store_settle(store);
        }
    }
}
