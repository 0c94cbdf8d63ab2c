/* Learning always starts afresh from the pulses. The previous calibration only says where the present gain
 * began and where the line was, and stands in while the pulses are too few. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_STEPS = 12,       /* of the gain, among the pulses of one learning */
    AMPLE_PHOTONS = 1000, /* for a calibration as good as any */
    SURVEY = 1024,        /* pulses that are enough to show where a line is */
    LEAST_PEAK = 8,
    LEAST_USUAL = 10 /* photons that must be due before their absence means anything */
};

/* Lines nearer than this drift much alike. */
#define ALIKE 0.4
/* A line's core reaches this many of a peak's half-widths. */
#define CORE_REACHES 1.5
/* Corrections with a smaller rms are rounding. */
#define LEAST_DRIFT 1e-8
/* A line that keeps this part of its share is still in its place, and one that keeps this part is whole. */
#define STILL_THERE 0.3
#define WHOLE 0.8
/* An old calibration is as good as a new one if its core holds this part as many pulses. */
#define AS_GOOD 0.9
/* A line has moved if its mean has by this part of its rms, and by this many standard errors. */
#define LEAST_SHIFT 0.3
#define SHIFT_SIGMAS 5
/* No gain changes by more than this, in its logarithm. */
#define MOST_GAIN_CHANGE 4
/* A clock that is this far behind the last step has been set back. */
#define CLOCK_SLACK_NS 1e9

typedef enum { FAILED, LEARNED, STEPPED } outcome;

ka_learner *ka_learner_new(void)
{
    ka_learner *learner = calloc(1, sizeof *learner);
    if (!learner)
        return NULL;
    learner->fitter = ka_fitter_new(KA_LINE_BINS);
    if (learner->fitter)
        return learner;
    free(learner);
    return NULL;
}

void ka_learner_destroy(ka_learner *learner)
{
    if (!learner)
        return;
    for (size_t i = 0; i < KA_KEPT_SHAPES && learner->shapes[i]; i++)
        ka_shape_destroy(learner->shapes[i]);
    ka_fitter_destroy(learner->fitter);
    free(learner);
}

bool ka_refuse(ka_learner *learner, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(learner->draft.reason, sizeof learner->draft.reason, format, args);
    va_end(args);
    return false;
}

static void take_samples(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    int64_t latest_ns = INT64_MIN;
    learner->sample_count = 0;
    for (size_t i = 0; i < count; i++) {
        ka_sample *sample = &learner->samples[learner->sample_count];
        double height = ka_height_of(&learner->draft, &pulses[i]);
        latest_ns = pulses[i].time_ns > latest_ns ? pulses[i].time_ns : latest_ns;
        *sample = (ka_sample){.time_ns = latest_ns, .pulse = &pulses[i], .residual = pulses[i].residual};
        if (height > 0 && height < INFINITY &&
            ka_baseline_terms(&learner->draft.cuts, pulses[i].baseline, sample->terms)) {
            sample->raw = log(height);
            learner->sample_count++;
        }
    }
}

/* One limit for all heights, which clears the clean pulses of every line, wherever the residual is largest.
 */
static void cut_residuals(ka_learner *learner, const ka_sightings *found)
{
    ka_cuts *cuts = &learner->draft.cuts;
    for (size_t i = 0; i < found->count; i++)
        cuts->residual_limit =
            fmax(cuts->residual_limit, ka_residual_limit(learner, found->lines[i].at, learner->peaks.reach));
    size_t kept = 0;
    for (size_t i = 0; i < learner->sample_count; i++)
        if (!ka_residual_is_cut(cuts->residual_limit, learner->samples[i].residual))
            learner->samples[kept++] = learner->samples[i];
    learner->sample_count = kept;
}

/* Shift the corrections to a mean of 0 near `at`, so that a line's height is its mean raw height.
 * Returns their rms. */
static double center_drift(ka_learner *learner, double at, double *shift)
{
    double count = 0, sum = 0, squares = 0;
    for (size_t i = 0; i < learner->sample_count; i++) {
        const ka_sample *sample = &learner->samples[i];
        if (fabs(sample->at - at) <= 2 * learner->peaks.reach) {
            count++;
            sum += sample->at - sample->raw;
            squares += (sample->at - sample->raw) * (sample->at - sample->raw);
        }
    }
    *shift = count > 0 ? -sum / count : 0;
    learner->draft.drift.offset += *shift;
    double rms = count > 0 ? sqrt(fmax(squares / count - *shift * *shift, 0)) : 0;
    return rms > LEAST_DRIFT ? rms : 0;
}

