/* What a result says besides its numbers. */
#ifndef KA_MEASURE_HINTS_H
#define KA_MEASURE_HINTS_H

#include "measure/measurement.h"

/* Write the measurement's hints, from the rest of it. */
void ka_write_hints(const ka_fit_setup *setup, const ka_conditions *conditions, ka_measurement *measurement);

#endif
