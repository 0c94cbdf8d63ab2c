/* Weighted least squares for the drift, which keeps only the terms that the data demand. */
#ifndef KA_REGRESSION_H
#define KA_REGRESSION_H

#include "calibrate/calibration.h"

/* A pulse, ready for learning. */
typedef struct {
    int64_t time_ns; /* never before the sample ahead of it */
    const ka_pulse *pulse;
    double raw, at; /* the logarithm of the height, before and after correction */
    double terms[KA_TERM_COUNT];
} ka_sample;

typedef struct {
    const ka_sample *sample;
    double wanted; /* the correction that would put this sample where its line is */
    double weight; /* the inverse of its variance */
} ka_row;

typedef struct {
    ka_drift drift; /* but for the phase's centre and reach */
    double step;    /* added to the correction from `step_row` on */
    double cost;    /* chi-squared, and a price for each term */
} ka_regression;

/* Fit `count` > 0 rows in order of time. `step_row` is 0 for no step. */
void ka_regress(const ka_row *rows, size_t count, bool in_time, size_t step_row, ka_regression *best);

#endif
