/* From a step's histograms to its results. These run on a worker. */
#ifndef KA_ENGINE_STEP_MEASURE_H
#define KA_ENGINE_STEP_MEASURE_H

#include "channel/step_histogram.h"
#include "store/types.h"

/* Learn `setup->array` from the step's own counts, unless they are far fewer than the `*photons` that it was
 * learned from. */
void ka_step_learn_model(const ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                         ka_fit_setup *setup, double *photons);

/* Give each channel its result, and say whether the step is `empty`. */
void ka_step_measure(ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                     const ka_fit_setup *setup);

/* Put the result of the channels' sum before theirs. It needs room for one more result. */
void ka_step_measure_sum(ka_stored_step *step, const ka_binning *binning, ka_fitter *fitter,
                         const ka_fit_setup *setup);

#endif
