/* The checkpoint and the history, in one SQLite file that a thread of its own writes.
 * Call everything from the loop's thread. Only open, load and close wait for the disk.
 * A call that takes a callback either returns false and never calls it, or calls it once, later, on the loop.
 */
#ifndef KA_STORE_H
#define KA_STORE_H

#include "kalpha.h"
#include "proto/buffer.h"
#include "proto/error.h"

#include <uv.h>

#define KA_STORE_FILE "kalpha.db"

enum { KA_STORE_FORMAT = 1, KA_MAX_MARK_BYTES = 1024, KA_MAX_HISTORY_ROWS = 100000 };

typedef struct ka_store ka_store;

/* Open the store in `folder`, making both if need be; its files stay under `limit_bytes` (1 MB or more).
 * A damaged store is set aside, and a full disk gives a store that is failing: see ka_store_get_status.
 * Returns NULL if the folder cannot be used or is in use, or the format is newer. Ignore SIGXFSZ first. */
ka_store *ka_store_open(uv_loop_t *loop, const char *folder, uint64_t limit_bytes, ka_error *error);

/* Write all that is queued and call the callbacks that are left. The loop's next turn frees the store. */
void ka_store_close(ka_store *store);

void ka_store_set_limit(ka_store *store, uint64_t limit_bytes);

typedef struct {
    bool failing;          /* writes fail; the store keeps trying, and recovers by itself */
    uint64_t bytes;        /* on disk */
    uint64_t rows_dropped; /* history that a full queue or a failing disk turned away */
    char message[512];     /* why it is failing, or why it cannot keep its limit; else empty */
    /* How often a damaged file was set aside, at opening or since. Commit every record again when it rises.
     */
    unsigned set_aside;
    char set_aside_message[512];
} ka_store_status;

void ka_store_get_status(ka_store *store, ka_store_status *status);

/* `error` is NULL on success. */
typedef void ka_store_done(void *context, const ka_error *error);

/* The checkpoint: records that mean nothing to the store, named by a kind and a key. */

typedef void ka_store_visit(void *context, const char *kind, int64_t key, const void *bytes, size_t size);

/* Visit the records of one kind (NULL: all), in order of kind and key. Returns false if they cannot be read.
 */
bool ka_store_load(ka_store *store, const char *kind, ka_store_visit *visit, void *context, ka_error *error);

/* Changes to make together, in order. It copies what it is given. */
typedef struct ka_store_batch ka_store_batch;

ka_store_batch *ka_store_batch_new(void);
void ka_store_batch_destroy(ka_store_batch *batch);
void ka_store_batch_put(ka_store_batch *batch, const char *kind, int64_t key, const void *bytes, size_t size);
void ka_store_batch_delete(ka_store_batch *batch, const char *kind, int64_t key);
void ka_store_batch_delete_kind(ka_store_batch *batch, const char *kind);

/* Commit a batch atomically and durably: in order with other batches, ahead of all history work. Always takes
 * the batch. `done` may be NULL. A batch that fails ("store_failed") changes nothing, and is not tried again.
 * Returns false ("busy") if too many are waiting. */
bool ka_store_commit(ka_store *store, ka_store_batch *batch, ka_store_done *done, void *context,
                     ka_error *error);

/* The history. Times are event times, 0 or later. An unknown number is NaN. */

typedef struct {
    int64_t time_ns;
    uint32_t channel;
    ka_status status;
    double fwhm_ev, fwhm_err_ev, fwhm_lo_ev, fwhm_hi_ev, peak_ev, counts, rate_hz;
} ka_history_row;

typedef struct {
    int64_t time_ns;
    double median_fwhm_ev, q25_fwhm_ev, q75_fwhm_ev, yield, rate_hz;
    uint32_t channels;
} ka_history_array;

/* Queue a copy of `count` rows of one line and, unless it is NULL, of a row for the array.
 * Returns false, and drops them, if the queue is full. */
bool ka_store_add_history(ka_store *store, const char *line, const ka_history_row *rows, size_t count,
                          const ka_history_array *array);

/* The numbers are stored. */
typedef enum { KA_MARK_NOTE, KA_MARK_STATE, KA_MARK_CALIBRATION, KA_MARK_CLOCK, KA_MARK_KINDS } ka_mark_kind;

typedef struct {
    int64_t time_ns;
    ka_mark_kind kind;
    const char *text;
    int64_t channel; /* -1 for the whole array */
} ka_mark;

/* Write a mark as a JSON object. */
void ka_mark_write(ka_buffer *out, const char *key, const ka_mark *mark);

/* Queue a copy of a mark. If there is a `done`, the mark is durable when it is called.
 * Returns false if the queue is full ("busy") or the text is over KA_MAX_MARK_BYTES ("too_large"). */
bool ka_store_add_mark(ka_store *store, const ka_mark *mark, ka_store_done *done, void *context,
                       ka_error *error);

typedef struct {
    bool all_channels; /* else those listed, which may be none */
    const uint32_t *channels;
    size_t channel_count;
    const char *line;         /* NULL for every line */
    int64_t start_ns, end_ns; /* both included; 0 and INT64_MAX for everything */
    size_t limit;             /* for each of the three lists; 1 to KA_MAX_HISTORY_ROWS */
} ka_history_query;

/* `members` is `"results":[...],"array":[...],"marks":[...],"thinned":false`, which suits ka_json_raw with no
 * key. It lasts for the call, and is NULL if there is an `error`. */
typedef void ka_store_answer(void *context, const char *members, size_t size, const ka_error *error);

/* Ask for history, with all that was queued before. Returns false ("busy") if too much is waiting. */
bool ka_store_query(ka_store *store, const ka_history_query *query, ka_store_answer *answer, void *context,
                    ka_error *error);

/* `mark` lasts for the call. It is NULL if there is an `error`: "bad_value" if no mark has the text. */
typedef void ka_store_found(void *context, const ka_mark *mark, const ka_error *error);

/* Ask for the mark with this text that was set last. Returns false ("busy") if too much is waiting. */
bool ka_store_find_mark(ka_store *store, const char *text, ka_store_found *found, void *context,
                        ka_error *error);

#endif
