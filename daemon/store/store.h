/* The checkpoint and the history, in one SQLite file that a thread of its own writes.
 * Call everything from the loop's thread. Only open, load and close wait for the disk.
 * A call that takes a callback either returns false and never calls it, or calls it once, later, on the loop.
 */
#ifndef KA_STORE_H
#define KA_STORE_H

#include "store/records.h"

#include <uv.h>

/* Open the store in `folder`, making both if need be; its files stay under `limit_bytes` (1 MB or more).
 * A damaged store is set aside, and a full disk gives a store that is failing: see ka_store_get_status.
 * Returns NULL if the folder cannot be used or is in use, or the format is newer. Ignore SIGXFSZ first. */
ka_store *ka_store_open(uv_loop_t *loop, const char *folder, uint64_t limit_bytes, ka_error *error);

/* Write all that is queued and call the callbacks that are left. The loop's next turn frees the store. */
void ka_store_close(ka_store *store);

void ka_store_set_limit(ka_store *store, uint64_t limit_bytes);

void ka_store_get_status(ka_store *store, ka_store_status *status);

/* Whether a caller that can wait should do so before it adds history, marks or steps. After false there is
 * room for 524,288 rows, 5,000 marks and a step of any size. A store that is failing is never busy. */
bool ka_store_is_busy(ka_store *store);

/* The checkpoint: records that mean nothing to the store, named by a kind and a key. */

/* Visit the records of one kind (NULL: all), in order of kind and key. Returns false if they cannot be read.
 */
bool ka_store_load(ka_store *store, const char *kind, ka_store_visit *visit, void *context, ka_error *error);

/* Commit a batch atomically and durably: in order with other batches, ahead of all history work. Always takes
 * the batch. `done` may be NULL. A batch that fails ("store_failed") changes nothing, and is not tried again.
 * Returns false ("busy") if too many are waiting. */
bool ka_store_commit(ka_store *store, ka_store_batch *batch, ka_store_done *done, void *context,
                     ka_error *error);

/* The history. */

/* Queue a copy of `count` rows of one line and, unless it is NULL, of a row for the array.
 * Returns false, and drops them, if the queue is full. */
bool ka_store_add_history(ka_store *store, const char *line, const ka_history_row *rows, size_t count,
                          const ka_history_array *array);

/* Write a mark as a JSON object. */
void ka_mark_write(ka_buffer *out, const char *key, const ka_mark *mark);

/* Queue a copy of a mark. If there is a `done`, the mark is durable when it is called.
 * Returns false if the queue is full ("busy") or the text is over KA_MAX_MARK_BYTES ("too_large"). */
bool ka_store_add_mark(ka_store *store, const ka_mark *mark, ka_store_done *done, void *context,
                       ka_error *error);

/* Ask for history, with all that was queued before. It copies the query. Returns false ("busy") if too much
 * is waiting. */
bool ka_store_query(ka_store *store, const ka_history_query *query, ka_store_answer *answer, void *context,
                    ka_error *error);

/* Ask for the mark with this text that was set last; with NULL, for the last note or state, without its text.
 * Returns false ("busy") if too much is waiting. */
bool ka_store_find_mark(ka_store *store, const char *text, ka_store_found *found, void *context,
                        ka_error *error);

/* Block until the commits so far are done, and the status says whether the files are still in place. */
void ka_store_wait(ka_store *store);

/* The steps. */

/* Queue a step, and take it. One with no results leaves those that are stored. Returns false if the queue is
 * full.
 */
bool ka_store_put_step(ka_store *store, ka_stored_step *step);

/* Ask for steps, with all that was queued before. The query's lists must last until `found` is called.
 * Returns false ("busy") if too much is waiting. */
bool ka_store_read_steps(ka_store *store, const ka_step_query *query, ka_store_steps_found *found,
                         void *context, ka_error *error);

/* Wait for all steps, without their results. Free them whatever it returns. */
bool ka_store_load_steps(ka_store *store, ka_stored_steps *steps, ka_error *error);

#endif
