/* A seeded array of detectors under a Mn source. Photons are drawn one by one from the lines' components. */
#ifndef KA_SIMULATOR_H
#define KA_SIMULATOR_H

#include "clients/cli/sim/pixel.h"
#include "clients/cli/sim/publish.h"

#include <stdio.h>

enum { KA_SIM_SPACING = 520 }; /* between neighbours on the map */

typedef struct ka_simulator ka_simulator;

ka_simulator *ka_simulator_new(const ka_sim_options *options);
void ka_simulator_destroy(ka_simulator *simulator);

/* One for each channel. They last as long as the simulator. */
const ka_detector *ka_simulator_detectors(const ka_simulator *simulator);

/* The array's next trigger, in order of time. */
ka_photon ka_simulator_next(ka_simulator *simulator);

/* What the readout makes of it; the time and the frame are left to the caller. */
ka_summary ka_simulator_read_out(ka_simulator *simulator, const ka_photon *photon);

/* Its whole record, on noise with which an ideal filter gives the photon's resolution at Mn K-alpha. Call it
 * after ka_simulator_read_out; it leaves a seed's other events alone. The samples last until the next call.
 */
ka_pulse_record ka_simulator_record(ka_simulator *simulator, const ka_photon *photon);

/* Each channel's true properties, as CSV. */
void ka_simulator_write_truth(const ka_simulator *simulator, FILE *out);

#endif
