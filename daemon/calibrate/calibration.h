/* One channel's way from pulse height to energy: cuts, drift corrections and the energy scale. */
#ifndef KA_CALIBRATION_H
#define KA_CALIBRATION_H

#include "kalpha.h"

enum { KA_MAX_PULSES = 16384, KA_MAX_EXPECTED = 16, KA_MAX_POINTS = 16, KA_MAX_KNOTS = 33 };

/* An unknown field is NaN; the height is always finite. */
typedef struct {
    int64_t time_ns;
    float height, baseline, residual;
    float phase; /* tracks the arrival time within a sample: DASTARD's coefficient 1 */
} ka_pulse;

typedef enum {
    KA_CALIBRATION_NONE, /* see `reason` */
    KA_CALIBRATION_LEARNED,
    KA_CALIBRATION_USER /* the scale is the user's, and learning leaves it alone */
} ka_calibration_state;

/* Limits that tell pile-up from clean pulses. All zeros cuts nothing. */
typedef struct {
    double baseline_center; /* the baseline at which the drift correction is zero */
    /* Limits on the baseline less its centre and whole flux quanta. Equal: baselines are not used. */
    double baseline_low, baseline_high;
    double flux_quantum;             /* 0 if no jumps were seen */
    int32_t quanta_low, quanta_high; /* how many quanta from the centre a baseline may lie */
    double residual_limit;           /* 0 for none */
} ka_cuts;

typedef enum {
    KA_TERM_BASELINE, /* less its centre and whole flux quanta */
    KA_TERM_BASELINE_SQUARED,
    KA_TERM_QUANTA,
    KA_TERM_PHASE, /* phase over height, less its centre */
    KA_TERM_PHASE_SQUARED,
    KA_TERM_COUNT
} ka_drift_term;

/* What is added to the logarithm of a height: offset + coefficients x terms + a broken line in time.
 * All zeros corrects nothing. */
typedef struct {
    double offset;
    double coefficient[KA_TERM_COUNT];
    double phase_center, phase_reach; /* the phase term is held within +-reach */
    uint32_t knot_count;              /* 0, or at least 2; the line is level beyond its ends */
    float knot_value[KA_MAX_KNOTS];
    int64_t knot_ns[KA_MAX_KNOTS];
} ka_drift;

/* A point of the energy scale: a line that was identified, or one of the user's points. */
typedef struct {
    double height, energy_ev;         /* the height is corrected for drift, and positive */
    double log_height, log_energy;    /* set by ka_calibration_prepare */
    float power;                      /* d ln(height) / d ln(energy) */
    float slope_error;                /* relative */
    float photons;                    /* 0 for the user's point */
    float coefficient[KA_TERM_COUNT]; /* further drift of the pulses nearest to this point */
} ka_anchor;

/* How the followed line looked when it was learned, so that a change shows. */
typedef struct {
    double mean_ev, rms_ev; /* of the pulses in its core; rms_ev is 0 if there is no such line */
    double reach_ev;        /* the core is mean_ev +- reach_ev */
    double share;           /* of all pulses */
} ka_line_core;

/* What a channel says of the followed element against its two neighbours, as log-likelihood ratios. */
typedef struct {
    double over_lighter, over_heavier;
} ka_element_vote;

/* A plain value of at most 2 KiB, with no pointers. All zeros means not calibrated, never tried. */
typedef struct {
    ka_calibration_state state;
    char reason[160];  /* why there is no calibration, as a sentence for users */
    uint32_t steps;    /* gain steps followed so far */
    int64_t since_ns;  /* pulses before this belong to an earlier gain */
    double step_ratio; /* the last step's new gain over its old */
    double drift_ev;   /* how far the corrections move the line, rms */

    int64_t learned_ns;  /* the last pulse learned from */
    uint32_t pulses;     /* how many it was learned from */
    bool inverted;       /* pulses go negative */
    double cut_fraction; /* of those */
    double evidence;     /* log-likelihood ratio of the line's element over the next best; 0 if not weighed */
    ka_element_vote vote; /* cast even while the state is KA_CALIBRATION_NONE */
    ka_cuts cuts;
    ka_drift drift;
    ka_line_core core;
    uint32_t anchor_count;            /* at least 1, unless the state is KA_CALIBRATION_NONE */
    ka_anchor anchors[KA_MAX_POINTS]; /* in rising order */
} ka_calibration;

/* The lines that a calibration serves, and what the user knows of the sources. */
typedef struct {
    const ka_line *line; /* the line whose resolution is wanted */
    size_t expected_count;
    const ka_line *expected[KA_MAX_EXPECTED];
    /* The sum of all channels' votes, or zeros. An array under the wrong source knows it long before any
     * one channel does. */
    ka_element_vote array_votes;
} ka_learn_options;

/* Working memory for learning. One for each thread. */
typedef struct ka_learner ka_learner;

/* Returns NULL if memory runs out. */
ka_learner *ka_learner_new(void);
void ka_learner_destroy(ka_learner *learner);

/* Learn from up to KA_MAX_PULSES pulses in order of arrival. `calibration` holds the channel's present
 * calibration and receives the new one. One that the pulses are too few to improve or refute is kept. */
void ka_calibration_learn(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                          size_t count, ka_calibration *calibration);

typedef enum { KA_PULSE_GOOD, KA_PULSE_CUT, KA_PULSE_UNCALIBRATED } ka_pulse_fate;

/* Cut or convert one pulse. `*energy_ev` is finite if the pulse is good. */
ka_pulse_fate ka_calibration_apply(const ka_calibration *calibration, const ka_pulse *pulse,
                                   double *energy_ev);

/* Watches one channel's new pulses for a change of gain. Start it as all zeros, and leave it alone after. */
typedef struct {
    float missing, high, low; /* cumulative sums of evidence */
    float patience;           /* grows while alarms change nothing */
} ka_gain_watch;

/* Give it each new pulse's outcome from ka_calibration_apply. Returns true if the line seems to have moved
 * or gone, so that it is time to learn. Alarms grow rarer for as long as the line stays away. */
bool ka_gain_watch_add(ka_gain_watch *watch, const ka_calibration *calibration, ka_pulse_fate fate,
                       double energy_ev);

/* A static sentence for the results of a calibration whose element was given the benefit of the doubt, or
 * NULL. */
const char *ka_calibration_doubt(const ka_calibration *calibration);

/* The relative standard error of the scale's slope at an energy; NaN if the scale is not to be trusted
 * there, in which case no resolution may be given. */
double ka_calibration_slope_error(const ka_calibration *calibration, double energy_ev);

/* Widen the FWHM's error and interval by a relative error of the slope; NaN leaves KA_UNCALIBRATED. */
void ka_result_add_slope_error(ka_result *result, double slope_error);

typedef struct {
    double height, energy_ev;
} ka_calibration_point;

/* Set the user's own scale. Returns NULL, or a static sentence, with nothing changed. */
const char *ka_calibration_from_points(ka_calibration *calibration, const ka_calibration_point *points,
                                       size_t count);

/* Check a calibration that was filled in from outside, and work out its derived members.
 * Returns NULL, or a static sentence that says what is wrong. */
const char *ka_calibration_prepare(ka_calibration *calibration);

#endif
