/* The stages of learning, and the working memory that they share. Positions and widths are in the natural
 * logarithm of the height, where gain is a shift and 0.001 is about 7 eV at Mn K-alpha. */
#ifndef KA_LEARNER_H
#define KA_LEARNER_H

#include "calibrate/correct.h"
#include "calibrate/explain.h"
#include "calibrate/regression.h"
#include "model.h"

enum {
    KA_LINE_BINS = 256,
    KA_KEPT_SHAPES = KA_MAX_EXPECTED + 1,
    KA_AMPLE_PHOTONS = 1000, /* for a calibration as good as any */
    KA_MIN_PULSES = 40       /* fewer show nothing */
};

/* Half the width of a window that holds a line whose drift is not yet corrected. */
#define KA_WIDE_REACH 0.01

/* Peaks are first looked for at this half-width. */
#define KA_ROUGH_REACH 0.006

/* A leap this long, in ln(height), could be the line of a neighbouring element. */
#define KA_NEXT_ELEMENT 0.045

struct ka_learner {
    const ka_learn_options *options;
    ka_element_poll others; /* the other channels' votes */
    ka_heritage heritage;   /* from before the gain's last step */
    bool moved;             /* the lines are no longer where the previous calibration has them */
    ka_calibration draft;   /* what is being learned */

    ka_sample samples[KA_MAX_PULSES]; /* the pulses that pass the cuts so far */
    size_t sample_count;
    ka_row rows[KA_MAX_PULSES]; /* the samples of one line */
    size_t row_count;
    double baseline_noise; /* from one pulse to the next */
    ka_peaks peaks;
    ka_candidates candidates;
    ka_explanations explanations;

    ka_pulse admitted[KA_MAX_PULSES]; /* those above the floor, if there is one */
    double scratch[2][KA_MAX_PULSES + 1];

    ka_fitter *fitter;
    ka_shape *shapes[KA_KEPT_SHAPES]; /* of the user's own lines, the last used first */
    bool out_of_memory;
};

