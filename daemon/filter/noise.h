/* A channel's noise as an autoregressive model. It has few parameters, so a filter made from it cannot
 * follow the records that it was learned from, and its covariance is cheap to invert. */
#ifndef KA_FILTER_NOISE_H
#define KA_FILTER_NOISE_H

#include "filter/record.h"

enum { KA_MAX_NOISE_ORDER = 255, KA_MAX_NOISE_LINES = 8 };

/* The autocovariance of some records, as it is summed. Start it as all zeros. */
typedef struct {
    double sums[KA_MAX_NOISE_ORDER + 1];
    uint32_t records;
} ka_noise_sums;

/* Add one record's noise. `x` has room for KA_NOISE_ROOM floats after its padding. */
enum { KA_NOISE_ROOM = KA_MAX_NOISE_ORDER + 1 };
void ka_noise_add(ka_noise_sums *sums, float *x, size_t samples);

/* A plain value. x[t] + a[1] x[t-1] + ... + a[order] x[t-order] is white. */
typedef struct {
    double variance; /* of that white noise */
    double a[KA_MAX_NOISE_ORDER + 1];
    double covariance[KA_MAX_NOISE_ORDER + 1]; /* of x, up to the order */
    uint64_t order;
} ka_noise;

/* Fit the model. The records have lost their means, and their parts along `count` orthonormal rows of
 * ka_dot_length floats; the noise that went with those is put back. */
void ka_noise_fit(ka_noise *noise, const ka_noise_sums *sums, size_t samples, const float *rows,
                  size_t count);

/* Multiply `x` by the inverse of the noise's Toeplitz covariance. `scratch` holds as many samples. */
void ka_noise_solve(const ka_noise *noise, const double *x, size_t samples, double *solved, double *scratch);

/* The variance of the weighted sum of a record's samples. `scratch` holds as many. */
double ka_noise_variance(const ka_noise *noise, const float *weights, size_t samples, double *scratch);

/* The one-sided spectral density, in squared units per Hz, at samples / 2 + 1 frequencies from 0 in steps of
 * 1 / (samples x period). */
void ka_noise_spectrum(const ka_noise *noise, const ka_record_form *form, double *density);

typedef struct {
    double frequency_hz, rms;
} ka_noise_line;

/* The narrow peaks of that spectrum, the strongest first. Returns how many. */
size_t ka_noise_lines(const double *density, const ka_record_form *form,
                      ka_noise_line lines[KA_MAX_NOISE_LINES]);

/* Mains pick-up is too slow to show within a record, but it moves the baselines of successive records.
 * Returns all zeros if there is none. */
ka_noise_line ka_noise_mains(const int64_t *times_ns, const float *baselines, size_t count);

#endif
