/* The moments of the deviance in sparse bins. */
#ifndef KA_DEVIANCE_H
#define KA_DEVIANCE_H

#include <stdint.h>
#include <string.h>

/* Moments of one bin's deviance d against its expected count y, as straight pieces, 8 to an octave.
 * The first piece goes on down to 0; the last is the limit of chi-squared. */
#define KA_DEVIANCE_LEAST 0x1p-20
#define KA_DEVIANCE_MOST 0x1p8
enum { KA_DEVIANCE_PIECES = 28 * 8 + 1 };

typedef struct {
    double at_zero[4], slope[4]; /* cov(d, c), the mean, the variance, and padding */
} ka_deviance_piece;

typedef struct {
    ka_deviance_piece piece[KA_DEVIANCE_PIECES];
} ka_deviance_table;

/* The piece for a count within the two limits, from its exponent and leading bits. */
static inline size_t ka_deviance_index(const double *y)
{
    uint64_t bits;
    memcpy(&bits, y, sizeof bits);
    return (size_t)(bits >> 49) - (size_t)(1023 - 20) * 8;
}

void ka_deviance_table_fill(ka_deviance_table *table);

typedef struct {
    double mean, variance;
} ka_deviance_law;

#endif
