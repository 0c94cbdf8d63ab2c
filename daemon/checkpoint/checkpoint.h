/* Keeping the daemon's state in the store, so that a restart goes on where it stopped. With no store, nothing
 * is kept and every change succeeds. */
#ifndef KA_CHECKPOINT_H
#define KA_CHECKPOINT_H

#include "engine/settings_change.h"
#include "store/store.h"

typedef struct ka_checkpoint ka_checkpoint;

/* All three outlive it. */
ka_checkpoint *ka_checkpoint_new(uv_loop_t *loop, ka_engine *engine, const ka_options *options);

/* Whether something is on its way to the disk. The outcome decides what the next checkpoint must hold. */
bool ka_checkpoint_is_writing(const ka_checkpoint *checkpoint);

/* Queue the last checkpoint, once nothing is being written. */
void ka_checkpoint_finish(ka_checkpoint *checkpoint);

/* Call it after ka_store_close. The loop's next turn frees it. */
void ka_checkpoint_destroy(ka_checkpoint *checkpoint);

/* Set the engine's settings, clocks and channels from `store`, which may be NULL, and begin to save them
 * there periodically. */
bool ka_checkpoint_restore(ka_checkpoint *checkpoint, ka_store *store, ka_error *error);

/* Follow the `checkpoint` option. */
void ka_checkpoint_retime(ka_checkpoint *checkpoint);

/* The store has lost its records: the next checkpoint writes everything. */
void ka_checkpoint_start_over(ka_checkpoint *checkpoint);

/* Store a change that is about to take effect. `done` is called once, perhaps before these return. */
void ka_checkpoint_settings(ka_checkpoint *checkpoint, const ka_settings_change *change, ka_store_done *done,
                            void *context);
void ka_checkpoint_calibrations(ka_checkpoint *checkpoint, const ka_given_calibration *given, size_t count,
                                ka_store_done *done, void *context);

/* Returns false, with the cause, if the last checkpoint that the store has answered was not written. */
bool ka_checkpoint_succeeded(const ka_checkpoint *checkpoint, ka_error *error);

/* Store at once what the sources remember, so that no restart takes a label that has been marked for a new
 * one. */
void ka_checkpoint_sources(ka_checkpoint *checkpoint);

#endif
