#include "calibrate/scale.h"

#include "calibrate/correct.h"

#include <stdlib.h>
#include <string.h>

/* Anchors closer than this, in the logarithm of energy, give a poor slope. */
#define LEVER 0.03
/* A learned scale holds this far from a line, in the logarithm of energy; the user's, a factor of 2. */
#define LINE_REACH 0.005
#define USER_REACH 0.7
/* What is assumed of the user's points: the error of a height, and of taking one point as proportional. */
#define POINT_ERROR 1e-4
#define PROPORTIONAL_ERROR 0.15
/* A response that saturates, and is proportional at low energy, has d(power) / d ln(energy) of about
 * -(1 - power); a pure power law has 0. One standard error is this part of that, and a little for any
 * detector. */
#define UNSEEN_CURVATURE 0.8
#define LEAST_CURVATURE 0.03
/* A cubic stays monotonic while its end slopes are under this many times its chord's. */
#define MONOTONIC 3

/* The limits of what is stored, and of the mean power between two of the user's points. */
#define MIN_POWER 0.01
#define MAX_POWER 100.0
#define MIN_POINT_POWER 0.05
#define MAX_POINT_POWER 20.0
#define MIN_HEIGHT 1e-38
#define MAX_HEIGHT 1e39
#define MIN_ENERGY_EV 1e-3
#define MAX_ENERGY_EV 1e9
#define MAX_VOTE 10.0

double ka_scale_curvature(double power)
{
    return LEAST_CURVATURE + fabs(1 - power);
}

static double chord(const ka_anchor *a, const ka_anchor *b)
{
    return (b->log_height - a->log_height) / (b->log_energy - a->log_energy);
}

/* The anchor nearest to `at` that is at least `lever` from it and from `other`; `count` if there is none. */
static size_t neighbour(const ka_anchor *anchors, size_t count, size_t at, size_t other, double lever)
{
    size_t best = count;
    double least = INFINITY;
    for (size_t i = 0; i < count; i++) {
        double distance = fabs(anchors[i].log_energy - anchors[at].log_energy);
        if (i != at && distance >= lever && distance < least &&
            fabs(anchors[i].log_energy - anchors[other].log_energy) >= lever) {
            least = distance;
            best = i;
        }
    }
    return best;
}

/* The slope of the parabola through an anchor and two neighbours, or of the chord to one. */
static void set_slope(ka_anchor *anchors, const double *errors, size_t count, size_t at)
{
    size_t near = neighbour(anchors, count, at, at, LEVER);
    if (near == count)
        near = neighbour(anchors, count, at, at, 0);
    size_t far = neighbour(anchors, count, at, near, LEVER);
    double a = anchors[near].log_energy - anchors[at].log_energy;
    double power = chord(&anchors[at], &anchors[near]);
    double noise = hypot(errors[at], errors[near]) / fabs(a);
    double bend = UNSEEN_CURVATURE * ka_scale_curvature(power) * fabs(a) / 2;
    if (far < count) {
        double b = anchors[far].log_energy - anchors[at].log_energy;
        double weight_near = b / (a * (b - a)), weight_far = -a / (b * (b - a));
        power = weight_near * a * power + weight_far * b * chord(&anchors[at], &anchors[far]);
        noise = hypot(hypot(weight_near * errors[near], weight_far * errors[far]),
                      (weight_near + weight_far) * errors[at]);
        bend *= fmin(fabs(b), 1); /* only the change of curvature is left unknown */
    }
    for (size_t i = at ? at - 1 : 0; i <= at && i + 1 < count; i++)
        power = fmax(power, chord(&anchors[i], &anchors[i + 1]) / MONOTONIC);
    power = ka_clamp(power, 2 * MIN_POWER, MAX_POWER);
    anchors[at].power = (float)power;
    anchors[at].slope_error = (float)fmin(hypot(noise, bend) / power, 1);
}

static void set_logarithms(ka_anchor *anchors, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        anchors[i].log_height = log(anchors[i].height);
        anchors[i].log_energy = log(anchors[i].energy_ev);
    }
}

