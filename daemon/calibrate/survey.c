/* What a calibration makes of pulses that it may not have seen: whether its line is there, and in place. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"

enum {
    SURVEY = 1024,   /* pulses that are enough to show where a line is */
    LATEST = 128,    /* and to show the strongest peak, if they are photons */
    LEAST_PEAK = 8,  /* pulses that make a peak */
    LEAST_USUAL = 10 /* photons that must be due before their absence means anything */
};

/* A line that keeps this part of its share is still in its place. */
#define STILL_THERE 0.3
/* A line has moved if its mean has by this part of its rms, and by this many standard errors. At a mark
 * fewer will do, for a move of any size. */
#define LEAST_SHIFT 0.3
#define SHIFT_SIGMAS 5
#define MARKED_SIGMAS 3.5
/* No gain changes by more than this, in its logarithm. */
#define MOST_GAIN_CHANGE 4
/* A line has gone if it keeps this part of its share; the log-likelihood ratio that shows it; and the most of
 * all pulses that a line is taken to hold, so that one stray is no gap. */
#define GONE 0.1
#define GONE_EVIDENCE 30.0
#define MOST_SHARE 0.9

void ka_survey_core(const ka_line_core *core, const double *energies, ka_survey *sums)
{
    double sum = 0, squares = 0;
    sums->inside = 0;
    for (size_t i = 0; i < sums->good; i++) {
        double offset = energies[i] - core->mean_ev;
        if (fabs(offset) <= core->reach_ev) {
            sums->inside++;
            sum += offset;
            squares += offset * offset;
        }
    }
    double mean = sums->inside ? sum / (double)sums->inside : 0;
    sums->mean_ev = core->mean_ev + mean;
    sums->rms_ev = sums->inside ? sqrt(fmax(squares / (double)sums->inside - mean * mean, 0)) : 0;
}

ka_survey ka_survey_pulses(const ka_calibration *calibration, const ka_pulse *pulses, size_t count,
                           double *energies)
{
    ka_survey sums = {0};
    for (size_t i = 0; i < count; i++)
        sums.good += ka_calibration_apply(calibration, &pulses[i], &energies[sums.good]) == KA_PULSE_GOOD;
    ka_survey_core(&calibration->core, energies, &sums);
    return sums;
}

double ka_gain_change(ka_learner *learner, const ka_calibration *previous, const ka_pulse *pulses,
                      size_t count)
{
    const ka_line_core *core = &previous->core;
    double *energies = learner->scratch[0];
    ka_survey sums = ka_survey_pulses(previous, pulses, count < SURVEY ? count : SURVEY, energies);
    size_t nearest = 0;
    ka_scale_log_height(previous->anchors, previous->anchor_count, log(core->mean_ev), &nearest);
    double power = previous->anchors[nearest].power, usual = core->share * (double)sums.good;
    if ((double)sums.inside >= STILL_THERE * usual) {
        double shift = fabs(sums.mean_ev - core->mean_ev) / core->rms_ev;
        return shift > LEAST_SHIFT && shift * sqrt((double)sums.inside) > SHIFT_SIGMAS
                   ? pow(sums.mean_ev / core->mean_ev, power)
                   : 1;
    }
    /* The line is missing: either its source is off, or the strongest peak is now in a strange place. */
    size_t positive = 0;
    for (size_t i = 0; i < sums.good; i++)
        if (energies[i] > 0)
            energies[positive++] = log(energies[i]);
    if (!positive)
        return 1;
    double reach = core->reach_ev / core->mean_ev;
    ka_peak peak = ka_densest(energies, positive, reach);
    const ka_anchor *strongest = previous->anchors;
    for (size_t i = 0; i < previous->anchor_count; i++) {
        if (fabs(peak.at - previous->anchors[i].log_energy) < reach && i != nearest)
            return 1;
        strongest = previous->anchors[i].photons > strongest->photons ? &previous->anchors[i] : strongest;
    }
    double shift =
        peak.at - (strongest == &previous->anchors[nearest] ? log(core->mean_ev) : strongest->log_energy);
    return usual >= LEAST_USUAL && peak.counts >= fmax(LEAST_PEAK, usual / 2) &&
                   fabs(shift) < MOST_GAIN_CHANGE
               ? exp(power * shift)
               : 1;
}