static outcome learn_scale(ka_learner *learner, const ka_calibration *previous, ka_step *step)
{
    ka_sightings found;
    if (!ka_identify(learner, previous, &found))
        return FAILED;
    ka_place_samples(learner);
    cut_residuals(learner, &found);

    /* Fit the drift on a nearby line over twice as bright, so that overfitting cannot narrow the measured
     * line. */
    ka_sighting *followed = ka_sighting_of(&found, learner->options->line), *guide = followed;
    for (size_t i = 0; i < found.count; i++)
        if (found.lines[i].photons > fmax(2 * followed->photons, guide->photons) &&
            fabs(found.lines[i].at - followed->at) < ALIKE)
            guide = &found.lines[i];
    ka_sharpen_peak(learner, guide->at);
    ka_line_fit profile;
    ka_line_fit_clear(&profile, KA_NO_LINE, 0);
    if (ka_refine_drift(learner, guide, &profile, step))
        return STEPPED;
    for (size_t i = 0; i < found.count; i++)
        if (&found.lines[i] != guide)
            ka_refine_line(learner, &found.lines[i], &profile, learner->draft.anchors[i].coefficient);

    double shift = 0, rms = center_drift(learner, followed->at, &shift);
    for (size_t i = 0; i < found.count; i++)
        found.lines[i].at += shift;
    ka_join_sightings(learner, &found);
    learner->draft.drift_ev = rms * followed->line->peak_ev / followed->power;
    learner->draft.state = KA_CALIBRATION_LEARNED;
    learner->draft.core.mean_ev = ka_line_mean_ev(followed->line);
    learner->draft.core.reach_ev =
        CORE_REACHES * learner->peaks.reach * followed->line->peak_ev / followed->power;
    return LEARNED;
}

/* A bright line of low energy can drift so differently that its correction blurs the lines above it.
 * Try again with only the samples above `floor`. A failure leaves the first reason. */
static outcome learn_above(ka_learner *learner, const ka_calibration *previous, double floor, ka_step *step)
{
    ka_calibration *draft = &learner->draft;
    const ka_calibration first = *draft;
    size_t kept = 0;
    for (size_t i = 0; i < learner->sample_count; i++)
        if (learner->samples[i].raw > floor)
            learner->samples[kept++] = learner->samples[i];
    learner->sample_count = kept;
    memset(draft, 0, sizeof *draft);
    draft->inverted = first.inverted;
    draft->whole_heights = first.whole_heights;
    draft->cuts = first.cuts;
    if (kept >= AMPLE_PHOTONS / 2 && ka_track_drift(learner, step) == KA_TRACK_STEADY &&
        learn_scale(learner, previous, step) == LEARNED)
        return LEARNED;
    *draft = first;
    return FAILED;
}

/* Keep the user's heights meaning what they did: on the pulses that both have seen, or failing that on all,
 * the new corrections are the old ones on average. */
static void match_corrections(ka_learner *learner, const ka_calibration *user)
{
    double sum[2] = {0}, count[2] = {0};
    for (size_t i = 0; i < learner->sample_count; i++) {
        const ka_sample *sample = &learner->samples[i];
        double terms[KA_TERM_COUNT];
        if (!ka_baseline_terms(&user->cuts, sample->pulse->baseline, terms))
            continue;
        ka_phase_terms(&user->drift, sample->pulse, terms);
        bool seen = sample->time_ns <= user->learned_ns;
        sum[seen] += ka_drift_at(&user->drift, terms, sample->time_ns) -
                     ka_drift_at(&learner->draft.drift, sample->terms, sample->time_ns);
        count[seen]++;
    }
    bool seen = count[1] > 0;
    if (count[seen] > 0)
        learner->draft.drift.offset += sum[seen] / count[seen];
}

