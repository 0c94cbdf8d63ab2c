/* One channel's recorded pulses, turned into energies by the daemon's calibration, a block at a time. */
#ifndef KA_SELF_CALIBRATION_H
#define KA_SELF_CALIBRATION_H

#include "measure/setup.h"

/* What the channels share. Its poll has the latest vote of each. */
typedef struct {
    ka_learner *learner;
    ka_learn_options options;
    void (*take)(void *channel, double energy_ev); /* gets each good pulse */
} ka_block_learner;

/* Start it as all zeros, or with the user's calibration. */
typedef struct {
    ka_calibration calibration;
    ka_calibration *last; /* what the last block gave before the other channels had all voted, or NULL */
    ka_calibration main;  /* the one that converted the most of the line's photons */
    uint64_t main_photons;
    ka_element_vote vote; /* in the poll */
    ka_gate gate;
    ka_pulse *pulses; /* the latest, of which the first `done` have been converted already */
    size_t count, capacity, done;
    size_t descents; /* among the others: pulses that are older than the one before */
    uint64_t good, cut, uncalibrated;
    double height_noise; /* of the pulses that are held, if they are of our own filter; else 0 */
    double predicted_sum, slope_error_sum, drift_ev2_sum; /* over the good pulses */
    char reason[sizeof((ka_calibration *)0)->reason];     /* why the last uncalibrated pulse was so */
} ka_self_calibration;

/* Pulses that come in no order are all held until the end, and sorted then. */
void ka_self_calibration_add(ka_self_calibration *state, ka_block_learner *learner, const ka_pulse *pulse,
                             void *channel);

/* There are no more pulses. If the others' votes could matter to the last block, `last` is set and it waits.
 */
void ka_self_calibration_close(ka_self_calibration *state, ka_block_learner *learner, void *channel);

/* Convert the pulses that are still held, now that all have voted. */
void ka_self_calibration_finish(ka_self_calibration *state, ka_block_learner *learner, void *channel);

/* The pulses that follow are of another filter, so they get a calibration of their own. */
void ka_self_calibration_restart(ka_self_calibration *state, ka_block_learner *learner, void *channel);

void ka_self_calibration_free(ka_self_calibration *state);

/* Of a long file's calibrations, the one that the result rests on most. */
const ka_calibration *ka_self_calibration_main(const ka_self_calibration *state);

/* How its energies came about. A long file has a calibration for each block, so these are means. */
ka_conditions ka_self_calibration_conditions(const ka_self_calibration *state, double peak_ev);

#endif
