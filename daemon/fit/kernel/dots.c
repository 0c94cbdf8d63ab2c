/* The dot products of optimal filtering. */
#include "kernel/vector.h"

/* As many rows as leave registers for the samples, and hide the latency of a multiply-add. */
enum { FLOATS = 2 * LANES, GROUP = 8 };

_Static_assert(KA_DOT_STEP % FLOATS == 0, "lengths must be whole vectors");

typedef float floats __attribute__((vector_size(sizeof(vector)), aligned(sizeof(float))));
typedef uint16_t unaligned_sample __attribute__((aligned(1), may_alias));

INLINE float sum_lanes(floats value)
{
    typedef float four __attribute__((vector_size(4 * sizeof(float))));
    four parts[FLOATS / 4], sum = {0};
    memcpy(parts, &value, sizeof value);
    UNROLLED
    for (int i = 0; i < FLOATS / 4; i++)
        sum += parts[i];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* The compiler vectorises these loops better than it does a conversion between vectors of two widths. */
static ka_sample_summary widen(const void *bytes, size_t count, size_t leading, bool is_signed,
                               float *restrict x)
{
    const unaligned_sample *samples = bytes;
    uint16_t flip = is_signed ? 0x8000 : 0, least = UINT16_MAX, greatest = 0;
    uint32_t sum = 0, leading_sum = 0;
    for (size_t i = 0; i < leading; i++)
        leading_sum += (uint16_t)(samples[i] ^ flip);
    for (size_t i = 0; i < count; i++) {
        uint16_t sample = samples[i] ^ flip;
        sum += sample;
        least = sample < least ? sample : least;
        greatest = sample > greatest ? sample : greatest;
    }
    float mean = (float)((double)sum / (double)count);
    for (size_t i = 0; i < count; i++)
        x[i] = (float)(uint16_t)(samples[i] ^ flip) - mean;
    for (size_t i = count; i % KA_DOT_STEP; i++)
        x[i] = 0;
    return (ka_sample_summary){mean, (float)((double)leading_sum / (double)leading), least, greatest};
}

INLINE void multiply_group(const float *x, size_t length, const float *rows, size_t stride, size_t count,
                           float *products)
{
    floats sums[GROUP] = {0};
    for (size_t i = 0; i < length; i += FLOATS) {
        floats value = *(const floats *)(x + i);
        UNROLLED
        for (size_t row = 0; row < count; row++)
            sums[row] += value * *(const floats *)(rows + row * stride + i);
    }
    UNROLLED
    for (size_t row = 0; row < count; row++)
        products[row] = sum_lanes(sums[row]);
}

INLINE float subtract_group(float *x, size_t length, const float *rows, size_t count, const float *factors)
{
    floats squares = {0}, spread[GROUP];
    UNROLLED
    for (size_t row = 0; row < count; row++)
        spread[row] = factors[row] - (floats){0};
    for (size_t i = 0; i < length; i += FLOATS) {
        floats value = *(const floats *)(x + i);
        UNROLLED
        for (size_t row = 0; row < count; row++)
            value -= spread[row] * *(const floats *)(rows + row * length + i);
        *(floats *)(x + i) = value;
        squares += value * value;
    }
    return sum_lanes(squares);
}

/* A group's size must be a constant for its sums to stay in registers. */
#define FOR_SIZE(size, CALL) \
    switch (size) {          \
    case 1:                  \
        CALL(1);             \
        break;               \
    case 2:                  \
        CALL(2);             \
        break;               \
    case 3:                  \
        CALL(3);             \
        break;               \
    case 4:                  \
        CALL(4);             \
        break;               \
    case 5:                  \
        CALL(5);             \
        break;               \
    case 6:                  \
        CALL(6);             \
        break;               \
    case 7:                  \
        CALL(7);             \
        break;               \
    default:                 \
        CALL(GROUP);         \
    }

static void multiply(const float *x, size_t length, const float *rows, size_t stride, size_t count,
                     float *products)
{
#define MULTIPLY(size) multiply_group(x, length, rows + row * stride, stride, size, products + row)
    for (size_t row = 0; row < count; row += GROUP)
        FOR_SIZE(count - row, MULTIPLY)
}

static float subtract(float *x, size_t length, const float *rows, size_t count, const float *factors)
{
#define SUBTRACT(size) squares = subtract_group(x, length, rows + row * length, size, factors + row)
    float squares = 0;
    for (size_t row = 0; row < count; row += GROUP)
        FOR_SIZE(count - row, SUBTRACT)
    return squares;
}

const ka_dot_kernel VARIANT(ka_dots) = {widen, multiply, subtract};
