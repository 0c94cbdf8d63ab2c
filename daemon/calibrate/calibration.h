/* One channel's way from pulse height to energy: cuts, drift corrections and the energy scale. */
#ifndef KA_CALIBRATION_H
#define KA_CALIBRATION_H

#include "kalpha.h"

enum {
    KA_MAX_PULSES = 16384,
    KA_MAX_EXPECTED = 16,
    KA_MAX_POINTS = 16,
    KA_MAX_LEARN_MARKS = 8,
    KA_INHERITED_LINES = 4,
    KA_MAX_KNOTS = 257,      /* of the drift in time */
    KA_MAX_PHASE_KNOTS = 17, /* of the curve in arrival time */
    KA_MAX_NOISE_LEVELS = 16,
    KA_POLL_SHARES = 6,
    KA_POLL_BENDS = 9
};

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
    /* The limit is multiplied by each level from its time on, and by the first before that. */
    uint32_t level_count;
    float level[KA_MAX_NOISE_LEVELS];
    int64_t level_ns[KA_MAX_NOISE_LEVELS];
} ka_cuts;

typedef enum {
    KA_TERM_BASELINE, /* less its centre and whole flux quanta */
    KA_TERM_BASELINE_SQUARED,
    KA_TERM_QUANTA,
    KA_TERM_PHASE, /* phase over height, less its centre */
    KA_TERM_PHASE_SQUARED,
    KA_TERM_COUNT
} ka_drift_term;

/* A broken line in the phase term, with evenly spaced knots. It is level beyond its ends. */
typedef struct {
    double low, high;
    uint32_t count; /* 0, or at least 2 */
    float value[KA_MAX_PHASE_KNOTS];
} ka_phase_curve;

/* What is added to the logarithm of a height: offset + coefficients x terms + broken lines in the phase and
 * in time. All zeros corrects nothing. */
