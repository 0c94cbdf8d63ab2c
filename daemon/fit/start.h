/* Starting values, from the counts alone. */
#ifndef KA_START_H
#define KA_START_H

#include "problem.h"

enum { KA_MAX_STARTS = 6 };

/* A close start for a line that stands clear of its background, from two quantiles. */
void ka_start_quick(const ka_problem *problem, double value[KA_N]);

/* Starts for a weak or misplaced line: each of its strong components, laid on the most significant bump.
 * Call it after ka_start_quick. Returns how many; 0 if there is no bump. */
int ka_start_thorough(const ka_problem *problem, double values[KA_MAX_STARTS][KA_N]);

#endif