void ka_scale_join(ka_anchor *anchors, const double *errors, size_t count)
{
    set_logarithms(anchors, count);
    for (size_t i = 0; i < count; i++)
        set_slope(anchors, errors, count, i);
}

double ka_scale_log_height(const ka_anchor *anchors, size_t count, double log_energy, size_t *nearest)
{
    size_t at = 0;
    while (at + 1 < count && 2 * log_energy > anchors[at].log_energy + anchors[at + 1].log_energy)
        at++;
    *nearest = at;
    return anchors[at].log_height + anchors[at].power * (log_energy - anchors[at].log_energy);
}

double ka_calibration_height(const ka_calibration *calibration, double energy_ev)
{
    size_t at;
    return calibration->anchor_count
               ? exp(ka_scale_log_height(calibration->anchors, calibration->anchor_count, log(energy_ev),
                                         &at))
               : NAN;
}

double ka_calibration_slope_error(const ka_calibration *calibration, double energy_ev)
{
    if (calibration->state == KA_CALIBRATION_NONE || !(energy_ev > 0))
        return NAN;
    size_t at = 0, count = calibration->anchor_count;
    double log_energy = log(energy_ev);
    ka_scale_log_height(calibration->anchors, count, log_energy, &at);
    const ka_anchor *anchor = &calibration->anchors[at];
    double distance = log_energy - anchor->log_energy;
    if (calibration->state == KA_CALIBRATION_LEARNED)
        return fabs(distance) <= LINE_REACH ? anchor->slope_error : NAN;
    if (distance < 0 ? at > 0 : at + 1 < count)
        return anchor->slope_error;
    if (fabs(distance) > USER_REACH)
        return NAN;
    return anchor->slope_error + ka_scale_curvature(anchor->power) * fabs(distance) / anchor->power;
}

double ka_calibration_spread_ev2(const ka_calibration *calibration, double energy_ev)
{
    if (!calibration->whole_heights || calibration->anchor_count == 0)
        return 0;
    size_t at = 0;
    double log_height =
        ka_scale_log_height(calibration->anchors, calibration->anchor_count, log(energy_ev), &at);
    double step_ev = energy_ev / (calibration->anchors[at].power * exp(log_height));
    return 2 * step_ev * step_ev / 12; /* two uniform distributions */
}

static bool within(double value, double low, double high)
{
    return value >= low && value <= high;
}

static bool on_scale(const ka_anchor *anchor)
{
    return within(anchor->height, MIN_HEIGHT, MAX_HEIGHT) &&
           within(anchor->energy_ev, MIN_ENERGY_EV, MAX_ENERGY_EV);
}

static int by_energy(const void *a, const void *b)
{
    double first = ((const ka_anchor *)a)->energy_ev, second = ((const ka_anchor *)b)->energy_ev;
    return (first > second) - (first < second);
}

static bool rising(const ka_anchor *anchors, size_t count)
{
    for (size_t i = 1; i < count; i++)
        if (!(anchors[i].log_height > anchors[i - 1].log_height &&
              anchors[i].log_energy > anchors[i - 1].log_energy))
            return false;
    return true;
}

const char *ka_calibration_from_points(ka_calibration *calibration, const ka_calibration_point *points,
                                       size_t count)
{
    if (count > KA_MAX_POINTS)
        return "A scale takes at most 16 points.";
    ka_anchor anchors[KA_MAX_POINTS] = {0};
    double errors[KA_MAX_POINTS];
    size_t used = 0, negative = 0;
    for (size_t i = 0; i < count; i++) {
        if (points[i].height == 0 && points[i].energy_ev == 0)
            continue; /* every scale passes through the origin */
        negative += points[i].height < 0;
        errors[used] = POINT_ERROR;
        anchors[used].height = fabs(points[i].height);
        anchors[used].energy_ev = points[i].energy_ev;
        if (!on_scale(&anchors[used++]))
            return "Each point needs a finite height other than 0, and an energy from 0.001 to 1e9 eV.";
    }
    if (used == 0)
        return "A scale needs at least one point besides the origin.";
    if (negative != 0 && negative != used)
        return "The points' heights must all have the same sign.";
    qsort(anchors, used, sizeof *anchors, by_energy);
    set_logarithms(anchors, used);
    if (!rising(anchors, used))
        return "The points' heights must grow with their energies, and no two may be the same.";
    for (size_t i = 1; i < used; i++)
        if (!within(chord(&anchors[i - 1], &anchors[i]), MIN_POINT_POWER, MAX_POINT_POWER))
            return "The points are far from proportional: height must go as energy to a power of 0.05 to 20.";
    anchors[0].power = 1;
    anchors[0].slope_error = (float)PROPORTIONAL_ERROR;
    if (used > 1)
        ka_scale_join(anchors, errors, used);

    calibration->state = KA_CALIBRATION_USER;
    memset(calibration->reason, 0, sizeof calibration->reason);
    calibration->evidence = 0;
    calibration->vote = (ka_element_vote){0};
    calibration->inverted = negative != 0;
    calibration->core = (ka_line_core){0};
    calibration->anchor_count = (uint32_t)used;
    memcpy(calibration->anchors, anchors, sizeof anchors);
    return NULL;
}

