/* Who has the array. Events, changes and readers take turns with it, and workers read it in place, so no
 * answer is ever out of date when it comes back. */
#ifndef KA_ENGINE_TURNS_H
#define KA_ENGINE_TURNS_H

#include "engine/host.h"

/* Do what can be done now, for a millisecond at most. Call it after anything has arrived or any job is done,
 * and by the steady time that it returns, which is 0 for at once. */
int64_t ka_engine_work(ka_engine *engine);

/* Whether all that has arrived is taken in, previewed and fitted, so that nothing changes until more does. */
bool ka_engine_is_settled(const ka_engine *engine);

/* Call `apply`, which may be NULL, when all that has arrived so far is taken in and the steps that have ended
 * are closed. Call `done`, which may be NULL too, when the results, history and alerts show the change. */
void ka_engine_change(ka_engine *engine, void (*apply)(void *context), void (*done)(void *context),
                      void *context);

/* Call `read` when the array is between rounds; and if no more events come, settled. It must change nothing.
 */
void ka_engine_read(ka_engine *engine, void (*read)(void *context), void *context);

/* Keep the array as it is after `read` has returned, and let it go. */
void ka_engine_hold(ka_engine *engine);
void ka_engine_release(ka_engine *engine);

/* Take in what has arrived, see every pulse, and close the steps that have ended. Go on calling
 * ka_engine_work until it is stopping. */
void ka_engine_stop(ka_engine *engine);
bool ka_engine_is_stopping(const ka_engine *engine);

#endif
