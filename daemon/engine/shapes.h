/* Shapes for new lines. One takes up to seconds to build, so workers do that. */
#ifndef KA_ENGINE_SHAPES_H
#define KA_ENGINE_SHAPES_H

#include "engine/host.h"
#include "engine/shape_cache.h"

/* How many of the settings' lines have no shape yet. */
size_t ka_engine_count_new_lines(const ka_engine *engine, const ka_settings *settings);

/* Build those shapes, then call `done`, perhaps before this returns. For lines that are to be followed,
 * `spare` is NULL. For a one-off fit it is empty, and takes the shapes that the engine has no room for. */
void ka_engine_build_shapes(ka_engine *engine, const ka_settings *settings, ka_shape_cache *spare,
                            void (*done)(void *context), void *context);

/* Give a setup the shape of its spec's line, from the engine or else from `spare`, and a debiaser if it can
 * have one. Returns false if neither has the shape. */
bool ka_engine_find_shape(const ka_engine *engine, const ka_shape_cache *spare, ka_fit_setup *setup);

#endif
