/* A run's steps with their results, and what follows from them. */
#ifndef KA_MEASURE_SCAN_H
#define KA_MEASURE_SCAN_H

#include "measure/measurement.h"

#define KA_DEFAULT_PRECISION_EV 0.1

/* Whether a label begins a stretch that belongs to no step: IGNORE, PAUSE or STOP. */
bool ka_label_is_gap(const char *label);

/* A step, or a stretch between steps. */
typedef struct {
    uint32_t id;
    uint32_t epoch;           /* how often the clock had been set back to before a step's start */
    int64_t start_ns, end_ns; /* of its events, from the one up to the other; INT64_MAX for no end yet */
    int64_t mark_ns;          /* the time of the mark that began it */
    char *label;              /* NULL for the time before the first mark */
    bool counted;             /* it is no gap */
    bool held;                /* it is a gap that only a state label ends */
    bool closed;              /* its results have been worked out */
    bool empty;               /* and it had no events */
} ka_step_entry;

/* The array's model as a step left it, for the next. */
typedef struct {
    ka_array_model model;
    double photons; /* that it was learned from */
} ka_step_model;

/* One channel, or a sum, in one step. An unknown is NaN. */
typedef struct {
    int64_t channel; /* -1 for a sum */
    ka_status status;
    double fwhm_ev, fwhm_err_ev, fwhm_lo_ev, fwhm_hi_ev;
    double counting_err_ev; /* the part of the error that more counts lessen, and that steps do not share */
    double peak_ev, counts, rate_hz;
    double gain;      /* height for each eV at the line */
    const char *hint; /* or NULL */
} ka_step_result;

/* The hint stays the measurement's. */
ka_step_result ka_step_result_of(int64_t channel, const ka_measurement *measurement, double rate_hz,
                                 double gain);

/* Take in another result of the same channel. They weigh by their counts, since errors grow with the width.
 * One that is `ok` displaces those that are not. */
void ka_step_result_pool(ka_step_result *into, const ka_step_result *other);

/* How much longer a result that took `taken_s` needs until its error is `precision_ev`; NaN if that is not
 * known, or never. */
double ka_seconds_to_precision(const ka_step_result *result, double taken_s, double precision_ev);

/* What the store has let go of a step. It goes in this order, so each level includes those before it. */
typedef enum {
    KA_THINNED_NOTHING,
    KA_THINNED_CALIBRATIONS,
    KA_THINNED_HISTOGRAMS,
    KA_THINNED_RESULTS
} ka_thinning;

typedef struct {
    const char *label;
    int64_t start_ns, end_ns;
    bool open;
    ka_thinning thinned;
    const ka_step_result *results; /* in order of channel */
    size_t count;
    const ka_step_result *sum; /* or NULL */
} ka_scan_step;

typedef struct {
    uint32_t channel;
    int32_t column;
} ka_column_member;

typedef struct {
    const ka_scan_step *steps; /* in order of time */
    size_t count;
    const ka_column_member *columns; /* in order of channel; those with no column are left out */
    size_t column_count;
    double precision_ev;
    bool by_label;     /* show the steps that share a label as one */
    bool omit_results; /* show each step's sum and median alone */
} ka_scan;

#endif
