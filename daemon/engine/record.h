/* At each tick of the events' time: store rows of history, and check the alerts. */
#ifndef KA_RECORD_H
#define KA_RECORD_H

#include "channel/array.h"
#include "engine/host.h"

/* The time between ticks. */
int64_t ka_record_period_ns(const ka_array *array);

/* The latest results at a line that the history lacks, to be freed; and with the first line's, the array's.
 */
ka_history_row *ka_engine_unrecorded_rows(const ka_engine *engine, size_t line, size_t *count,
                                          const ka_history_array **figures);

/* Write the results that have changed. Large arrays are written less often than they tick. */
void ka_record_history(ka_engine *engine);

void ka_record_alerts(ka_engine *engine);

#endif
