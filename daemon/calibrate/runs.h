/* A calibration for every pulse. Learning follows the gain and leaves earlier gains behind; this goes back
 * for them. The daemon and `kalpha fit` both take their calibrations from here. */
#ifndef KA_CALIBRATE_RUNS_H
#define KA_CALIBRATE_RUNS_H

#include "calibrate/calibration.h"

/* Up to KA_MAX_PULSES pulses in order of arrival. Those before `first` only help with the learning. */
typedef struct {
    const ka_pulse *pulses;
    size_t first, count;
} ka_block;

/* Takes a run of pulses that have one gain. The calibration's state may be KA_CALIBRATION_NONE. */
typedef void ka_run_visitor(void *context, const ka_calibration *calibration, const ka_pulse *pulses,
                            size_t count);

/* Visit each gain's pulses, the last first, with a calibration that has seen them. `latest` is what
 * ka_calibration_learn made of `before` and the whole block. */
void ka_visit_runs(ka_learner *learner, const ka_learn_options *options, ka_block block,
                   const ka_calibration *before, const ka_calibration *latest, ka_run_visitor *visit,
                   void *context);

/* The first pulse that is no older than `since_ns`. */
size_t ka_first_since(const ka_pulse *pulses, size_t count, int64_t since_ns);

#endif