/* The strongest peak near where the draft's scale puts an energy, or NULL. */
static const ka_peak *peak_near(const ka_learner *learner, double energy_ev, double *power)
{
    const ka_calibration *draft = &learner->draft;
    size_t nearest = 0;
    double at = ka_scale_log_height(draft->anchors, draft->anchor_count, log(energy_ev), &nearest);
    *power = draft->anchors[nearest].power;
    for (size_t i = 0; i < learner->peaks.count; i++)
        if (fabs(learner->peaks.items[i].at - at) < KA_WIDE_REACH)
            return &learner->peaks.items[i];
    return NULL;
}

static outcome learn_for_user(ka_learner *learner, const ka_calibration *user, size_t count, ka_step *step)
{
    ka_calibration *draft = &learner->draft;
    const ka_line *line = learner->options->line;
    draft->anchor_count = user->anchor_count;
    memcpy(draft->anchors, user->anchors, sizeof draft->anchors);
    double power = 1, shift = 0;
    ka_sightings found = {0};
    for (size_t i = 0; i < user->anchor_count && found.count + 1 < KA_MAX_POINTS; i++) {
        const ka_peak *peak = peak_near(learner, user->anchors[i].energy_ev, &power);
        if (peak)
            found.lines[found.count++].at = peak->at;
    }
    const ka_peak *peak = peak_near(learner, line->peak_ev, &power);
    ka_sighting followed = ka_sight(line, ka_line_mean_ev(line), peak ? peak : learner->peaks.items, power);
    found.lines[found.count++] = followed;
    cut_residuals(learner, &found);
    ka_line_fit profile;
    if (peak && ka_refine_drift(learner, &followed, &profile, step))
        return STEPPED;
    draft->drift_ev = center_drift(learner, followed.at, &shift) * line->peak_ev / power;
    /* Until the ring is full, the user's heights are taken for mean raw heights. */
    if (user->pulses >= KA_MAX_PULSES || user->pulses > count)
        match_corrections(learner, user);
    draft->state = KA_CALIBRATION_USER;
    draft->core.mean_ev = ka_line_mean_ev(line);
    draft->core.reach_ev = peak ? CORE_REACHES * learner->peaks.reach * line->peak_ev / power : 0;
    return LEARNED;
}

/* Learn the draft from pulses that are taken to have one gain, unless they turn out not to. */
static outcome attempt(ka_learner *learner, const ka_pulse *pulses, size_t count,
                       const ka_calibration *previous, ka_step *step)
{
    ka_calibration *draft = &learner->draft;
    memset(draft, 0, sizeof *draft);
    learner->sample_count = learner->peaks.count = 0;
    learner->baseline_noise = 0;
    bool user = previous->state == KA_CALIBRATION_USER;
    if (count >= KA_MIN_PULSES) {
        draft->inverted = user ? previous->inverted : ka_pulses_are_inverted(learner, pulses, count);
        draft->whole_heights = ka_heights_are_whole(pulses, count);
        ka_learn_baseline_cuts(learner, pulses, count);
        take_samples(learner, pulses, count);
        ka_drop_baseline_spikes(learner);
    }
    if (learner->sample_count < KA_MIN_PULSES) {
        ka_refuse(learner, "Too few usable pulses so far to find a line.");
        return FAILED;
    }
    ka_learn_noise_levels(learner);
    ka_track track = ka_track_drift(learner, step);
    if (track == KA_TRACK_STEPPED)
        return STEPPED;
    if (track == KA_TRACK_NO_PEAK) {
        ka_refuse(learner, "No line stands out in the heights of %zu pulses.", count);
        return FAILED;
    }
    if (user)
        return learn_for_user(learner, previous, count, step);
    double strongest = learner->peaks.items[0].at;
    outcome result = learn_scale(learner, previous, step);
    return result == FAILED ? learn_above(learner, previous, strongest + ALIKE, step) : result;
}

/* What a calibration makes of some pulses. Their energies, but for those that are cut, go in `energies`. */
typedef struct {
    size_t good, inside;
    double mean_ev, rms_ev; /* of those inside the core */
} tally;

static void tally_core(const ka_line_core *core, const double *energies, tally *sums)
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

static tally take_tally(const ka_calibration *calibration, const ka_pulse *pulses, size_t count,
                        double *energies)
{
    tally sums = {0};
    for (size_t i = 0; i < count; i++)
        sums.good += ka_calibration_apply(calibration, &pulses[i], &energies[sums.good]) == KA_PULSE_GOOD;
    tally_core(&calibration->core, energies, &sums);
    return sums;
}

