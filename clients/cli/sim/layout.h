/* Where the simulated detectors sit. */
#ifndef KA_SIM_LAYOUT_H
#define KA_SIM_LAYOUT_H

#include "clients/cli/sim/dastard_array.h"

/* A round array on a square grid of unit spacing, to be freed. The wiring leaves at the rim, so each column
 * reads one wedge. */
ka_detector *ka_sim_lay_out(size_t count, size_t column_size);

/* A place's distance from the array's centre. */
double ka_sim_radius(const ka_detector *place);

#endif
