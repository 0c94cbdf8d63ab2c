#include "shape.h"

#include "voigt.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The table's reach, as fractions of the line's highest energy. */
#define LEAST_SIGMA 1e-7
#define MOST_SIGMA 0.25
#define MOST_OFFSET 4.0

enum { ENERGY_NODES = KA_ENERGY_DEGREE / 2 };

/* Each energy node gives the density and its slope. Neighbours share their end nodes, so the profile and its
 * first two derivatives are continuous, which narrow bins need. */
static const double ENERGY_NODE[2 * ENERGY_NODES] = {-1, -1, -0.618, -0.618, 0, 0, 0.618, 0.618, 1, 1};
/* Chebyshev-Lobatto points. */
static const double VARIANCE_NODE[KA_VARIANCE_TERMS] = {-1,     -0.901, -0.6235, -0.2225,
                                                        0.2225, 0.6235, 0.901,   1};

/* Turn values at nodes into the coefficients of powers, by divided differences.
 * The second value at a repeated node is the slope there. Unrolled, it has no division left. */
static inline __attribute__((always_inline)) void interpolate(const double *node, double *value, int count)
{
#pragma GCC unroll 16
    for (int order = 1; order < count; order++) {
#pragma GCC unroll 16
        for (int i = count - 1; i >= order; i--) {
            if (node[i] == node[i - order])
                continue;
            bool after_slope = order == 1 && i >= 2 && node[i - 1] == node[i - 2];
            value[i] = (value[i] - value[after_slope ? i - 2 : i - 1]) * (1 / (node[i] - node[i - order]));
        }
    }
#pragma GCC unroll 16
    for (int k = count - 2; k >= 0; k--) {
#pragma GCC unroll 16
        for (int i = k; i < count - 1; i++)
            value[i] -= node[k] * value[i + 1];
    }
}

/* The widest cell from `low_ev` that keeps the error near 1e-6 of the peak. */
static double cell_half_width(const ka_line *line, const ka_level *level, double low_ev)
{
    double half_width = INFINITY, core_reach = 3.5 * sqrt(level->high_ev2);
    for (size_t i = 0; i < line->component_count; i++) {
        const ka_lorentzian *part = &line->components[i];
        double ahead = part->center_ev - line->peak_ev - low_ev;
        double in_core = 0.8 * sqrt(level->low_ev2) + 0.21 * part->lorentz_fwhm_ev;
        double in_wing = (fabs(ahead) - core_reach) * (ahead > 0 ? 0.29 : 0.7);
        half_width = fmin(half_width, fmax(in_core, in_wing));
    }
    return half_width;
}

/* What one cell hands to the next, at each variance node. */
typedef struct {
    double variance_ev2, cumulative;
    ka_density density;
} cell_edge;

static void integrate_cell(const ka_line *line, const ka_cell *cell, cell_edge *edge, double *term)
{
    double *density = term + 1, half = cell->half_width_ev;
    for (int i = 0; i < 2 * ENERGY_NODES; i += 2) {
        if (i > 0)
            edge->density =
                ka_voigt_density(line, cell->middle_ev + half * ENERGY_NODE[i], edge->variance_ev2);
        density[i] = edge->density.value * half;
        density[i + 1] = edge->density.slope * half * half;
    }
    interpolate(ENERGY_NODE, density, 2 * ENERGY_NODES);
    double odd = 0, even = 0;
    for (int k = 1; k <= KA_ENERGY_DEGREE; k++) {
        term[k] /= k;
        *(k % 2 ? &odd : &even) += term[k];
    }
    term[0] = edge->cumulative + odd - even;
    edge->cumulative += 2 * odd;
}

static void fill_cell(const ka_line *line, ka_cell *cell, cell_edge *edges)
{
    for (int j = 0; j < KA_VARIANCE_TERMS; j++) {
        if (cell->per_half_width > 0)
            integrate_cell(line, cell, &edges[j], cell->term[j]);
        else
            cell->term[j][0] = edges[j].cumulative;
    }
    for (int k = 0; k <= KA_ENERGY_DEGREE; k++) {
        double column[KA_VARIANCE_TERMS];
        for (int j = 0; j < KA_VARIANCE_TERMS; j++)
            column[j] = cell->term[j][k];
        interpolate(VARIANCE_NODE, column, KA_VARIANCE_TERMS);
        for (int j = 0; j < KA_VARIANCE_TERMS; j++)
            cell->term[j][k] = column[j];
    }
}

/* The profile at the level's lowest variance. */
static double cumulative(const ka_cell *cell, double t)
{
    double sum = 0;
    for (int k = KA_ENERGY_DEGREE; k >= 0; k--) {
        sum *= t;
        for (int j = 0; j < KA_VARIANCE_TERMS; j++)
            sum += j % 2 ? -cell->term[j][k] : cell->term[j][k];
    }
    return sum;
}

static double quantile(const ka_level *level, double share)
{
    const ka_cell *cell = level->cells + 1;
    while (cell[1].per_half_width > 0 && cumulative(cell, 1) < share)
        cell++;
    double t = 0;
    for (int i = 1; i < 16; i++)
        t += ldexp(cumulative(cell, t) < share ? 1 : -1, -i);
    return cell->middle_ev + t * cell->half_width_ev;
}