/* Complete the draft. Returns false if it is not fit for use, as absurd heights can leave it. */
static bool finish(ka_learner *learner, const ka_pulse *pulses, size_t count)
{
    ka_calibration *draft = &learner->draft;
    /* A jump to a level not yet seen is safe to follow, unless the gain was seen to depend on the level. */
    if (draft->cuts.flux_quantum > 0 && draft->drift.coefficient[KA_TERM_QUANTA] == 0) {
        draft->cuts.quanta_low--;
        draft->cuts.quanta_high++;
    }
    if (draft->drift.phase_curve.count == 0)
        draft->drift.phase_curve.low = draft->drift.phase_curve.high = 0;
    if (draft->drift.coefficient[KA_TERM_PHASE] == 0 && draft->drift.phase_curve.count == 0) {
        bool used = false;
        for (size_t i = 0; i < draft->anchor_count; i++)
            used = used || draft->anchors[i].coefficient[KA_TERM_PHASE] != 0;
        if (!used)
            draft->drift.phase_center = draft->drift.phase_reach = 0;
    }
    if (ka_calibration_prepare(draft))
        return ka_refuse(learner, "The lines that were found make no usable scale.");
    tally sums = take_tally(draft, pulses, count, learner->scratch[0]);
    for (int pass = 0; pass < 2; pass++) {
        draft->core.mean_ev = sums.mean_ev;
        tally_core(&draft->core, learner->scratch[0], &sums);
    }
    draft->core.rms_ev = sums.inside >= KA_MIN_PULSES ? sums.rms_ev : 0;
    draft->core.share = (double)sums.inside / (double)count;
    draft->cut_fraction = (double)(count - sums.good) / (double)count;
    draft->pulses = (uint32_t)count;
    draft->learned_ns = learner->samples[learner->sample_count - 1].time_ns;
    return true;
}

