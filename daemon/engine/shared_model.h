/* Each line's array-wide model, which follows from the channels' histograms. */
#ifndef KA_ENGINE_SHARED_MODEL_H
#define KA_ENGINE_SHARED_MODEL_H

#include "engine/state.h"

/* On a worker, while the engine is held and its array sorted. */
void ka_shared_model_learn(const ka_engine *engine, size_t line, ka_fitter *fitter, ka_array_model *learned);

/* Fit the channels under it from now on. If it is `recorded`, a change of its terms gets a mark. */
void ka_shared_model_adopt(ka_engine *engine, size_t line, const ka_array_model *learned, bool recorded);

#endif
