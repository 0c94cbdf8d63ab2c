/* Opening steps at marks, and closing them: their results go to the host. */
#ifndef KA_ENGINE_STEPS_H
#define KA_ENGINE_STEPS_H

#include "engine/host.h"

typedef struct ka_steps ka_steps;

ka_steps *ka_steps_new(ka_engine *engine);
void ka_steps_destroy(ka_steps *steps);

/* Call a few times a second. */
void ka_steps_tick(ka_steps *steps);

/* The time of the latest event that the sources' clock has believed; 0 before the first. */
int64_t ka_engine_clock_ns(ka_engine *engine);

/* Begin a step at a note or a state label. `start_ns` is the mark's time, or for a mark that is set now just
 * after the latest event. `done` may be NULL; it is called once the host has the step, perhaps at once. */
void ka_engine_begin_step(ka_engine *engine, const ka_mark *mark, int64_t start_ns,
                          void (*done)(void *context), void *context);

/* Call `done`, perhaps at once, when the host has the results of every step that has ended by now, or the
 * daemon is stopping. */
void ka_engine_settle_steps(ka_engine *engine, void (*done)(void *context), void *context);

/* Whether channels are being cut into a new step, so that their counts of the old are in neither. */
bool ka_engine_is_closing_steps(const ka_engine *engine);

#endif
