/* The stages of learning, and the working memory that they share. Positions and widths are in the natural
 * logarithm of the height, where gain is a shift and 0.001 is about 7 eV at Mn K-alpha. */
#ifndef KA_LEARNER_H
#define KA_LEARNER_H

#include "calibrate/correct.h"
#include "calibrate/regression.h"

enum {
    KA_MAX_PEAKS = 48,
    KA_SPECTRUM_BINS = 16384,
    KA_LINE_BINS = 256,
    KA_KEPT_SHAPES = 48,
    KA_MIN_PULSES = 40 /* fewer show nothing */
};

/* Half the width of a window that holds a line whose drift is not yet corrected. */
#define KA_WIDE_REACH 0.01

typedef struct {
    double at;     /* the mean position */
    double counts; /* above the background */
} ka_peak;

struct ka_learner {
    const ka_learn_options *options;
    ka_calibration draft; /* what is being learned */

    ka_sample samples[KA_MAX_PULSES]; /* the pulses that pass the cuts so far */
    size_t sample_count;
    ka_row rows[KA_MAX_PULSES]; /* the samples of one line */
    size_t row_count;
    ka_peak peaks[KA_MAX_PEAKS]; /* the strongest first */
    size_t peak_count;
    double baseline_noise; /* from one pulse to the next */
    double peak_reach;     /* half the width of a peak, drift corrected */

    double scratch[2][KA_MAX_PULSES + 1];
    int32_t spectrum[KA_SPECTRUM_BINS + 1];

    ka_fitter *fitter;
    ka_shape *shapes[KA_KEPT_SHAPES]; /* the last used first */
    bool out_of_memory;
};

/* Give the reason why there is no calibration. Always returns false. */
bool ka_refuse(ka_learner *learner, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* --- cuts.c --- */

/* The value that a `fraction` of `count` > 0 values lie below. Reorders them. */
double ka_quantile(double *values, size_t count, double fraction);

/* Whether the large pulses go negative. */
bool ka_pulses_are_inverted(ka_learner *learner, const ka_pulse *pulses, size_t count);

/* Set the draft's flux quantum and its limits on the baseline. */
void ka_learn_baseline_cuts(ka_learner *learner, const ka_pulse *pulses, size_t count);

/* Drop the samples whose baseline stands off from both neighbours'. They ride on another pulse's tail, too
 * low for the limits to see, and would weaken the fitted drift. */
void ka_drop_baseline_spikes(ka_learner *learner);

/* A limit on the residual that clears the clean samples within `reach` of `at`; 0 if there is none. */
double ka_residual_limit(ka_learner *learner, double at, double reach);

/* --- peaks.c --- */

/* List the peaks of about this half-width that stand out from their surroundings. */
void ka_find_peaks(ka_learner *learner, double reach);

/* The drift for each unit of baseline that makes the spectrum sharpest, whatever its lines. */
double ka_scan_baseline_slope(ka_learner *learner);

/* The centre of the window of +-`reach` that holds most of `count` > 0 values, and how many it holds.
 * Sorts them. */
ka_peak ka_densest(double *values, size_t count, double reach);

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
    double photons, fwhm_ev;
} ka_sighting;

/* Learn the draft's drift by the line's likelihood, and place the line. Returns true if the gain stepped. */
bool ka_refine_drift(ka_learner *learner, ka_sighting *sighting, ka_step *step);

/* Place a further line, and learn the drift that it shows beyond the draft's. */
void ka_refine_line(ka_learner *learner, ka_sighting *sighting, float coefficient[KA_TERM_COUNT]);

/* --- line_fit.c --- */

/* The samples near a peak, binned by their height relative to the peak's. */
typedef struct {
    double at, reach;
    size_t bins;
    double counts[KA_LINE_BINS];
} ka_excerpt;

void ka_take_excerpt(const ka_learner *learner, double at, double reach, size_t bins, double residual_limit,
                     ka_excerpt *excerpt);

/* Where a log height falls in an excerpt, in bins. */
static inline double ka_excerpt_bin(const ka_excerpt *excerpt, double at)
{
    double distance = at - excerpt->at, middle = (double)excerpt->bins / 2;
    return distance < -1 ? -1 : middle + distance * (1 + distance / 2) * (middle / excerpt->reach);
}

/* The mean energy of a line's components. */
double ka_line_mean_ev(const ka_line *line);

/* Fit the excerpt as a line whose mean is near its middle. `expected` is NULL, or receives the model.
 * Returns false if there is no fit. */
bool ka_fit_excerpt(ka_learner *learner, const ka_excerpt *excerpt, const ka_line *line, double power,
                    const ka_fit_options *options, ka_result *result, double *expected);

/* Move a sighting to where a fit of that excerpt found it. */
void ka_place_sighting(ka_sighting *sighting, const ka_excerpt *excerpt, const ka_result *result);

/* A line at a peak, until a fit places it better. */
ka_sighting ka_sight(const ka_line *line, const ka_peak *peak, double power);

/* --- identify.c --- */

typedef struct {
    size_t count;
    ka_sighting lines[KA_MAX_POINTS];
    double lone_error; /* of the power, if the only line's own shape gave it */
} ka_sightings;

/* Name the peaks, and set the draft's evidence. Returns false, with the reason, unless the followed line
 * is among them. */
bool ka_identify(ka_learner *learner, ka_sightings *found);

/* --- named.c --- */

/* Whether two lines are at the same place, as the user's own shape for a built-in line is. */
bool ka_same_place(const ka_line *a, const ka_line *b);

/* Whether the user has said that this line is present. */
bool ka_is_expected(const ka_learner *learner, const ka_line *line);

/* The sighting at a line's place, or NULL. */
ka_sighting *ka_sighting_of(ka_sightings *found, const ka_line *line);

/* Add a sighting in order of energy. Returns false if it is out of order, a repeat, or one too many. */
bool ka_add_sighting(ka_sightings *found, ka_sighting sighting);

/* Make the draft's anchors from the sightings, and give each sighting its power. */
void ka_join_sightings(ka_learner *learner, ka_sightings *found);

/* Find the followed line, which has no K pattern, by its distance from another that must be present. */
bool ka_find_named_pair(ka_learner *learner, ka_sightings *found);

/* Add the followed and expected lines that show where the lines found so far predict them. */
void ka_find_named_lines(ka_learner *learner, ka_sightings *found);

#endif
