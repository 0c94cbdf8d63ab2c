#include "engine/shapes.h"

#include "engine/state.h"

#include <stdlib.h>

typedef struct {
    ka_job job;
    ka_engine *engine;
    ka_shape_cache built, *spare;
    void (*done)(void *context);
    void *context;
    size_t count;
    ka_line lines[KA_MAX_LINES];
} shape_job;

static size_t list_new_lines(const ka_engine *engine, const ka_settings *settings,
                             ka_line lines[KA_MAX_LINES])
{
    size_t count = 0;
    for (size_t i = 0; i <= settings->extra_line_count; i++) {
        lines[count] = ka_settings_line(settings, i).line;
        count += !ka_shape_cache_find(&engine->shapes, &lines[count]);
    }
    return count;
}

size_t ka_engine_count_new_lines(const ka_engine *engine, const ka_settings *settings)
{
    ka_line lines[KA_MAX_LINES];
    return list_new_lines(engine, settings, lines);
}

static void build(ka_job *job, ka_worker *worker)
{
    (void)worker;
    shape_job *self = (shape_job *)job;
    for (size_t i = 0; i < self->count; i++)
        ka_shape_cache_add(&self->built, &self->lines[i]);
}

static void built(ka_job *job, bool ran)
{
    (void)ran;
    shape_job *self = (shape_job *)job;
    /* One-off refits may fill half of the shape cache; the rest is kept for configured lines. */
    ka_shape_cache_take(&self->engine->shapes, &self->built,
                        self->spare ? KA_MAX_CACHED_SHAPES / 2 : KA_MAX_CACHED_SHAPES);
    if (self->spare)
        *self->spare = self->built;
    else
        ka_shape_cache_free(&self->built);
    self->done(self->context);
    free(self);
}

void ka_engine_build_shapes(ka_engine *engine, const ka_settings *settings, ka_shape_cache *spare,
                            void (*done)(void *context), void *context)
{
    shape_job *self = ka_allocate(1, sizeof *self);
    *self = (shape_job){.job = {.run = build, .done = built},
                        .engine = engine,
                        .spare = spare,
                        .done = done,
                        .context = context};
    self->count = list_new_lines(engine, settings, self->lines);
    if (self->count && !engine->stopping)
        ka_submit(&engine->host.runner, &self->job, KA_FOR_REQUEST);
    else
        built(&self->job, false);
}

bool ka_engine_find_shape(const ka_engine *engine, const ka_shape_cache *spare, ka_fit_setup *setup)
{
    setup->shape = ka_shape_cache_find(&engine->shapes, &setup->spec.line);
    setup->debiaser = setup->shape ? engine->debiaser : NULL;
    if (!setup->shape)
        setup->shape = ka_shape_cache_find(spare, &setup->spec.line);
    return setup->shape != NULL;
}
