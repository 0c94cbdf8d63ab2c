/* What a measurement takes: what is asked for, what the array has shown, and how the counts came about. */
#ifndef KA_MEASURE_SETUP_H
#define KA_MEASURE_SETUP_H

#include "measure/spec.h"
#include "model.h"

/* The terms that a model may have beyond the plain line. A set of them is a mask of 1 << term. */
enum {
    KA_TERM_TAIL,
    KA_TERM_HIGH_TAIL,
    KA_TERM_NEIGHBOUR,
    KA_MODEL_TERMS = KA_TERM_NEIGHBOUR + KA_MAX_NEIGHBOURS
};

/* What pixels of one design have in common. */
typedef struct {
    double share; /* of the array's channels */
    unsigned terms;
    /* For those terms' parameters; and for KA_SCALE, as its distance from 1 in units of a channel's slope
     * error. That error is mostly unseen curvature, which pixels of a design share. */
    ka_prior priors[KA_N];
} ka_design;

enum { KA_MAX_DESIGNS = 2 };

/* What an array's channels together say of one line's model. A plain value; all zeros says nothing. */
typedef struct {
    size_t design_count;
    ka_design designs[KA_MAX_DESIGNS];            /* the commonest first */
    const ka_line *neighbours[KA_MAX_NEIGHBOURS]; /* the lines that the neighbours' terms stand for */
    bool rejected;                                /* no model describes the array as a whole */
} ka_array_model;

/* More channels than this add little, so callers pass an even sample. */
enum { KA_MAX_MODEL_CHANNELS = 128 };

/* One of the channels that the array's model is learned from. */
typedef struct {
    ka_histogram histogram;
    double slope_error; /* 0 for energies */
} ka_model_channel;

/* What is asked for, made ready to fit. A plain value. */
typedef struct {
    ka_fit_spec spec;
    const ka_shape *shape; /* of spec.line */
    ka_histogram bins;     /* with no counts */
    ka_debiaser *debiaser; /* NULL for no debiased FWHM; the shape must outlive it */
    ka_array_model array;
} ka_fit_setup;

enum { KA_HINT_SIZE = 240 };

#define KA_AWAITING_PULSES "waiting for enough pulses to learn from"

typedef struct {
    uint64_t events; /* in range or not, and cut or not */
    uint64_t cut;
} ka_tally;

/* How a histogram's mean differs between stretches of its time. All zeros if that is not known. */
typedef struct {
    double stretches, counts;
    double squares; /* the sum of each stretch's counts times its mean's squared offset, in bins */
} ka_scatter;

/* How a histogram's counts came about. All zeros is one channel's energies, of which nothing more is known.
 */
typedef struct {
    ka_tally tally;
    ka_tally recent; /* the latest of those events, as many as show a high share of cut pulses */
    ka_scatter scatter;
    bool from_pulses;
    bool unfiltered;          /* the heights are DASTARD's pulse RMS */
    bool widened;             /* the counts lie in ka_bins_widened of the setup's bins */
    bool assumed;             /* the line's element was given the benefit of the doubt */
    bool contested;           /* other channels see another element, and this one could too */
    bool lone;                /* the scale rests on this line alone */
    double slope_error;       /* of the energy scale, relative; NaN if it is not known at this line */
    double summed_channels;   /* for a sum, how many equal channels it is worth; else 0 */
    double spread_ev2;        /* the variance that whole heights have added */
    double drift_ev;          /* the rms of the drift corrections, for pulses; NaN if unknown */
    double predicted_fwhm_ev; /* from the noise and the pulse shape of our own filter; else 0 */
    char hint[KA_HINT_SIZE];  /* why the counts are missing, flawed or cut short; or empty */
    bool hint_explains_fit;   /* the hint names a flaw that would itself cause a poor fit */
} ka_conditions;

/* Fill in what a calibration means for the line at `peak_ev`. The tallies stay. */
void ka_conditions_of_calibration(ka_conditions *conditions, const ka_calibration *calibration,
                                  double peak_ev);

/* Whether so many of the recent pulses were cut that those left may not stand for the detector. */
bool ka_cuts_are_heavy(ka_tally recent);

/* As many bins, over a range that holds a line too broad for the usual one. */
ka_histogram ka_bins_widened(const ka_histogram *bins, double peak_ev);

/* Counts in the bins that the conditions name. */
ka_histogram ka_setup_histogram(const ka_fit_setup *setup, const ka_conditions *conditions,
                                const double *counts);

#endif
