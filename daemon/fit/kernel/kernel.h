/* The loops over bins. The C files of this folder are compiled once for each instruction set. */
#ifndef KA_KERNEL_H
#define KA_KERNEL_H

#include "goodness.h"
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
    double *lost, *lost_moment;             /* at the edges: G and K of kernel/profile.c */
    double *expected;                       /* the paper's y */
    double *derivative[KA_PARAMETER_COUNT]; /* of `expected` */
    double *pull, *weight;                  /* the factors in parentheses of the paper's beta and alpha */
    double *target, *fixed_weight;          /* for KA_COST_SQUARES */
} ka_arrays;

/* The model at one point. Energies are true eV from the line's peak. */
typedef struct {
    const ka_shape *shape;
    double first_edge_ev, bin_width_ev, variance_ev2, signal, scale;
    double background[2]; /* multiply the arrays of the two background derivatives, which the caller fills */
    bool with_tail, with_scale;
    double tail_fraction, tail_tau_ev;
} ka_model_point;

typedef enum { KA_COST_POISSON, KA_COST_SQUARES, KA_COST_PEARSON, KA_COST_GAUSS } ka_cost;

typedef struct {
    double beta[KA_PARAMETER_COUNT];
    double alpha[KA_PARAMETER_COUNT][KA_PARAMETER_COUNT];
} ka_normal_equations;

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
    void (*sum)(const ka_arrays *arrays, const ka_parameter *parameters, int count,
                ka_normal_equations *sums);
    /* Sum each bin's pull times the first and the second central difference of `values`, whose padding it
     * may change. */
    void (*sum_differences)(const ka_arrays *arrays, double *values, double sums[2]);
    /* Sum the moments of the bins' deviances. Sets each weight to 1 / y, and each pull to cov(d, c) / y. */
    ka_deviance_law (*deviance_moments)(const ka_arrays *arrays, const ka_deviance_table *table);
} ka_kernel;

extern const ka_kernel ka_kernel_portable, ka_kernel_avx2;

/* The kernels that this processor can run, the fastest first. NULL past the last. */
const ka_kernel *ka_kernel_at(size_t index);

#endif
