/* A seeded array of detectors under a Mn source. Photons are drawn one by one from the lines' components. */
#ifndef KA_SIMULATOR_H
#define KA_SIMULATOR_H

#include "clients/cli/sim/publish.h"

#include <stdio.h>

typedef struct {
    uint64_t channels, first_channel, column_size, seed;
    double rate_hz, fwhm_ev;            /* of a typical channel */
    double change_at_s, change_fwhm_ev; /* from then on, this stands for `fwhm_ev` */
    bool uniform;                       /* all channels have that rate and resolution, and none is faulty */
    bool copper;                        /* Cu K lines as well, brighter than Mn */
    /* The rest shape pulse heights. */
    double drift_ev; /* how far drift moves Mn K-alpha in the worst channel, rms */
    double pile_up;  /* the share of pulses */
    bool flux_jumps, projectors, arrival_time;
} ka_sim_options;

enum { KA_SIM_SPACING = 520 }; /* between neighbours on the map */

typedef struct ka_simulator ka_simulator;

typedef struct {
    double time_s; /* from the start */
    size_t detector;
    double energy_ev; /* with the detector's resolution */
} ka_photon;

ka_simulator *ka_simulator_new(const ka_sim_options *options);
void ka_simulator_destroy(ka_simulator *simulator);

/* One for each channel. They last as long as the simulator. */
const ka_detector *ka_simulator_detectors(const ka_simulator *simulator);

/* The array's next trigger, in order of time. */
ka_photon ka_simulator_next(ka_simulator *simulator);

/* What the readout makes of it; the time and the frame are left to the caller. */
ka_summary ka_simulator_read_out(ka_simulator *simulator, const ka_photon *photon);

/* Each channel's true properties, as CSV. */
void ka_simulator_write_truth(const ka_simulator *simulator, FILE *out);

#endif
