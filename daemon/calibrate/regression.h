/* Weighted least squares for the drift, which keeps only the terms that the data demand. */
#ifndef KA_REGRESSION_H
#define KA_REGRESSION_H

#include "calibrate/calibration.h"

/* A pulse, ready for learning. */
typedef struct {
    int64_t time_ns; /* never before the sample ahead of it */
    const ka_pulse *pulse;
    double raw, at;  /* the logarithm of the height, before and after correction */
    double residual; /* over the noise level of its time */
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

/* What each piece of a broken line must take from chi-squared; noise gives it 1. The first price is the best
 * for prediction. The second is for rows whose weights are rough, and for telling a step from drift. */
#define KA_FAIR_PIECE 2.0
#define KA_DEAR_PIECE 4.0
#define KA_NO_PIECES 0.0 /* no line in time */

/* Fit `count` > 0 rows in order of time, with no curve in the phase. `step_row` is 0 for no step. */
void ka_regress(const ka_row *rows, size_t count, double piece_price, size_t step_row, ka_regression *best);

/* Fit what the rest of `drift` leaves of the rows with its curve in the phase, between that curve's ends. */
void ka_regress_phase(const ka_row *rows, size_t count, double piece_price, ka_drift *drift);

#endif
