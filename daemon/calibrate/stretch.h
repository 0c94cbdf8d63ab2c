/* One step's pulses, under the calibration of those pulses themselves. */
#ifndef KA_CALIBRATE_STRETCH_H
#define KA_CALIBRATE_STRETCH_H

#include "calibrate/calibration.h"

/* A mark is seldom set at the very moment of a change. Pulses of another gain at either end of a step are its
 * neighbour's, unless they are this share of the step's. */
#define KA_LEAST_STEP_SHARE 0.25

/* Takes a run of pulses that have one gain. The calibration's state may be KA_CALIBRATION_NONE. */
typedef void ka_run_visitor(void *context, const ka_calibration *calibration, const ka_pulse *pulses,
                            size_t count);

/* Learn from up to KA_MAX_PULSES pulses, and visit each gain's, the last first. `calibration` holds one of
 * the same channel from about that time, or all zeros; it receives that of the longest run. */
void ka_calibrate_stretch(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                          size_t count, ka_calibration *calibration, ka_run_visitor *visit, void *context);

#endif
