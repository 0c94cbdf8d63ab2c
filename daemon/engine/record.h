/* After each sweep: store rows of history, and check the alerts. */
#ifndef KA_RECORD_H
#define KA_RECORD_H

#include "engine/state.h"

/* When history was last written, by the steady clock and by the event clock. All zeros is never. */
typedef struct {
    int64_t steady_ns, event_ns;
} ka_recorder;

/* Write the results that have changed. Large arrays are written less often, unless it is the `last` chance.
 */
void ka_record_history(ka_recorder *recorder, ka_engine *engine, const ka_history_array *figures, bool last);

void ka_record_alerts(ka_engine *engine);

#endif
