/* Vectors of doubles as wide as the instruction set of this compilation. */
#ifndef KA_VECTOR_H
#define KA_VECTOR_H

#include "kernel/kernel.h"

#include <math.h>
#include <string.h>
#ifdef __SSE2__
#include <immintrin.h>
#endif

#if defined(KA_KERNEL_AVX512)
#define VARIANT(name) name##_avx512
#define VARIANT_NAME "avx512"
enum { LANES = 8 };
#define LANE_INDEX ((vector){0, 1, 2, 3, 4, 5, 6, 7})
#elif defined(KA_KERNEL_AVX2)
#define VARIANT(name) name##_avx2
#define VARIANT_NAME "avx2"
enum { LANES = 4 };
#define LANE_INDEX ((vector){0, 1, 2, 3})
#else
#define VARIANT(name) name##_portable
#define VARIANT_NAME "portable"
enum { LANES = 2 };
#define LANE_INDEX ((vector){0, 1})
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef double vector __attribute__((vector_size(LANES * sizeof(double))));
typedef uint64_t vector_bits __attribute__((vector_size(LANES * sizeof(double))));
typedef double unaligned_vector __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

/* For tables whose rows are multiples of four doubles. */
enum { SHORT_LANES = LANES < 4 ? LANES : 4 };
typedef double short_vector
    __attribute__((vector_size(SHORT_LANES * sizeof(double)), aligned(sizeof(double))));

extern const ka_dot_kernel VARIANT(ka_dots);
void VARIANT(ka_kernel_model)(const ka_arrays *arrays, const ka_model_point *point);

/* Fill a tail's G, and with `with_moment` its K, at every edge from those at the edge where it enters. */
void VARIANT(ka_kernel_carry)(const ka_arrays *arrays, int side, double width_ev, double tau_ev,
                              bool with_moment);

INLINE vector load(const double *from)
{
    return *(const unaligned_vector *)from;
}

INLINE void store(double *to, vector value)
{
    *(unaligned_vector *)to = value;
}

INLINE vector splat(double value)
{
    return value - (vector){0};
}

INLINE vector larger(vector a, vector b)
{
#if defined(KA_KERNEL_AVX512)
    return _mm512_max_pd(a, b);
#elif defined(KA_KERNEL_AVX2)
    return _mm256_max_pd(a, b);
#elif defined(__SSE2__)
    return _mm_max_pd(a, b);
#else
    vector_bits first = (vector_bits)(a > b);
    return (vector)((first & (vector_bits)a) | (~first & (vector_bits)b));
#endif
}

/* The lanes of `low` and `high` in a row, from lane `first` on. A macro, since that must be a constant. */
#if defined(KA_KERNEL_AVX512)
#define LANES_FROM(low, high, first) ((vector)_mm512_alignr_epi64((__m512i)(high), (__m512i)(low), (first)))
#elif defined(KA_KERNEL_AVX2)
#define MIDDLE_LANES(low, high) _mm256_permute2f128_pd(low, high, 0x21)
#define LANES_FROM(low, high, first)                                     \
    ((first) == 1   ? _mm256_shuffle_pd(low, MIDDLE_LANES(low, high), 5) \
     : (first) == 2 ? MIDDLE_LANES(low, high)                            \
                    : _mm256_shuffle_pd(MIDDLE_LANES(low, high), high, 5))
#else
#define LANES_FROM(low, high, first) ((vector){(low)[1], (high)[0]})
#endif

INLINE double total(vector value)
{
#if defined(KA_KERNEL_AVX512)
    return _mm512_reduce_add_pd(value);
#elif defined(KA_KERNEL_AVX2)
    return (value[0] + value[2]) + (value[1] + value[3]);
#else
    return value[0] + value[1];
#endif
}

/* The logarithm in two halves, for loops that are too long to overlap their iterations if it is done in one.
 * This one splits x / y into octaves and s = tanh(rest / 2), and gives 1 / y from the same division. */
INLINE vector reduce_ratio(vector x, vector y, vector *octaves, vector *per_y)
{
    const uint64_t bias = (uint64_t)1023 << 52, half = (uint64_t)1 << 51;
    x = larger(x, splat(1e-100));
    vector_bits biased = ((vector_bits)x - (vector_bits)y + (bias + half)) >> 52;
    vector near = (vector)((vector_bits)x + bias - (biased << 52)); /* x, brought within 1.5 times of y */
    vector sum = near + y, inverse = 1 / (sum * y);
    *octaves = (vector)(biased | 0x4330000000000000) - (0x1p52 + 1023);
    *per_y = sum * inverse;
    return (near - y) * y * inverse;
}

/* 2 atanh(s), to 1e-9 of itself. */
INLINE vector log_of_rest(vector s)
{
    vector s2 = s * s, s4 = s2 * s2;
    return s * ((2 + s2 * (2.0 / 3)) + s4 * ((2.0 / 5 + s2 * (2.0 / 7)) + s4 * (2.0 / 9 + s2 * (2.0 / 11))));
}

/* Finite at 0, so that c log c is 0 there. */
INLINE vector logarithm(vector x)
{
    vector octaves, unused, s = reduce_ratio(x, splat(1), &octaves, &unused);
    return octaves * M_LN2 + log_of_rest(s);
}

/* Too low by up to 0.06, from the bits alone. */
INLINE vector logarithm_floor(vector x)
{
    vector scaled = (vector)((vector_bits)x >> 12 | 0x4330000000000000) - (0x1p52 + 1023 * 0x1p40);
    return scaled * (M_LN2 * 0x1p-40);
}

/* exp(-x), with x taken to be from 0 to 200 so that nothing built on it is subnormal. */
INLINE vector decay(vector x)
{
    vector power = larger(-larger(x, splat(0)), splat(-200));
    vector shifted = power * M_LOG2E + 0x1.8p52;
    vector rest = power - (shifted - 0x1.8p52) * M_LN2, square = rest * rest;
    double term = 1.0 / 6227020800; /* 1 / 13! */
    vector odd = splat(term), even = splat(term *= 13);
    UNROLLED
    for (int k = 12; k > 0; k -= 2) {
        odd = odd * square + (term *= k);
        even = even * square + (term *= k - 1);
    }
    vector series = even + odd * rest;
    return (vector)((vector_bits)series + ((vector_bits)shifted << 52));
}

#endif