static void fill_level(const ka_line *line, ka_level *level, double reach_ev)
{
    memset(level->cells, 0, level->cell_count * sizeof(ka_cell));
    level->cells[0].low_ev = -INFINITY;

    cell_edge edges[KA_VARIANCE_TERMS];
    for (int j = 0; j < KA_VARIANCE_TERMS; j++) {
        double variance = level->low_ev2 + (level->high_ev2 - level->low_ev2) * (VARIANCE_NODE[j] + 1) / 2;
        edges[j] = (cell_edge){variance, 0, ka_voigt_density(line, -reach_ev, variance)};
    }
    double low_ev = -reach_ev;
    for (size_t i = 1; i < level->cell_count; i++) {
        ka_cell *cell = &level->cells[i];
        cell->low_ev = low_ev;
        if (i + 1 < level->cell_count) {
            cell->half_width_ev = cell_half_width(line, level, low_ev);
            cell->per_half_width = 1 / cell->half_width_ev;
            cell->middle_ev = low_ev + cell->half_width_ev;
            low_ev += 2 * cell->half_width_ev;
        }
        fill_cell(line, cell, edges);
    }
    level->lower_quantile_ev = quantile(level, KA_LOWER_QUANTILE);
    level->upper_quantile_ev = quantile(level, KA_UPPER_QUANTILE);
}

void ka_shape_fill_level(const ka_shape *shape, size_t index)
{
    ka_shape *own = (ka_shape *)shape;
    ka_level *level = &own->levels[index];
    pthread_mutex_lock(&own->filling);
    if (!atomic_load(&level->filled))
        fill_level(&shape->line, level, shape->reach_ev);
    atomic_store(&level->filled, true);
    pthread_mutex_unlock(&own->filling);
}

static bool lay_out_levels(ka_shape *shape, double top_ev)
{
    /* With no Lorentzian to smooth it, the table cannot reach a variance of 0; and with no wings to hide its
     * error, it needs closer levels. */
    double least = pow(LEAST_SIGMA * top_ev, 2), first_step = 0.025 * pow(shape->least_width_ev, 2);
    bool sharp = first_step < least;
    double variance = sharp ? least : 0;
    size_t cells = 0;
    shape->reach_ev = MOST_OFFSET * top_ev;
    do {
        ka_level *level = &shape->levels[shape->level_count++];
        level->low_ev2 = variance;
        level->high_ev2 = variance = sharp ? 1.5 * variance : 2 * variance + first_step;
        level->cell_count = 2;
        for (double low_ev = -shape->reach_ev; low_ev < shape->reach_ev; level->cell_count++)
            low_ev += 2 * cell_half_width(&shape->line, level, low_ev);
        cells += level->cell_count;
    } while (variance < pow(MOST_SIGMA * top_ev, 2) && shape->level_count < KA_MAX_LEVELS);
    ka_cell *next = shape->memory = aligned_alloc(32, cells * sizeof(ka_cell));
    for (size_t i = 0; next && i < shape->level_count; next += shape->levels[i++].cell_count)
        shape->levels[i].cells = next;
    return shape->memory != NULL;
}

ka_shape *ka_shape_new(const ka_line *line)
{
    /* A line is a plain value, so it may not have come from ka_line_define. */
    ka_line checked;
    if (!line || ka_line_define(&checked, "line", line->components, line->component_count))
        return NULL;
    ka_shape *shape = calloc(1, sizeof *shape);
    if (!shape)
        return NULL;
    pthread_mutex_init(&shape->filling, NULL);
    shape->line = *line;
    shape->least_width_ev = INFINITY;
    double top_ev = 0;
    for (size_t i = 0; i < line->component_count; i++) {
        const ka_lorentzian *part = &line->components[i];
        top_ev = fmax(top_ev, part->center_ev);
        shape->least_width_ev = fmin(shape->least_width_ev, part->lorentz_fwhm_ev);
        shape->mean_width_ev += part->area * part->lorentz_fwhm_ev;
        shape->mean_offset_ev += part->area * (part->center_ev - line->peak_ev);
    }
    if (line->peak_ev > 0 && line->peak_ev < 2 * top_ev && lay_out_levels(shape, top_ev))
        return shape;
    ka_shape_destroy(shape);
    return NULL;
}

void ka_shape_destroy(ka_shape *shape)
{
    if (!shape)
        return;
    pthread_mutex_destroy(&shape->filling);
    free(shape->memory);
    free(shape);
}

const ka_line *ka_shape_line(const ka_shape *shape)
{
    return &shape->line;
}

const ka_level *ka_shape_level(const ka_shape *shape, double variance_ev2)
{
    const ka_level *level = shape->levels;
    for (size_t count = shape->level_count; count > 1; count -= count / 2)
        level += level[count / 2].low_ev2 <= variance_ev2 ? count / 2 : 0;
    return ka_shape_level_at(shape, (size_t)(level - shape->levels));
}

const ka_cell *ka_level_cell(const ka_level *level, double offset_ev)
{
    const ka_cell *cell = level->cells;
    for (size_t count = level->cell_count; count > 1; count -= count / 2)
        cell += cell[count / 2].low_ev <= offset_ev ? count / 2 : 0;
    return cell;
}
