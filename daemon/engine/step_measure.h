/* From the channels' parts of a step to its results. */
#ifndef KA_ENGINE_STEP_MEASURE_H
#define KA_ENGINE_STEP_MEASURE_H

#include "channel/step_histogram.h"
#include "engine/host.h"

/* Fit these channels' parts of a step that has not closed, and their sum. It changes nothing, and holds the
 * engine until `done`, which takes the step. `numbers` is taken. */
typedef void ka_step_measured(void *context, ka_stored_step *step, const ka_step_model *model);
void ka_engine_measure_step(ka_engine *engine, const ka_step_entry *entry, ka_numbers numbers,
                            ka_step_measured *done, void *context);

/* On a worker: put the result of the channels' sum before theirs. It needs room for one more result. */
void ka_step_measure_sum(ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                         const ka_fit_setup *setup);

#endif
