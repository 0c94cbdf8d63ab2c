#include "engine/shape_cache.h"

#include "measure/spec.h"

void ka_shape_cache_free(ka_shape_cache *shapes)
{
    while (shapes->count)
        ka_shape_destroy(shapes->shapes[--shapes->count]);
}

const ka_shape *ka_shape_cache_find(const ka_shape_cache *shapes, const ka_line *line)
{
    for (size_t i = 0; i < shapes->count; i++) {
        if (ka_line_same(ka_shape_line(shapes->shapes[i]), line))
            return shapes->shapes[i];
    }
    return NULL;
}

bool ka_shape_cache_add(ka_shape_cache *shapes, const ka_line *line)
{
    if (ka_shape_cache_find(shapes, line))
        return true;
    ka_shape *shape = shapes->count < KA_MAX_CACHED_SHAPES ? ka_shape_new(line) : NULL;
    if (shape)
        shapes->shapes[shapes->count++] = shape;
    return shape != NULL;
}

void ka_shape_cache_take(ka_shape_cache *shapes, ka_shape_cache *from, size_t most)
{
    while (from->count && shapes->count < most) {
        ka_shape *shape = from->shapes[--from->count];
        if (ka_shape_cache_find(shapes, ka_shape_line(shape)))
            ka_shape_destroy(shape);
        else
            shapes->shapes[shapes->count++] = shape;
    }
}
