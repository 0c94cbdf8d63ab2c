/* Marks, each of which begins a step. */
#ifndef KA_ENGINE_STEPS_H
#define KA_ENGINE_STEPS_H

#include "engine/host.h"

/* The time of the latest event that the sources' clock has believed; 0 before the first. */
int64_t ka_engine_clock_ns(const ka_engine *engine);

/* The same, but with the events that wait to be taken in. */
int64_t ka_engine_arrived_ns(const ka_engine *engine);

/* Begin a step at a note, in its turn among the events. `start_ns` is the mark's time, or for a mark that is
 * set now just after the latest event. */
void ka_engine_begin_step(ka_engine *engine, const ka_mark *mark, int64_t start_ns);

/* The same for a source's state label, at a time of its clock or with 0 now. */
void ka_engine_take_label(void *engine, ka_source *source, const char *label, int64_t time_ns);

#endif