/* Give the reason why there is no calibration. Always returns false. */
bool ka_refuse(ka_learner *learner, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* List the peaks among the samples. */
void ka_find_peaks(ka_learner *learner, double reach);

/* --- heights.c --- */

/* Whether the large pulses go negative. */
bool ka_pulses_are_inverted(ka_learner *learner, const ka_pulse *pulses, size_t count);

bool ka_heights_are_whole(const ka_pulse *pulses, size_t count);

/* The height under which noise triggers crowd these pulses, or 0 if they do not. */
float ka_find_floor(ka_learner *learner, const ka_pulse *pulses, size_t count);

/* --- baseline.c --- */

/* Set the draft's flux quantum and its limits on the baseline. */
void ka_learn_baseline_cuts(ka_learner *learner, const ka_pulse *pulses, size_t count);

/* Drop the samples whose baseline stands off from both neighbours'. They ride on another pulse's tail, too
 * low for the limits to see, and would weaken the fitted drift. */
void ka_drop_baseline_spikes(ka_learner *learner);

/* The drift for each unit of baseline that makes the spectrum sharpest, whatever its lines. */
double ka_scan_baseline_slope(ka_learner *learner);

/* --- residual.c --- */

/* Set the draft's noise levels, and each sample's residual. */
void ka_learn_noise_levels(ka_learner *learner);

/* A limit on the residual that clears the clean samples within `reach` of `at`; 0 if there is none. */
double ka_residual_limit(ka_learner *learner, double at, double reach);

/* --- steps.c --- */

typedef struct {
    size_t sample; /* the first that surely has the new gain */
    double ratio;  /* the new gain over the old */
} ka_step;

/* Look for the last place where the peak at `at` left its window, or entered it, from another height. */
bool ka_find_leap(ka_learner *learner, double at, double reach, ka_step *step);

/* Look for a step in the rows that their smooth `model` cannot explain. `rms` is their scatter. */
bool ka_find_jump(ka_learner *learner, const ka_regression *model, double rms, ka_step *step);

/* --- drift.c --- */

typedef enum { KA_TRACK_STEADY, KA_TRACK_STEPPED, KA_TRACK_NO_PEAK } ka_track;

/* Set each sample's position from the draft's drift. */
void ka_place_samples(ka_learner *learner);

/* Learn the draft's drift roughly, from the strongest peak whatever it is, and list the peaks. */
ka_track ka_track_drift(ka_learner *learner, ka_step *step);

/* Take out of the samples near a peak the drift that is its own. Lasts until ka_place_samples. */
void ka_sharpen_peak(ka_learner *learner, double at);

/* A line where it was found. */
typedef struct {
    const ka_line *line;
    double at, error; /* of the line's peak_ev */
    double power;     /* d ln(height) / d ln(energy) */
    double photons;
} ka_sighting;

/* Learn the draft's drift by the line's likelihood, and place the line, whose fit goes in `*profile`.
 * Returns true if the gain stepped. */
bool ka_refine_drift(ka_learner *learner, ka_sighting *sighting, ka_line_fit *profile, ka_step *step);

/* Place a further line that has the profile's tails, and learn the drift that it shows beyond the draft's. */
void ka_refine_line(ka_learner *learner, ka_sighting *sighting, const ka_line_fit *profile,
                    float coefficient[KA_TERM_COUNT]);

/* --- line_fit.c --- */

/* The samples near a peak, binned by their height relative to the peak's. */
typedef struct {
    double at, reach;
    size_t bins;
    double counts[KA_LINE_BINS], total;
} ka_excerpt;

void ka_take_excerpt(const ka_learner *learner, double at, double reach, size_t bins, double residual_limit,
                     ka_excerpt *excerpt);

/* Where a log height falls in an excerpt, in bins. */
static inline double ka_excerpt_bin(const ka_excerpt *excerpt, double at)
{
    double distance = at - excerpt->at, middle = (double)excerpt->bins / 2;
    return distance < -1 ? -1 : middle + distance * (1 + distance / 2) * (middle / excerpt->reach);
}

/* The reach of an excerpt that holds a line's usual range, and is at least `least`. */
double ka_line_reach(const ka_line *line, double power, double least);

/* Fit the excerpt as a line whose mean is near its middle, where the power has this relative error. It gets
 * the tails of `profile`; with NULL, those that pay for themselves, and their price is added to the deviance.
 * `expected` is NULL, or receives the model. Returns false if there is no fit. */
bool ka_fit_excerpt(ka_learner *learner, const ka_excerpt *excerpt, const ka_line *line, double power,
                    double slope_error, const ka_line_fit *profile, ka_line_fit *fit, double *expected);

/* Move a sighting to where a fit of that excerpt found it. */
void ka_place_sighting(ka_sighting *sighting, const ka_excerpt *excerpt, const ka_result *result);

/* --- sightings.c --- */

typedef struct {
    size_t count;
    ka_sighting lines[KA_MAX_POINTS];
    double lone_error; /* of the power, if the only line's own shape gave it */
} ka_sightings;

/* A line at a peak whose mean energy this is, until a fit places it better. */
ka_sighting ka_sight(const ka_line *line, double mean_ev, const ka_peak *peak, double power);

/* The sighting of a line, or NULL. */
ka_sighting *ka_sighting_of(ka_sightings *found, const ka_line *line);

/* Add a sighting in order of energy. Returns false if it is out of order, too near another, or one too many.
 */
bool ka_add_sighting(ka_sightings *found, ka_sighting sighting);

/* Make the draft's anchors from the sightings, and give each sighting its power. */
void ka_join_sightings(ka_learner *learner, ka_sightings *found);

/* --- witness.c --- */

/* The most that a shape can say for a known line over an unknown one, which might look the same by chance. */
#define KA_MOST_STRUCTURE 12.0

/* Log-likelihood ratios of one peak's shape, over that of an unknown line. */
typedef struct {
    int peak, partner;    /* the latter of the followed family's other line, if they are a lone pair */
    ka_estimate distance; /* from the one's top to the other's */
    double scores[KA_MAX_CANDIDATES]; /* as each family's first line; NaN if it was not fitted */
    double unfitted;                  /* for those */
    double as_weaker;                 /* as any line but the first of its family */
    bool sharp;                       /* enough for its structure to show */
    double bend_pull, bend_weight;    /* as in ka_element_vote */
    ka_estimate power;                /* at the peak, if it is the followed family's */
    double doubt; /* the relative error with which its shape can be held against the scale */
} ka_witness;

/* Some explanation must have the followed family at this peak. */
void ka_witness_examine(ka_learner *learner, int peak, ka_witness *witness);
double ka_witness_score(const ka_witness *witness, const ka_explanation *explanation);

/* --- identify.c --- */

/* Name the peaks, and set the draft's evidence and vote. Returns false, with the reason, unless the followed
 * line is among them. */
bool ka_identify(ka_learner *learner, const ka_calibration *previous, ka_sightings *found);

/* --- heritage.c --- */

/* What a calibration has to hand on. */
ka_heritage ka_heritage_of(const ka_calibration *calibration);

/* As ka_identify, with what the learner's heritage says for the element and the slope. */
bool ka_identify_as_heir(ka_learner *learner, const ka_calibration *previous, ka_sightings *found);

/* --- learn.c --- */

/* Learn the draft from pulses that are taken to have one gain, unless they turn out not to. KA_TRACK_NO_PEAK
 * stands for any failure, whose reason is the draft's. */
ka_track ka_learn_draft(ka_learner *learner, const ka_pulse *pulses, size_t count,
                        const ka_calibration *previous, ka_step *step);

/* --- survey.c --- */

/* What a calibration makes of some pulses. */
typedef struct {
    size_t good, inside;    /* not cut; and in the line's core */
    double mean_ev, rms_ev; /* of those inside */
} ka_survey;

/* The good pulses' energies go in `energies`. */
ka_survey ka_survey_pulses(const ka_calibration *calibration, const ka_pulse *pulses, size_t count,
                           double *energies);

/* Take the same energies again, for another core. */
void ka_survey_core(const ka_line_core *core, const double *energies, ka_survey *sums);

/* The gain of pulses over that of a calibration that was not learned from them; 1 if they do not differ. */
double ka_gain_change(ka_learner *learner, const ka_calibration *previous, const ka_pulse *pulses,
                      size_t count);

/* Whether the gain or the baseline changed just before `pulses[first]`, where a change is likely. */
bool ka_changed_at(ka_learner *learner, const ka_calibration *calibration, const ka_pulse *pulses,
                   size_t first, size_t count);

/* The first pulse of the run at the end from which the calibration's line is missing; `count` for none. */
size_t ka_line_gone_from(const ka_calibration *calibration, const ka_pulse *pulses, size_t count);

/* The first pulse of the run at the end that shows the same peak as the latest do. */
size_t ka_peak_arrives_at(ka_learner *learner, const ka_pulse *pulses, size_t count);

#endif
