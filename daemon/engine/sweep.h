/* A sweep: the array's model, then every channel that has changed, then the array as a whole. */
#ifndef KA_SWEEP_H
#define KA_SWEEP_H

#include "engine/state.h"

typedef struct ka_sweep ka_sweep;

ka_sweep *ka_sweep_new(ka_engine *engine);
void ka_sweep_destroy(ka_sweep *sweep);

/* With `record`, trends, history and alerts advance; without, it leaves no trace but the latest results. With
 * `publish`, subscribers get those that have changed. */
void ka_sweep_start(ka_sweep *sweep, bool record, bool publish);

/* Have the workers simulate what the debiaser has been asked for, when they have nothing else to do. */
void ka_sweep_debias(ka_sweep *sweep);

#endif
