/* A calibration from pulses that have one gain. It always starts afresh: the previous calibration only says
 * where the line was. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Lines nearer than this drift much alike. */
#define ALIKE 0.4
/* A line's core reaches this many of a peak's half-widths. */
#define CORE_REACHES 1.5
/* Corrections with a smaller rms are rounding. */
#define LEAST_DRIFT 1e-8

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
    if (!ka_identify_as_heir(learner, previous, &found))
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
    if (kept >= KA_AMPLE_PHOTONS / 2 && ka_track_drift(learner, step) == KA_TRACK_STEADY &&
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
    /* The user's heights are mean raw heights, as long as these pulses are all that the scale has had. */
    if (user->pulses >= KA_MAX_PULSES || user->pulses > count || learner->options->has_older_counts)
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
    ka_survey sums = ka_survey_pulses(draft, pulses, count, learner->scratch[0]);
    for (int pass = 0; pass < 2; pass++) {
        draft->core.mean_ev = sums.mean_ev;
        ka_survey_core(&draft->core, learner->scratch[0], &sums);
    }
    draft->core.rms_ev = sums.inside >= KA_MIN_PULSES ? sums.rms_ev : 0;
    draft->core.share = (double)sums.inside / (double)count;
    draft->cut_fraction = (double)(count - sums.good) / (double)count;
    draft->pulses = (uint32_t)count;
    draft->learned_ns = learner->samples[learner->sample_count - 1].time_ns;
    return true;
}

ka_track ka_learn_draft(ka_learner *learner, const ka_pulse *pulses, size_t count,
                        const ka_calibration *previous, ka_step *step)
{
    outcome result = attempt(learner, pulses, count, previous, step);
    if (result == STEPPED)
        return KA_TRACK_STEPPED;
    bool learned = result == LEARNED && learner->sample_count > 0 && finish(learner, pulses, count);
    return learned ? KA_TRACK_STEADY : KA_TRACK_NO_PEAK;
}
