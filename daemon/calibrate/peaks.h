/* What a spectrum shows before any line has a name. Places and widths are in the natural logarithm of the
 * height, where gain is a shift and 0.001 is about 7 eV at Mn K-alpha. */
#ifndef KA_PEAKS_H
#define KA_PEAKS_H

#include <stddef.h>
#include <stdint.h>

enum { KA_MAX_PEAKS = 40, KA_SPECTRUM_BINS = 16384 };

typedef struct {
    double at;     /* the mean place */
    double counts; /* above the background */
    double error;  /* of `at` */
} ka_peak;

typedef struct {
    ka_peak items[KA_MAX_PEAKS]; /* the strongest first */
    size_t count;
    double reach;                        /* half the width of a peak */
    double low;                          /* where the spectrum starts */
    int32_t below[KA_SPECTRUM_BINS + 1]; /* its running sum */
} ka_peaks;

/* List the peaks of about this half-width that stand out among `count` > 0 places. Reorders the places. */
void ka_peaks_find(ka_peaks *peaks, double *places, size_t count, double reach);

/* The counts of background that a peak at this place would stand on. */
double ka_peaks_level(const ka_peaks *peaks, double at);

/* The counts that a peak needs to stand out from such a background. */
double ka_peaks_least_counts(double level);

/* The centre of the window of +-`reach` that holds most of `count` > 0 values, and how many it holds.
 * Sorts them. */
ka_peak ka_densest(double *values, size_t count, double reach);

/* The value that a `fraction` of `count` > 0 values lie below. Reorders them. */
double ka_quantile(double *values, size_t count, double fraction);

#endif
