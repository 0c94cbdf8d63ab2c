/* From a view's counts to a result in JSON: the part of every fit that runs on a worker. */
#ifndef KA_TARGET_H
#define KA_TARGET_H

#include "channel/snapshot.h"

/* What to fit, and how. A plain value. */
typedef struct {
    const ka_shape *shape;
    ka_histogram bins; /* with no counts */
    ka_fit_options options;
    ka_debiaser *debiaser; /* NULL if the shape is not kept */
} ka_target;

enum { KA_MAX_CACHED_SHAPES = 64 };

/* Shapes that have been made. All zeros is empty. */
typedef struct {
    ka_shape *shapes[KA_MAX_CACHED_SHAPES];
    size_t count;
} ka_shapes;

void ka_shapes_free(ka_shapes *shapes);

/* NULL if it has none for the line. */
const ka_shape *ka_shapes_find(const ka_shapes *shapes, const ka_line *line);

/* Make the line's shape, unless it has it. That takes from 25 ms to over a second.
 * Returns false if it is full, or memory runs out. */
bool ka_shapes_add(ka_shapes *shapes, const ka_line *line);

/* Move `from`'s shapes to `shapes`, for as long as that has fewer than `most`. */
void ka_shapes_take(ka_shapes *shapes, ka_shapes *from, size_t most);

/* Always from a cold start, so that the same counts give the same bits: in a sweep, in a refit, at any speed
 * of replay and after a restart. */
void ka_target_fit(const ka_target *target, ka_fitter *fitter, const ka_snapshot *view, const double *counts,
                   ka_result *result);

/* Write a live result as an object. Returns whether its debiased FWHM is yet to come. */
bool ka_target_write(const ka_target *target, ka_buffer *out, const char *key, const ka_snapshot *view,
                     const ka_result *result);

/* A channel's number, or null for a sum. */
void ka_snapshot_write_channel(ka_buffer *out, const ka_snapshot *view);

#endif
