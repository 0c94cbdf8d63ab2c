/* The store's thread, and the queues between it and the loop. */
#ifndef KA_STORE_WORKER_H
#define KA_STORE_WORKER_H

#include "store/database.h"

#include <uv.h>

typedef struct ka_store_job {
    struct ka_store_job *next;
    enum {
        KA_STORE_COMMIT,
        KA_STORE_LEND,
        KA_STORE_HISTORY,
        KA_STORE_MARK,
        KA_STORE_QUERY,
        KA_STORE_FIND,
        KA_STORE_PUT_STEP,
        KA_STORE_READ_STEPS
    } kind;
    size_t cost;             /* against its queue's bound */
    char *text;              /* a line's name, or a mark's text */
    void *items;             /* rows, or a query's channels */
    size_t count;            /* of rows */
    ka_history_row *present; /* a query's */
    ka_history_array *array; /* the row for the array, or NULL */
    union {
        ka_store_batch *batch;
        ka_mark mark;
        ka_history_query query;
        ka_stored_step step;
        ka_step_query step_query;
    };
    union {
        ka_store_done *done;
        ka_store_answer *answer;
        ka_store_found *found;
        ka_store_steps_found *steps_found;
    };
    void *context;
    ka_buffer reply;
    ka_stored_steps steps;
    ka_error *error; /* NULL if it went well */
} ka_store_job;

typedef struct {
    ka_store_job *first, *last;
    size_t cost, step_cost; /* steps count apart, so that a large one turns nothing else away */
} ka_store_queue;

struct ka_store {
    int folder_fd; /* holds the lock */
    uv_async_t wake_loop;
    uv_thread_t thread;
    uv_sem_t lent, returned; /* of `db`, for a load */

    /* The thread's own. */
    ka_db db;
    bool failing, untidy;
    char failure[512];
    uint64_t failed_bytes, retry_at_ns, retry_after_ns;

    /* Under `lock`. */
    uv_mutex_t lock;
    uv_cond_t wake_thread;
    ka_store_queue urgent, ordinary, finished;
    uint64_t limit_bytes;
    bool closing;
    ka_store_status status;
};

void ka_store_job_push(ka_store_queue *queue, ka_store_job *job);
ka_store_job *ka_store_job_pop(ka_store_queue *queue);
void ka_store_job_destroy(ka_store_job *job);

/* Deal with the connection's error, if it has one, and publish the status. For whoever has the connection. */
void ka_store_settle(ka_store *store);

/* The thread: it works until `closing` is set and the queues are empty. */
void ka_store_work(void *store);

#endif
