/* One channel's way from pulse height to energy: cuts, drift corrections and the energy scale. */
#ifndef KA_CALIBRATION_H
#define KA_CALIBRATION_H

#include "kalpha.h"

enum { KA_MAX_PULSES = 16384, KA_MAX_EXPECTED = 16, KA_MAX_POINTS = 16 };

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

/* A plain value of at most 2 KiB, with no pointers. All zeros means not calibrated, never tried. */
typedef struct {
    ka_calibration_state state;
    char reason[160];  /* why there is no calibration, as a sentence for users */
    int64_t since_ns;  /* pulses before this belong to an earlier gain */
    uint32_t steps;    /* gain steps followed so far */
    double step_ratio; /* the last step's new gain over its old */
    double drift_ev;   /* how far the corrections move the line, rms */
} ka_calibration;

/* The lines that a calibration serves, and what the user knows of the sources. */
typedef struct {
    const ka_line *line; /* the line whose resolution is wanted */
    size_t expected_count;
    const ka_line *expected[KA_MAX_EXPECTED];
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

#endif