typedef struct {
    double offset;
    double coefficient[KA_TERM_COUNT];
    double phase_center, phase_reach; /* the phase term is held within +-reach */
    ka_phase_curve phase_curve;
    uint32_t knot_count; /* 0, or at least 2; the line is level beyond its ends */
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

/* What a channel says of the followed element against lighter and heavier ones, as log-likelihood ratios. */
typedef struct {
    double over_lighter, over_heavier;
    /* A doublet is as wide from saturation as from a heavier element, so the channels pool their curvature
     * too. The log-likelihood of a bend b is pull x b - weight x b^2 / 2. These two are not stored. */
    float bend_pull, bend_weight;
} ka_element_vote;

/* The votes of an array's channels. An array under the wrong source knows it long before any one channel
 * does. All zeros is no votes. */
typedef struct {
    double log_likelihood[2][KA_POLL_SHARES]; /* of each share of channels under a lighter and a heavier
                                                 element */
    double bends[KA_POLL_BENDS];              /* and of each curvature */
} ka_element_poll;

/* Count a vote, or with -1 take it back. */
void ka_poll_add(ka_element_poll *poll, ka_element_vote vote, int times);

typedef enum {
    KA_POLL_UNDECIDED,
    KA_POLL_SURE,     /* of the followed element */
    KA_POLL_CONTESTED /* some channels, or all, probably see another */
} ka_element_consensus;

ka_element_consensus ka_poll_consensus(const ka_element_poll *poll);

/* Whether a channel is so sure that no poll could change its mind. */
bool ka_vote_is_decisive(ka_element_vote vote);

/* What outlasts a change of gain: the source, and the shape of the scale. All zeros is nothing. */
typedef struct {
    float log_height[KA_INHERITED_LINES], energy_ev[KA_INHERITED_LINES]; /* the strongest first; then zeros */
    float power, slope_error;                                            /* at the followed line */
    float evidence;
} ka_heritage;

/* A plain value of at most 5 KiB, with no pointers. All zeros means not calibrated, never tried. */
typedef struct {
    ka_calibration_state state;
    char reason[160];  /* why there is no calibration, as a sentence for users */
    uint32_t steps;    /* gain steps followed so far */
    int64_t since_ns;  /* pulses before this belong to an earlier gain */
    double step_ratio; /* the last step's new gain over its old */
    double drift_ev;   /* how far the corrections move the line, rms */

    int64_t learned_ns; /* the last pulse learned from */
    uint32_t pulses;    /* how many it was learned from */
    bool inverted;      /* pulses go negative */
    bool whole_heights; /* heights are whole numbers, and are spread over the interval that each stands for */
    bool contested;     /* other channels see another element, and this one could too; not stored */
    ka_heritage heritage; /* from an earlier gain, while this one has few photons; not stored */
    float floor;          /* smaller heights are noise triggers that crowd out the photons; 0 for no floor */
    double cut_fraction;  /* of those learned from */
    double evidence; /* log-likelihood ratio of the line's element over the next best; 0 if not weighed */
    ka_element_vote vote; /* cast even while the state is KA_CALIBRATION_NONE */
    ka_cuts cuts;
    ka_drift drift;
    ka_line_core core;
    uint32_t anchor_count;            /* at least 1, unless the state is KA_CALIBRATION_NONE */
    ka_anchor anchors[KA_MAX_POINTS]; /* in rising order */
} ka_calibration;

/* Something that a source gives: all of an element's lines, or one line with those that come with it. */
typedef struct {
    char name[KA_LINE_NAME_SIZE];
    int element;      /* its atomic number, or 0 for a line */
    double energy_ev; /* of a line */
} ka_emitter;

/* An element by its symbol, or a known line by its name. Returns false if there is none. */
bool ka_emitter_find(const char *name, ka_emitter *emitter);
ka_emitter ka_emitter_of_line(const ka_line *line);

/* Whether two lines have the same name and components. */
bool ka_line_same(const ka_line *a, const ka_line *b);

/* The name of the known line whose peak_ev this is, or NULL. */
const char *ka_line_name_at(double peak_ev);

/* What the user says that the sources give. All zeros is nothing. */
typedef struct {
    size_t count;
    ka_emitter emitters[KA_MAX_EXPECTED];
} ka_expected;

/* A moment at which the gain or the baseline may have changed. */
typedef struct {
    int64_t time_ns;
    bool certain; /* the heights changed their meaning */
} ka_learn_mark;

/* The line that a calibration serves, and what is known of the sources. */
typedef struct {
    const ka_line *line; /* the line whose resolution is wanted */
    ka_expected expected;
    ka_element_poll poll;
    bool polled; /* the poll holds the vote of the calibration that is being replaced */
    bool
        has_older_counts; /* the window has some from before these pulses, which new ones must line up with */
    size_t mark_count;
    ka_learn_mark marks[KA_MAX_LEARN_MARKS]; /* in order of time */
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

/* The same with no regard for what the calibration took its line to be. Returns false, with nothing changed,
 * if the pulses are too few to overrule it. */
bool ka_calibration_learn_afresh(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                                 size_t count, ka_calibration *calibration);

/* Whether a record is too small to hold a photon: a noise trigger, an auto trigger or crosstalk. */
bool ka_pulse_is_empty(const ka_calibration *calibration, const ka_pulse *pulse);
/* The gain has changed at `since_ns`: keep only what does not depend on it, or the user's own scale. */
void ka_calibration_hand_on(ka_calibration *calibration, int64_t since_ns);

/* The clock has been set back: keep the calibration as it was at its latest time, for any time. */
void ka_calibration_forget_times(ka_calibration *calibration);

/* How far the gain is likely to drift, as a part of itself, in so long after the last pulse learned from. */
double ka_calibration_unseen_drift(const ka_calibration *calibration, int64_t elapsed_ns);

/* The corrected height that stands for an energy; NaN if there is no scale. */
double ka_calibration_height(const ka_calibration *calibration, double energy_ev);

/* Keeps noise triggers and secondaries out of the pulses that are learned from. Start it as all zeros. */
typedef struct {
    uint32_t refused; /* in a row */
} ka_gate;

/* Whether to keep a pulse. After a long run of pulses under the floor, a few of them are kept, in case it is
 * the gain that has fallen. */
bool ka_gate_admits(ka_gate *gate, const ka_calibration *calibration, const ka_pulse *pulse);

typedef enum { KA_PULSE_GOOD, KA_PULSE_CUT, KA_PULSE_UNCALIBRATED } ka_pulse_fate;

/* Cut or convert one pulse. `*energy_ev` is finite if the pulse is good, and NaN if not. */
ka_pulse_fate ka_calibration_apply(const ka_calibration *calibration, const ka_pulse *pulse,
                                   double *energy_ev);

/* Watches one channel's new pulses for a change of gain. Start it as all zeros, and leave it alone after. */
typedef struct {
    float missing, high, low; /* cumulative sums of evidence */
    float patience;           /* grows while alarms change nothing */
} ka_gain_watch;

/* Give it each new pulse's energy from ka_calibration_apply. Returns true if the line seems to have moved or
 * gone, so that it is time to learn. Alarms grow rarer for as long as the line stays away. */
bool ka_gain_watch_add(ka_gain_watch *watch, const ka_calibration *calibration, double energy_ev);

/* Whether it is well on the way to an alarm, as a steady line is about one time in a hundred. */
bool ka_gain_watch_is_uneasy(const ka_gain_watch *watch);

/* Whether learning again, under this consensus, could change its verdict on the element. */
bool ka_poll_could_sway(ka_element_consensus consensus, const ka_calibration *calibration);

/* Whether its element was given the benefit of the doubt. */
bool ka_calibration_is_assumed(const ka_calibration *calibration);

/* The variance that rounding heights to whole numbers, and spreading them again, adds to energies near this
 * one. */
double ka_calibration_spread_ev2(const ka_calibration *calibration, double energy_ev);

/* The relative standard error of the scale's slope at an energy; NaN if the scale is not to be trusted
 * there, in which case no resolution may be given. */
double ka_calibration_slope_error(const ka_calibration *calibration, double energy_ev);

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
