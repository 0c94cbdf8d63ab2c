/* Keeps each line's array-wide model up to date. A sweep waits for it, so that no result is published under a
 * model that the counts have outgrown. */
#ifndef KA_ENGINE_SHARED_MODEL_H
#define KA_ENGINE_SHARED_MODEL_H

#include "engine/state.h"

/* All zeros has learned nothing. */
typedef struct {
    double photons[KA_MAX_LINES];  /* in the sample that each model was learned from */
    uint64_t events, calibrations; /* the engine's counts at that time */
    uint64_t settings_revision;
    int64_t rested_ns; /* when it may be learned again for a small change */
} ka_model_keeper;

/* Whether something has changed since the models were learned, and that was a while ago. */
bool ka_shared_model_is_due(const ka_model_keeper *keeper, const ka_engine *engine);

/* Learn the models again if that is due, and have the channels refitted if they have moved. Then call `done`,
 * perhaps before this returns; `ran` is false if the daemon is stopping. */
void ka_shared_model_update(ka_model_keeper *keeper, ka_engine *engine, void (*done)(void *context, bool ran),
                            void *context);

#endif
