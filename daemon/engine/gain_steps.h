/* Which steps of the gain are worth an alert. One at a mark is expected, and one that most of the array makes
 * is a single alert. */
#ifndef KA_ENGINE_GAIN_STEPS_H
#define KA_ENGINE_GAIN_STEPS_H

#include "engine/state.h"

/* Whether a change of gain at this time lies at a mark, or in a stretch that belongs to no step. */
bool ka_gain_step_is_expected(const ka_array *array, int64_t time_ns);

/* Judge the steps that channels have found: each is dropped, left for its channel's alert, or held a while.
 */
void ka_gain_steps_judge(ka_engine *engine);

#endif