bool ka_changed_at(ka_learner *learner, const ka_calibration *calibration, const ka_pulse *pulses,
                   size_t first, size_t count)
{
    const ka_line_core *core = &calibration->core;
    size_t earlier = first < SURVEY ? first : SURVEY, later = count - first < SURVEY ? count - first : SURVEY;
    size_t off_baseline = 0;
    double terms[KA_TERM_COUNT];
    for (size_t i = first; i < first + later; i++)
        off_baseline += !ka_baseline_terms(&calibration->cuts, pulses[i].baseline, terms);
    if (off_baseline >= LEAST_PEAK && (double)off_baseline > (1 - STILL_THERE) * (double)later)
        return true;
    if (!(core->rms_ev > 0))
        return false;
    ka_survey after = ka_survey_pulses(calibration, pulses + first, later, learner->scratch[0]);
    if ((double)after.inside < STILL_THERE * core->share * (double)after.good || !after.inside)
        return ka_gain_change(learner, calibration, pulses + first, later) != 1;
    ka_survey before = ka_survey_pulses(calibration, pulses + first - earlier, earlier, learner->scratch[0]);
    if (before.inside < KA_MIN_PULSES)
        before =
            (ka_survey){.inside = (size_t)(core->share * calibration->pulses) + 1, .mean_ev = core->mean_ev};
    double unseen_ns = ka_elapsed_ns(calibration->learned_ns, pulses[first + later / 2].time_ns);
    double drift_ev =
        core->mean_ev * ka_calibration_unseen_drift(calibration, (int64_t)ka_clamp(unseen_ns, 0, 1e18));
    return fabs(after.mean_ev - before.mean_ev) >
           drift_ev +
               MARKED_SIGMAS * core->rms_ev * sqrt(1 / (double)after.inside + 1 / (double)before.inside);
}

/* Page's cumulative sum, from the newest pulse back. */
typedef struct {
    double hit, miss; /* the evidence of a pulse in the line and out of it, for the line's being gone */
    double sum, most;
    size_t first;
} backward_sum;

static backward_sum backward_sum_for(double share, size_t count)
{
    share = fmin(share, MOST_SHARE);
    return (backward_sum){log(GONE), log((1 - GONE * share) / (1 - share)), 0, 0, count};
}

/* Returns false once the run has surely ended. */
static bool go_back(backward_sum *run, size_t index, double evidence)
{
    run->sum += evidence;
    if (run->sum > run->most) {
        run->most = run->sum;
        run->first = index;
    }
    return run->sum > run->most - GONE_EVIDENCE;
}

size_t ka_line_gone_from(const ka_calibration *calibration, const ka_pulse *pulses, size_t count)
{
    const ka_line_core *core = &calibration->core;
    backward_sum run = backward_sum_for(core->share, count);
    for (size_t i = count; core->rms_ev > 0 && i-- > 0;) {
        double energy_ev;
        ka_calibration_apply(calibration, &pulses[i], &energy_ev);
        if (!go_back(&run, i, fabs(energy_ev - core->mean_ev) <= core->reach_ev ? run.hit : run.miss))
            break;
    }
    return run.most >= GONE_EVIDENCE ? run.first : count;
}

size_t ka_peak_arrives_at(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    size_t latest = count < LATEST ? count : LATEST;
    for (size_t i = 0; i < latest; i++)
        learner->scratch[0][i] = logf(fabsf(pulses[count - 1 - i].height) + FLT_MIN);
    if (latest < KA_MIN_PULSES)
        return count;
    ka_peak peak = ka_densest(learner->scratch[0], latest, KA_WIDE_REACH);
    backward_sum run = backward_sum_for(peak.counts / (double)latest, count);
    for (size_t i = count; i-- > 0;) {
        bool inside = fabs(logf(fabsf(pulses[i].height) + FLT_MIN) - peak.at) <= KA_WIDE_REACH;
        if (!go_back(&run, i, inside ? -run.hit : -run.miss))
            break;
    }
    return run.first;
}
