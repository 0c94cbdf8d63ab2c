/* From a view's counts to a result in JSON: the part of every fit that runs on a worker. */
#ifndef KA_TARGET_H
#define KA_TARGET_H

#include "channel/view.h"

/* What to fit, and how. A plain value. */
typedef struct {
    const ka_shape *shape;
    ka_histogram bins; /* with no counts */
    ka_fit_options options;
    ka_debiaser *debiaser; /* NULL if the shape is not kept */
} ka_target;

enum { KA_KEPT_SHAPES = 64 };

/* The shapes in use. The debiaser's cache refers to them, so they stay. All zeros is empty. */
typedef struct {
    ka_shape *shapes[KA_KEPT_SHAPES];
    size_t count;
    ka_debiaser *debiaser;
} ka_shapes;

void ka_shapes_free(ka_shapes *shapes);

/* Returns false if the spec's bins make no sense. Once `shapes` is full, a new line's shape is put in `*own`,
 * to be destroyed after use; if `own` is NULL, the line is refused. */
bool ka_target_make(ka_target *target, ka_shapes *shapes, const ka_fit_spec *spec, ka_shape **own,
                    ka_error *error);

/* Always from a cold start, so that the same counts give the same bits: in a sweep, in a refit, at any speed
 * of replay and after a restart. */
void ka_target_fit(const ka_target *target, ka_fitter *fitter, const ka_view *view, const double *counts,
                   ka_result *result);

/* Write a live result as an object. Returns whether its debiased FWHM is yet to come. */
bool ka_target_write(const ka_target *target, ka_buffer *out, const char *key, const ka_view *view,
                     const ka_result *result);

/* A channel's number, or null for a sum. */
void ka_view_write_channel(ka_buffer *out, const ka_view *view);

#endif
