/* The loops over a pulse record's samples, in single precision, on the same kernels as the fit's. */
#ifndef KA_DOTS_H
#define KA_DOTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Every length is a multiple of this: the floats in the widest vector. */
enum { KA_DOT_STEP = 16 };

static inline size_t ka_dot_length(size_t samples)
{
    return (samples + KA_DOT_STEP - 1) / KA_DOT_STEP * KA_DOT_STEP;
}

/* Of samples counted from the lowest that their type can hold. */
typedef struct {
    float mean, leading_mean;
    uint16_t least, greatest;
} ka_sample_summary;

typedef struct {
    /* Write up to 65,535 16-bit samples, at any alignment, less their mean, and pad them with zeros. The
     * first `leading` get a mean of their own. */
    ka_sample_summary (*widen)(const void *samples, size_t count, size_t leading, bool is_signed, float *x);
    /* The product of x with each of `count` rows, which begin `stride` floats apart. */
    void (*multiply)(const float *x, size_t length, const float *rows, size_t stride, size_t count,
                     float *products);
    /* Take each of `count` rows, times its factor, from x. Returns the sum of the squares that are left. */
    float (*subtract)(float *x, size_t length, const float *rows, size_t count, const float *factors);
} ka_dot_kernel;

/* The fastest that this processor can run. */
const ka_dot_kernel *ka_dots(void);

#endif