/* The gain of pulses over that of a calibration that was not learned from them; 1 if they do not differ. */
static double gain_change(ka_learner *learner, const ka_calibration *previous, const ka_pulse *pulses,
                          size_t count)
{
    const ka_line_core *core = &previous->core;
    double *energies = learner->scratch[0];
    tally sums = take_tally(previous, pulses, count < SURVEY ? count : SURVEY, energies);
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

/* Whether the previous calibration should stay, though the pulses have not shown a step. */
static bool stands(ka_learner *learner, const ka_calibration *previous, const ka_pulse *pulses, size_t count,
                   bool learned)
{
    if (previous->state == KA_CALIBRATION_USER && !learned)
        return true;
    if (previous->state == KA_CALIBRATION_NONE ||
        (previous->state == KA_CALIBRATION_LEARNED &&
         isnan(ka_calibration_slope_error(previous, learner->options->line->peak_ev))))
        return false;
    double before = previous->core.share * previous->pulses;
    if (learned && (count >= previous->pulses ||
                    learner->draft.core.share * (double)count >= fmin(before / 2, AMPLE_PHOTONS)))
        return false;
    tally sums = take_tally(previous, pulses, count, learner->scratch[0]);
    if (learned)
        return (double)sums.inside >= AS_GOOD * learner->draft.core.share * (double)count;
    /* The line is still whole, so it is its name that the pulses have overturned. */
    return (double)sums.inside < WHOLE * before || before == 0;
}

/* The first of the pulses at the end that are no older than `since_ns`. */
static size_t first_since(const ka_pulse *pulses, size_t count, int64_t since_ns)
{
    size_t first = 0;
    while (first < count && pulses[first].time_ns < since_ns)
        first++;
    return first;
}

/* What is known of the gain's steps. */
typedef struct {
    int64_t since_ns;
    uint32_t steps;
    double ratio;
} history;

/* Learn the draft from the pulses after the last step, and leave only those in `*pulses`. */
static bool learn_last_gain(ka_learner *learner, const ka_pulse **pulses, size_t *count,
                            const ka_calibration *previous, history *gain)
{
    for (int steps = 0; steps < MAX_STEPS; steps++) {
        ka_step step = {0};
        outcome result = attempt(learner, *pulses, *count, previous, &step);
        if (result != STEPPED)
            return result == LEARNED && learner->sample_count > 0 && finish(learner, *pulses, *count);
        /* Pulses that share a time cannot be told apart by it. */
        const ka_sample *sample = &learner->samples[step.sample];
        bool shared = step.sample == 0 || sample[-1].time_ns == sample->time_ns;
        *gain =
            (history){sample->time_ns + (shared && sample->time_ns < INT64_MAX), gain->steps + 1, step.ratio};
        size_t first = first_since(*pulses, *count, gain->since_ns);
        *pulses += first;
        *count -= first;
    }
    return ka_refuse(learner, "The gain keeps stepping.");
}

/* Leave only the pulses above a floor, if noise triggers crowd them or did before. Returns the floor. */
static float raise_floor(ka_learner *learner, const ka_pulse **pulses, size_t *count, float before)
{
    float floor = fmaxf(before, ka_find_floor(learner, *pulses, *count));
    size_t kept = 0;
    for (size_t i = 0; floor > 0 && i < *count; i++)
        if (fabsf((*pulses)[i].height) >= floor)
            learner->admitted[kept++] = (*pulses)[i];
    if (kept == 0)
        return 0;
    *pulses = learner->admitted;
    *count = kept;
    return floor;
}

void ka_calibration_learn(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                          size_t count, ka_calibration *calibration)
{
    learner->options = options;
    learner->others = options->poll;
    if (options->polled)
        ka_poll_add(&learner->others, calibration->vote, -1);
    learner->out_of_memory = false;
    history gain = {calibration->since_ns, calibration->steps, calibration->step_ratio};
    /* A clock that has gone back, as in a second replay, leaves the last step's time meaningless. */
    if (count > 0 && ka_elapsed_ns(pulses[count - 1].time_ns, gain.since_ns) > CLOCK_SLACK_NS)
        gain.since_ns = 0;
    size_t first = gain.since_ns ? first_since(pulses, count, gain.since_ns) : 0;
    first = count - first > KA_MAX_PULSES ? count - KA_MAX_PULSES : first;
    if (first > 0) {
        pulses += first;
        count -= first;
    }

    float floor = raise_floor(learner, &pulses, &count, calibration->floor);
    ka_list_candidates(&learner->candidates, options);

    history before = gain;
    bool learned = learn_last_gain(learner, &pulses, &count, calibration, &gain);
    bool calibrated = calibration->state != KA_CALIBRATION_NONE, stepped = gain.steps != before.steps;
    if (learner->out_of_memory) {
        if (!calibrated)
            snprintf(calibration->reason, sizeof calibration->reason, "Memory ran out while learning.");
        return;
    }
    if (calibration->state == KA_CALIBRATION_LEARNED && calibration->core.rms_ev > 0 && !stepped &&
        count > 0 &&
        (calibration->learned_ns < pulses[0].time_ns ||
         calibration->learned_ns > pulses[count - 1].time_ns)) {
        double ratio = gain_change(learner, calibration, pulses, count);
        stepped = ratio != 1;
        if (stepped)
            gain = (history){pulses[0].time_ns, gain.steps + 1, ratio};
    }

    if (!learned && stepped && count < AMPLE_PHOTONS / 2)
        ka_refuse(learner, "The gain seems to have stepped by %+.2f%%, and the pulses since are too few.",
                  100 * (gain.ratio - 1));
    /* In a spectrum that never had a scale, a change need not be one of gain. */
    if (!learned && !calibrated)
        gain = before;
    bool keep = stepped ? !learned && calibration->state == KA_CALIBRATION_USER
                        : stands(learner, calibration, pulses, count, learned);
    if (learned && !keep) {
        memcpy(calibration, &learner->draft, sizeof *calibration);
    } else if (!keep) {
        memset(calibration, 0, sizeof *calibration);
        snprintf(calibration->reason, sizeof calibration->reason, "%s", learner->draft.reason);
        calibration->pulses = (uint32_t)count;
        calibration->vote = learner->draft.vote;
    }
    calibration->floor = floor;
    calibration->since_ns = gain.since_ns;
    calibration->steps = gain.steps;
    calibration->step_ratio = gain.ratio;
}
