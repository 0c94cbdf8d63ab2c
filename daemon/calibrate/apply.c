/* What runs for every pulse. */
#include "calibrate/correct.h"

_Static_assert(sizeof(ka_calibration) <= 5120, "every channel holds a calibration, and workers copy it");

/* Evidence for an alarm, in natural logarithms: a steady line gives one in some million pulses. */
#define ALARM 14.0F
#define UNEASY 5.0F
/* The shift that the watch is tuned to, in units of the core's rms. */
#define SHIFT 0.5
/* A line has gone if it keeps this part of its share. Each pulse in its core speaks against that by the
 * logarithm of the part. */
#define GONE (1.0 / 7)
#define LOG_GONE (-1.95)
/* Patience wears off over some hundreds of the line's photons. */
#define PATIENCE_DECAY 0.002
#define PATIENCE_STEP 0.01
/* Sums and exponents stop here, so that no pulse can make them infinite. */
#define MOST_EVIDENCE 1e9
#define MOST_EXPONENT 60

/* Crosstalk is up to about 1% of a pulse, and the softest lines are some 3% of the hardest. */
#define LEAST_PHOTON 0.02

/* After this many pulses in a row under the floor, one in so many is kept. */
enum { LONG_RUN = 4096, THINNING = 16 };

/* Most pulses are this near to an anchor, where short series are exact to 1e-8 and faster than libm. */
#define NEAR 0.025

static double log_near_1(double ratio)
{
    double x = ratio - 1, xx = x * x;
    return fabs(x) < NEAR ? x + xx * (-1.0 / 2 + x * (1.0 / 3)) - xx * xx * (1.0 / 4) : log(ratio);
}

static double exp_near_0(double x)
{
    double xx = x * x;
    return fabs(x) < NEAR ? 1 + x + xx * (1.0 / 2 + x * (1.0 / 6) + xx * (1.0 / 24))
                          : exp(ka_clamp(x, -MOST_EXPONENT, MOST_EXPONENT));
}

/* The energy at `x` from an anchor, in the logarithm of height: Hermite's cubic towards the next anchor
 * on that side, or a power law if there is none. A line straddles its anchor, so this does not branch. */
static double energy_from(const ka_calibration *calibration, size_t at, double x)
{
    size_t beside =
        at + (size_t)((x > 0) & (at + 1 < calibration->anchor_count)) - (size_t)((x < 0) & (at > 0));
    const ka_anchor *a = &calibration->anchors[at], *b = &calibration->anchors[beside];
    double none = beside == at, per_width = (1 - none) / (b->log_height - a->log_height + none);
    double start = 1.0F / a->power, end = 1.0F / b->power,
           chord = (b->log_energy - a->log_energy) * per_width;
    double t = x * per_width;
    return a->energy_ev *
           exp_near_0(x * (start + t * (3 * chord - 2 * start - end + t * (start + end - 2 * chord))));
}

ka_pulse_fate ka_calibration_apply(const ka_calibration *calibration, const ka_pulse *pulse,
                                   double *energy_ev)
{
    *energy_ev = NAN;
    if (calibration->state == KA_CALIBRATION_NONE)
        return KA_PULSE_UNCALIBRATED;
    double terms[KA_TERM_COUNT];
    if (!ka_baseline_terms(&calibration->cuts, pulse->baseline, terms) ||
        ka_residual_is_cut(calibration->cuts.residual_limit, ka_level_residual(&calibration->cuts, pulse)))
        return KA_PULSE_CUT;
    double height = ka_height_of(calibration, pulse);
    if (!(height > 0)) {
        *energy_ev = 0;
        return KA_PULSE_GOOD;
    }
    ka_phase_terms(&calibration->drift, pulse, terms);
    const ka_anchor *anchors = calibration->anchors;
    double drift = ka_drift_at(&calibration->drift, terms, pulse->time_ns);
    size_t nearest = ka_nearest_anchor(calibration, height * (1 + drift));
    double further = ka_further_drift(&anchors[nearest], terms);
    *energy_ev =
        energy_from(calibration, nearest, log_near_1(height / anchors[nearest].height) + drift + further);
    return KA_PULSE_GOOD;
}

bool ka_pulse_is_empty(const ka_calibration *calibration, const ka_pulse *pulse)
{
    double height = fabsf(pulse->height);
    const ka_anchor *anchors = calibration->anchors;
    return height < calibration->floor ||
           (calibration->state != KA_CALIBRATION_NONE && height < anchors[0].height / 2 &&
            height < LEAST_PHOTON * anchors[calibration->anchor_count - 1].height);
}

bool ka_gate_admits(ka_gate *gate, const ka_calibration *calibration, const ka_pulse *pulse)
{
    if (!ka_pulse_is_empty(calibration, pulse)) {
        gate->refused = 0;
        return true;
    }
    if (++gate->refused < LONG_RUN + THINNING)
        return false;
    gate->refused = LONG_RUN;
    return true;
}

static float accumulate(float sum, double evidence)
{
    return (float)ka_clamp(sum + evidence, 0, MOST_EVIDENCE);
}

bool ka_gain_watch_is_uneasy(const ka_gain_watch *watch)
{
    return watch->missing >= UNEASY || watch->high >= UNEASY || watch->low >= UNEASY;
}

/* Page's cumulative sums, against a line that has gone and against a shift either way. */
bool ka_gain_watch_add(ka_gain_watch *watch, const ka_calibration *calibration, double energy_ev)
{
    const ka_line_core *core = &calibration->core;
    if (calibration->state == KA_CALIBRATION_NONE || !(core->rms_ev > 0))
        return false;
    if (fabs(energy_ev - core->mean_ev) <= core->reach_ev) {
        double deviation = (energy_ev - core->mean_ev) / core->rms_ev;
        watch->high = accumulate(watch->high, SHIFT * (deviation - SHIFT / 2));
        watch->low = accumulate(watch->low, SHIFT * (-deviation - SHIFT / 2));
        watch->missing = accumulate(watch->missing, LOG_GONE);
        watch->patience = accumulate(watch->patience, -PATIENCE_DECAY * watch->patience - PATIENCE_STEP);
    } else {
        /* Just under ln((1 - GONE share) / (1 - share)). */
        watch->missing =
            accumulate(watch->missing, (1 - GONE) * core->share / (1 - (1 + GONE) / 2 * core->share));
    }
    float limit = ALARM + watch->patience;
    if (watch->missing < limit && watch->high < limit && watch->low < limit)
        return false;
    *watch = (ka_gain_watch){.patience = accumulate(watch->patience, limit / 2)};
    return true;
}