static const char *check_corrections(const ka_cuts *cuts, const ka_drift *drift)
{
    if (cuts->baseline_low > cuts->baseline_high || cuts->quanta_low > cuts->quanta_high)
        return "A cut's lower limit is above its upper one.";
    if (cuts->flux_quantum < 0 || cuts->residual_limit < 0 || drift->phase_reach < 0)
        return "The flux quantum, the residual's limit and the phase's reach cannot be negative.";
    if (drift->knot_count == 1 || drift->knot_count > KA_MAX_KNOTS)
        return "Drift in time needs 2 to 257 knots, or none.";
    for (size_t i = 1; i < drift->knot_count; i++)
        if (drift->knot_ns[i] <= drift->knot_ns[i - 1])
            return "The knots' times must rise.";
    const ka_phase_curve *curve = &drift->phase_curve;
    if (curve->count == 1 || curve->count > KA_MAX_PHASE_KNOTS ||
        (curve->count && !(curve->low < curve->high)))
        return "A curve in the phase needs 2 to 17 values, or none, and a low end under its high one.";
    if (cuts->level_count > KA_MAX_NOISE_LEVELS)
        return "The residual's limit takes at most 16 levels.";
    for (size_t i = 0; i < cuts->level_count; i++)
        if (!(cuts->level[i] > 0) || (i > 0 && cuts->level_ns[i] <= cuts->level_ns[i - 1]))
            return "The residual's levels must be above 0, and their times must rise.";
    return NULL;
}

const char *ka_calibration_prepare(ka_calibration *calibration)
{
    size_t count = calibration->anchor_count;
    if (count > KA_MAX_POINTS || (count == 0) != (calibration->state == KA_CALIBRATION_NONE))
        return "A calibration needs 1 to 16 lines, or none if its state is none.";
    for (size_t i = 0; i < count; i++) {
        const ka_anchor *anchor = &calibration->anchors[i];
        if (!on_scale(anchor))
            return "Each line needs a positive height, and an energy from 0.001 to 1e9 eV.";
        if (!within(anchor->power, MIN_POWER, MAX_POWER) || !within(anchor->slope_error, 0, 1) ||
            anchor->photons < 0)
            return "Each line needs a power from 0.01 to 100, a slope error from 0 to 1, and 0 or more "
                   "photons.";
    }
    set_logarithms(calibration->anchors, count);
    if (!rising(calibration->anchors, count))
        return "The lines must be in order of rising height and energy.";
    const ka_line_core *core = &calibration->core;
    if (!within(calibration->cut_fraction, 0, 1) || !within(core->share, 0, 1))
        return "A fraction or share must be from 0 to 1.";
    if (calibration->drift_ev < 0 || calibration->floor < 0 || calibration->step_ratio < 0 ||
        core->rms_ev < 0 || core->reach_ev < 0)
        return "A width or ratio cannot be negative.";
    if (!within(calibration->vote.over_lighter, -MAX_VOTE, MAX_VOTE) ||
        !within(calibration->vote.over_heavier, -MAX_VOTE, MAX_VOTE))
        return "A vote must be from -10 to 10.";
    return check_corrections(&calibration->cuts, &calibration->drift);
}
