/* What limits a channel, from what was measured of it. */
#ifndef KA_MEASURE_LIMIT_H
#define KA_MEASURE_LIMIT_H

#include "measure/measurement.h"

enum { KA_LIMIT_TEXT_SIZE = 160 };

/* The rms by which the line has moved between stretches of the span that `histogram` holds: 0 if no more
 * than by chance, and NaN if that was not measured. */
double ka_wander_ev(const ka_scatter *scatter, const ka_histogram *histogram);

/* Set `limited_by`, once all else is known. */
void ka_find_limit(const ka_conditions *conditions, ka_measurement *measurement);

/* Its name in results; NULL for KA_LIMIT_NONE. */
const char *ka_limit_name(ka_limit limit);

/* Say it in a sentence. Returns `text`, or NULL for KA_LIMIT_NONE. */
const char *ka_limit_text(const ka_measurement *measurement, char text[KA_LIMIT_TEXT_SIZE]);

#endif
