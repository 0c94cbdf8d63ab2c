/* Lines that have been prepared for fitting. */
#ifndef KA_SHAPE_CACHE_H
#define KA_SHAPE_CACHE_H

#include "kalpha.h"

enum { KA_MAX_CACHED_SHAPES = 64 };

/* Shapes that have been made. All zeros is empty. */
typedef struct {
    ka_shape *shapes[KA_MAX_CACHED_SHAPES];
    size_t count;
} ka_shape_cache;

void ka_shape_cache_free(ka_shape_cache *shapes);

/* NULL if it has none for the line. */
const ka_shape *ka_shape_cache_find(const ka_shape_cache *shapes, const ka_line *line);

/* Make the line's shape, unless it has it. That takes from 25 ms to over a second.
 * Returns false if it is full, or memory runs out. */
bool ka_shape_cache_add(ka_shape_cache *shapes, const ka_line *line);

/* Move `from`'s shapes to `shapes`, for as long as that has fewer than `most`. */
void ka_shape_cache_take(ka_shape_cache *shapes, ka_shape_cache *from, size_t most);

#endif
