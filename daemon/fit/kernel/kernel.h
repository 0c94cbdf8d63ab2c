/* The loops over bins. The C files of this folder are compiled once for each instruction set. */
#ifndef KA_KERNEL_H
#define KA_KERNEL_H

#include "deviance.h"
#include "dots.h"
#include "model.h"
#include "shape.h"

/* Every array may be read and written this far before its start and past its last bin. */
enum { KA_PADDING = 16 };

/* The least that a bin may expect, so that every cost stays finite. */
#define KA_LEAST_EXPECTED 1e-10

/* Working arrays, one entry for each bin or edge. */
typedef struct {
    size_t bins;
    double *counts;
    double *inside;                         /* 1 for a bin, 0 for the padding */
    double *cumulative, *density, *slope;   /* at the edges: the profile and its derivatives in energy */
    double *carried[2], *carried_moment[2]; /* at the edges: G and K of kernel/profile.c, for each tail */
    double *expected;                       /* the paper's y */
    double *derivative[KA_N];               /* of `expected` */
    double *pull, *weight;                  /* the factors in parentheses of the paper's beta and alpha */
    double *target, *fixed_weight;          /* for KA_COST_SQUARES */
} ka_arrays;

enum { KA_LOW_TAIL, KA_HIGH_TAIL };

/* The parameter of a tail's fraction; that of its length is the next. */
static inline int ka_tail_fraction(int side)
{
    return side == KA_LOW_TAIL ? KA_TAIL_FRACTION : KA_HIGH_TAIL_FRACTION;
}

/* The model at one point. Energies are true eV from the line's peak. */
typedef struct {
    const ka_shape *shape, *neighbours[KA_MAX_NEIGHBOURS]; /* NULL where there is none */
    double first_edge_ev, bin_width_ev;
    /* In the terms of problem.h. The two of the background multiply the arrays of their derivatives, which
     * the caller fills. */
    const double *value;
    bool with_tail[2], with_scale;
} ka_model_point;

typedef enum { KA_COST_POISSON, KA_COST_SQUARES, KA_COST_PEARSON, KA_COST_GAUSS } ka_cost;

typedef struct {
    double total, largest, smallest;
    double count_log_count; /* the sum of c log c; `load` gives a lower bound, which mostly suffices */
} ka_count_summary;

typedef struct {
    const char *name;
    /* Copy in `bins` counts and pad them. A NaN or an infinity shows in the total. */
    ka_count_summary (*load)(const ka_arrays *arrays, const double *counts);
    double (*count_log_count)(const ka_arrays *arrays);
    /* Fill `expected` and `derivative`. */
    void (*model)(const ka_arrays *arrays, const ka_model_point *point);
    /* Fill `pull` and `weight` from `expected`, and return the cost. The Poisson cost is the deviance. */
    double (*cost)(const ka_arrays *arrays, ka_cost cost);
    /* Sum the paper's beta and alpha for the listed parameters. */
    void (*sum)(const ka_arrays *arrays, const int *parameters, int count, ka_normal_equations *sums);
    /* Sum each bin's pull times the first and the second central difference of `values`, whose padding it
     * may change. */
    void (*sum_differences)(const ka_arrays *arrays, double *values, double sums[2]);
    /* Sum the moments of the bins' deviances. Sets each weight to 1 / y, and each pull to cov(d, c) / y. */
    ka_deviance_law (*deviance_moments)(const ka_arrays *arrays, const ka_deviance_table *table);
    const ka_dot_kernel *dots;
} ka_kernel;

extern const ka_kernel ka_kernel_portable, ka_kernel_avx2, ka_kernel_avx512;

/* The kernels that this processor can run, the fastest first. NULL past the last. */
const ka_kernel *ka_kernel_at(size_t index);

#endif
