/* All that is reported of one histogram. */
#ifndef KA_MEASURE_MEASUREMENT_H
#define KA_MEASURE_MEASUREMENT_H

#include "measure/setup.h"

typedef enum {
    KA_LIMIT_NONE, /* for a sum, or with no line to judge */
    KA_LIMIT_NOISE,
    KA_LIMIT_DRIFT,
    KA_LIMIT_TAIL,
    KA_LIMIT_PILE_UP,
    KA_LIMIT_PHOTONS,
    KA_LIMIT_UNKNOWN
} ka_limit;

/* A plain value; an unknown is NaN. */
typedef struct {
    ka_result fit;                                /* with the energy scale's error in the FWHM's */
    double value[KA_N], error[KA_N];              /* of all parameters, as they were fitted */
    const ka_line *neighbours[KA_MAX_NEIGHBOURS]; /* those in the model; else NULL */
    /* The FWHM's error and interval without that of a held scale. */
    double counting_err_ev, counting_lo_ev, counting_hi_ev;
    ka_method method;
    unsigned unknown_terms;  /* those that were fitted with no prior */
    unsigned demanded_terms; /* those that the counts demand, and the options rule out */
    bool rejected;           /* by the array as a whole */
    bool wants_wide;         /* the line is too broad for the usual range: fit ka_bins_widened */
    double fwhm_debiased_ev;
    bool debias_pending; /* call ka_debiaser_work, then ka_measure_again */
    double cut_fraction, drift_ev, predicted_fwhm_ev;
    double wander_ev; /* see ka_wander_ev */
    ka_limit limited_by;
    /* All the hints that apply and have room, the gravest first. Each ends with a NUL, and an empty one ends
     * the list. */
    char hint[2 * KA_HINT_SIZE];
} ka_measurement;

#endif
