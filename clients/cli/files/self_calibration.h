/* One channel's recorded pulses, turned into energies by the daemon's calibration, a block at a time. */
#ifndef KA_SELF_CALIBRATION_H
#define KA_SELF_CALIBRATION_H

#include "calibrate/calibration.h"

typedef struct {
    ka_learner *learner;
    ka_learn_options options;
    void (*take)(void *channel, double energy_ev); /* gets each good pulse */
} ka_block_learner;

/* Start it as all zeros. */
typedef struct {
    ka_calibration calibration;
    ka_pulse *pulses; /* the latest, of which the first `done` have been converted already */
    size_t count, capacity, done;
    uint64_t good, cut, uncalibrated;
    double slope_error_sum, drift_ev2_sum;            /* over the good pulses */
    char reason[sizeof((ka_calibration *)0)->reason]; /* why the last uncalibrated pulse was so */
} ka_self_calibration;

void ka_self_calibration_add(ka_self_calibration *state, const ka_block_learner *learner,
                             const ka_pulse *pulse, void *channel);

/* Convert the pulses that are still held, and free them. */
void ka_self_calibration_finish(ka_self_calibration *state, const ka_block_learner *learner, void *channel);

#endif
