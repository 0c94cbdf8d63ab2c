/* The cumulative profile of a line, tabulated over energy and the Gaussian's variance.
 * Variance is cut into levels, each level into cells of energy, and each cell holds one polynomial in both.
 * Cells are narrow near a component and grow with the distance from it, so one table serves any bins.
 * A fit touches few levels, so each is filled when it is first needed. */
#ifndef KA_SHAPE_H
#define KA_SHAPE_H

#include "kalpha.h"

#include <pthread.h>
#include <stdatomic.h>

enum {
    KA_ENERGY_DEGREE = 10,
    KA_ENERGY_TERMS = 12, /* padded to whole vectors */
    KA_VARIANCE_TERMS = 8,
    KA_MAX_LEVELS = 96
};

/* The two quantiles from which a fit takes its start: both lie in the stronger peak of a 2:1 doublet. */
#define KA_LOWER_QUANTILE 0.54
#define KA_UPPER_QUANTILE 0.89

/* Energies are offsets from the line's peak. Both arguments of the polynomial run from -1 to 1. */
typedef struct {
    double term[KA_VARIANCE_TERMS][KA_ENERGY_TERMS];
    double low_ev, middle_ev, half_width_ev, per_half_width;
} ka_cell;

/* The first and last cells are constants that reach to infinity; their `per_half_width` is 0. */
typedef struct {
    double low_ev2, high_ev2;
    double lower_quantile_ev, upper_quantile_ev; /* at `low_ev2` */
    size_t cell_count;
    ka_cell *cells;
    atomic_bool filled; /* the cells and the quantiles */
} ka_level;

struct ka_shape {
    ka_line line;
    double mean_width_ev;  /* the Lorentzians' full widths, weighted by area */
    double least_width_ev; /* and the smallest of them */
    double mean_offset_ev;
    double reach_ev;
    pthread_mutex_t filling;
    void *memory; /* of all cells */
    size_t level_count;
    ka_level levels[KA_MAX_LEVELS];
};

void ka_shape_fill_level(const ka_shape *shape, size_t index);

static inline const ka_level *ka_shape_level_at(const ka_shape *shape, size_t index)
{
    if (!atomic_load_explicit(&shape->levels[index].filled, memory_order_acquire))
        ka_shape_fill_level(shape, index);
    return &shape->levels[index];
}

/* The level that holds a variance, or the nearest one. */
const ka_level *ka_shape_level(const ka_shape *shape, double variance_ev2);

/* The cell that holds an offset. */
const ka_cell *ka_level_cell(const ka_level *level, double offset_ev);

static inline double ka_shape_max_variance(const ka_shape *shape)
{
    return shape->levels[shape->level_count - 1].high_ev2;
}

#endif
