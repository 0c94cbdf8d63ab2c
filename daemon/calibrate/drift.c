/* Drift is learned twice: roughly from the strongest peak, so that lines can be recognised, and then by
 * the likelihood of a line whose shape is known. Both hand ka_regress the correction that each pulse wants.
 */
#include "calibrate/learner.h"

#include <string.h>

enum {
    MIN_ROWS = 16,
    SURVEY = 512, /* values that are enough for a quantile */
    MIN_PHOTONS_FOR_DRIFT = 50,
    /* Passes, all of which mostly end sooner. */
    ROUGH_PASSES = 6,
    SHARPENING_PASSES = 3,
    FINE_PASSES = 10
};

/* A K-alpha doublet fits within this of its mean. */
#define NARROW_REACH 0.003
#define MIN_RMS 1e-5
/* The upper quartile of the size of a Gaussian deviate. */
#define QUARTILE_SIZE 1.15
/* A pass is worth another if it leaves this part of the rms, or moves the pulses by this much chi-squared. */
#define NARROWING 0.9
#define PROGRESS 0.2
/* The window that follows a peak, and a peak's half-width, in units of its rms; and the latter's limits. */
#define WINDOW_RMS 3.5
#define PEAK_RMS 2.2
#define LEAST_PEAK_REACH 0.002
#define MOST_PEAK_REACH 0.008
/* A line's excerpt reaches at least this many half-widths. */
#define EXCERPT_REACHES 1.8
/* A second peak is watched for leaps if it has this part of the strongest's counts. */
#define SECOND_PEAK 0.25
/* The phase is held to twice the range between these quantiles; its curve leaves out this share at each end.
 */
#define PHASE_LOW 0.1
#define PHASE_HIGH 0.9
#define PHASE_ENDS 0.005
/* This part of an excerpt's counts is taken as spread evenly, to bound the pull of a stray pulse. */
#define STRAYS 0.01

/* The peak being followed. */
typedef struct {
    double at, reach, rms;
    double residual_limit; /* for this peak alone */
} guide;

void ka_place_samples(ka_learner *learner)
{
    for (size_t i = 0; i < learner->sample_count; i++) {
        ka_sample *sample = &learner->samples[i];
        sample->at = sample->raw + ka_drift_at(&learner->draft.drift, sample->terms, sample->time_ns);
    }
}

/* Make a model the draft's, and place the samples. */
static void adopt(ka_learner *learner, const ka_regression *model)
{
    ka_drift *drift = &learner->draft.drift;
    double center = drift->phase_center, reach = drift->phase_reach;
    *drift = model->drift;
    drift->phase_center = center;
    drift->phase_reach = reach;
    ka_place_samples(learner);
}

/* Make rows of the samples in the guide's window, with Huber's weights, and measure their scatter.
 * `whole` asks for the whole correction, not what is still lacking. Returns false if they are too few. */
static bool gather(ka_learner *learner, guide *peak, bool whole)
{
    ka_row *rows = learner->rows;
    size_t count = 0, used = 0;
    for (size_t i = 0; i < learner->sample_count; i++) {
        const ka_sample *sample = &learner->samples[i];
        rows[count] = (ka_row){sample, peak->at - (whole ? sample->raw : sample->at), 0};
        count += fabs(sample->at - peak->at) <= peak->reach &&
                 !ka_residual_is_cut(peak->residual_limit, sample->residual);
    }
    learner->row_count = count;
    if (count < MIN_ROWS)
        return false;
    for (size_t i = 0; i < count; i += count / SURVEY + 1)
        learner->scratch[0][used++] = fabs(rows[i].sample->at - peak->at);
    /* The median would see only the stronger half of a doublet. */
    peak->rms = fmax(ka_quantile(learner->scratch[0], used, 0.75) / QUARTILE_SIZE, MIN_RMS);
    for (size_t i = 0; i < count; i++) {
        double excess = fabs(rows[i].sample->at - peak->at) / (2 * peak->rms);
        rows[i].weight = 1 / (peak->rms * peak->rms * (excess > 1 ? excess : 1));
    }
    return true;
}

/* Centre the phase on the rows' own, and hold it to a few times their range. */
static void set_phase(ka_learner *learner)
{
    double *phases = learner->scratch[0];
    size_t used = 0;
    for (size_t i = 0; i < learner->row_count; i += learner->row_count / SURVEY + 1) {
        const ka_pulse *pulse = learner->rows[i].sample->pulse;
        phases[used] = (double)pulse->phase / pulse->height;
        used += isfinite(phases[used]) != 0;
    }
    if (used < MIN_ROWS)
        return;
    ka_drift *drift = &learner->draft.drift;
    drift->phase_center = ka_quantile(phases, used, 0.5);
    double reach = drift->phase_reach =
        2 * (ka_quantile(phases, used, PHASE_HIGH) - ka_quantile(phases, used, PHASE_LOW));
    drift->phase_curve.low = fmax(ka_quantile(phases, used, PHASE_ENDS) - drift->phase_center, -reach);
    drift->phase_curve.high = fmin(ka_quantile(phases, used, 1 - PHASE_ENDS) - drift->phase_center, reach);
    for (size_t i = 0; i < learner->sample_count; i++)
        ka_phase_terms(drift, learner->samples[i].pulse, learner->samples[i].terms);
}

/* Fit the rows' whole correction. The curve in the phase and the other terms take turns from pass to pass, so
 * the rows are left without the draft's curve. */
static void regress(ka_learner *learner, double piece_price, ka_regression *model)
{
    const ka_phase_curve *curve = &learner->draft.drift.phase_curve;
    for (size_t i = 0; curve->count && i < learner->row_count; i++)
        learner->rows[i].wanted -= ka_drift_in_phase(curve, learner->rows[i].sample->terms[KA_TERM_PHASE]);
    ka_regress(learner->rows, learner->row_count, piece_price, 0, model);
}

/* Complete such a model with its curve. */
static void add_phase_curve(ka_learner *learner, double piece_price, ka_regression *model)
{
    const ka_phase_curve *curve = &learner->draft.drift.phase_curve;
    for (size_t i = 0; curve->count && i < learner->row_count; i++)
        learner->rows[i].wanted += ka_drift_in_phase(curve, learner->rows[i].sample->terms[KA_TERM_PHASE]);
    model->drift.phase_curve = *curve;
    ka_regress_phase(learner->rows, learner->row_count, piece_price, &model->drift);
}

/* Regress until the peak stops narrowing. Returns false if it is lost. */
static bool settle(ka_learner *learner, guide *peak, ka_regression *model)
{
    double before = INFINITY;
    for (int pass = 0;; pass++) {
        if (!gather(learner, peak, true))
            return false;
        regress(learner, KA_DEAR_PIECE, model);
        if (peak->rms > NARROWING * before || pass == ROUGH_PASSES)
            return true;
        before = peak->rms;
        add_phase_curve(learner, KA_DEAR_PIECE, model);
        adopt(learner, model);
    }
}

void ka_find_peaks(ka_learner *learner, double reach)
{
    for (size_t i = 0; i < learner->sample_count; i++)
        learner->scratch[0][i] = learner->samples[i].at;
    ka_peaks_find(&learner->peaks, learner->scratch[0], learner->sample_count, reach);
}

ka_track ka_track_drift(ka_learner *learner, ka_step *step)
{
    learner->draft.drift.coefficient[KA_TERM_BASELINE] = ka_scan_baseline_slope(learner);
    ka_place_samples(learner);
    ka_find_peaks(learner, KA_ROUGH_REACH);
    if (learner->peaks.count == 0)
        return KA_TRACK_NO_PEAK;
    guide peak = {.at = learner->peaks.items[0].at, .reach = KA_WIDE_REACH};
    /* One line may leap onto the very place of another, so two are watched. */
    for (size_t i = 0; i < 2 && i < learner->peaks.count; i++)
        if (learner->peaks.items[i].counts > SECOND_PEAK * learner->peaks.items[0].counts &&
            ka_find_leap(learner, learner->peaks.items[i].at, peak.reach, step))
            return KA_TRACK_STEPPED;
    peak.residual_limit = ka_residual_limit(learner, peak.at, peak.reach);
    if (!gather(learner, &peak, true))
        return KA_TRACK_NO_PEAK;
    set_phase(learner);
    for (int stage = 0; stage < 2; stage++) {
        ka_regression model;
        if (!settle(learner, &peak, &model))
            return KA_TRACK_NO_PEAK;
        if (ka_find_jump(learner, &model, peak.rms, step))
            return KA_TRACK_STEPPED;
        add_phase_curve(learner, KA_DEAR_PIECE, &model);
        adopt(learner, &model);
        peak.reach = ka_clamp(WINDOW_RMS * peak.rms, NARROW_REACH, KA_WIDE_REACH);
    }
    if (ka_find_leap(learner, peak.at, peak.reach, step))
        return KA_TRACK_STEPPED;
    ka_find_peaks(learner, ka_clamp(PEAK_RMS * peak.rms, LEAST_PEAK_REACH, MOST_PEAK_REACH));
    return learner->peaks.count ? KA_TRACK_STEADY : KA_TRACK_NO_PEAK;
}

/* Apply a model with no drift in time to the samples near a place. */
static void shift_samples(ka_learner *learner, const ka_drift *drift, double at, double reach)
{
    for (size_t i = 0; i < learner->sample_count; i++) {
        ka_sample *sample = &learner->samples[i];
        if (fabs(sample->at - at) <= reach)
            sample->at += ka_drift_at(drift, sample->terms, 0);
    }
}

static bool has_terms(const ka_drift *drift)
{
    for (int term = 0; term < KA_TERM_COUNT; term++)
        if (drift->coefficient[term] != 0)
            return true;
    return false;
}

void ka_sharpen_peak(ka_learner *learner, double at)
{
    guide peak = {.at = at, .reach = 2 * learner->peaks.reach};
    peak.residual_limit = ka_residual_limit(learner, at, learner->peaks.reach);
    for (int pass = 0; pass < SHARPENING_PASSES && gather(learner, &peak, false); pass++) {
        ka_regression model;
        ka_regress(learner->rows, learner->row_count, KA_NO_PIECES, 0, &model);
        if (!has_terms(&model.drift))
            return;
        shift_samples(learner, &model.drift, at, 2 * KA_WIDE_REACH);
    }
}

/* Fit the line, and make rows for one step of Fisher's scoring: each sample wants to move by its score
 * over the mean information. With no `profile`, the rows ask for the whole correction. Returns their rms, or
 * 0 if there is no fit. */
static double score_rows(ka_learner *learner, ka_sighting *sighting, const ka_line_fit *profile,
                         ka_line_fit *fit)
{
    const ka_line *line = sighting->line;
    double mean_ev = ka_line_mean_ev(line);
    ka_excerpt excerpt;
    ka_take_excerpt(learner, sighting->at + sighting->power * log(mean_ev / line->peak_ev),
                    ka_line_reach(line, sighting->power, EXCERPT_REACHES * learner->peaks.reach),
                    KA_LINE_BINS, 0, &excerpt);
    double model[KA_LINE_BINS], score[KA_LINE_BINS] = {0}, information = 0, total = 0;
    if (!ka_fit_excerpt(learner, &excerpt, line, sighting->power, 0, profile, fit, model))
        return 0;
    ka_place_sighting(sighting, &excerpt, &fit->summary);

    double floor = STRAYS * excerpt.total / KA_LINE_BINS, width = 2 * excerpt.reach / KA_LINE_BINS;
    for (size_t i = 1; i + 1 < KA_LINE_BINS; i++) {
        score[i] = (model[i + 1] - model[i - 1]) / (2 * width * (model[i] + floor));
        information += (model[i] + floor) * score[i] * score[i];
        total += model[i];
    }
    information /= total;
    size_t count = 0;
    for (size_t i = 0; information > 0 && i < learner->sample_count; i++) {
        const ka_sample *sample = &learner->samples[i];
        double bin = ka_excerpt_bin(&excerpt, sample->at) - 0.5;
        if (!(bin >= 0 && bin < KA_LINE_BINS - 1))
            continue;
        size_t below = (size_t)bin;
        double pull = score[below] + (bin - (double)below) * (score[below + 1] - score[below]);
        learner->rows[count++] =
            (ka_row){sample, (profile ? 0 : sample->at - sample->raw) + pull / information, information};
    }
    learner->row_count = count;
    return count >= MIN_PHOTONS_FOR_DRIFT ? 1 / sqrt(information) : 0;
}

/* By how much a model would raise twice the log-likelihood, were it quadratic. */
static double progress(const ka_learner *learner, const ka_drift *drift)
{
    size_t stride = learner->row_count / SURVEY + 1;
    double sum = 0;
    for (size_t i = 0; i < learner->row_count; i += stride) {
        const ka_sample *sample = learner->rows[i].sample;
        double move = sample->raw + ka_drift_at(drift, sample->terms, sample->time_ns) - sample->at;
        sum += learner->rows[i].weight * move * move;
    }
    return sum * (double)stride;
}

static double in_time(const ka_drift *drift, const ka_sample *sample)
{
    return ka_drift_in_time(drift, sample->time_ns);
}

static double in_phase(const ka_drift *drift, const ka_sample *sample)
{
    return ka_drift_in_phase(&drift->phase_curve, sample->terms[KA_TERM_PHASE]);
}

/* A broken line fitted to the pulses also fits their noise, by 1 in chi-squared for each piece, which would
 * make the line look narrower than it is. Shrink it until chi-squared has risen by that much again. */
static void give_back_noise(const ka_learner *learner, const ka_drift *drift,
                            double (*broken_line)(const ka_drift *, const ka_sample *), float *knots,
                            size_t knot_count)
{
    double sum = 0, squares = 0, count = (double)learner->row_count, pieces = (double)knot_count - 1;
    for (size_t i = 0; knot_count && i < learner->row_count; i++) {
        double value = broken_line(drift, learner->rows[i].sample);
        sum += value;
        squares += value * value;
    }
    double explained = learner->rows[0].weight * (squares - sum * sum / count);
    for (size_t i = 0; i < knot_count && explained > pieces; i++)
        knots[i] -= (float)(sqrt(pieces / explained) * (knots[i] - sum / count));
}

bool ka_refine_drift(ka_learner *learner, ka_sighting *sighting, ka_line_fit *profile, ka_step *step)
{
    bool done = false;
    for (int pass = 0; !done; pass++) {
        double rms = score_rows(learner, sighting, NULL, profile);
        if (rms == 0)
            return false;
        ka_regression whole, model;
        regress(learner, KA_FAIR_PIECE, &whole);
        add_phase_curve(learner, KA_FAIR_PIECE, &whole);
        ka_drift *drift = &whole.drift;
        done = progress(learner, drift) < PROGRESS * (1 + drift->knot_count / (double)MIN_ROWS) ||
               pass == FINE_PASSES;
        if (done) {
            give_back_noise(learner, drift, in_time, drift->knot_value, drift->knot_count);
            give_back_noise(learner, drift, in_phase, drift->phase_curve.value, drift->phase_curve.count);
            regress(learner, KA_DEAR_PIECE, &model);
            if (ka_find_jump(learner, &model, rms, step))
                return true;
        }
        adopt(learner, &whole);
    }
    return false;
}

void ka_refine_line(ka_learner *learner, ka_sighting *sighting, const ka_line_fit *profile,
                    float coefficient[KA_TERM_COUNT])
{
    ka_line_fit fit;
    ka_drift own = {0};
    for (int pass = 0; pass < FINE_PASSES && score_rows(learner, sighting, profile, &fit) > 0; pass++) {
        for (size_t i = 0; i < learner->row_count; i++)
            learner->rows[i].wanted += ka_drift_at(&own, learner->rows[i].sample->terms, 0);
        ka_regression model;
        ka_regress(learner->rows, learner->row_count, KA_NO_PIECES, 0, &model);
        /* An anchor has no offset: the line itself moves instead. */
        ka_drift change = {0};
        double moved = 0, squares = 0, count = (double)learner->row_count;
        for (int term = 0; term < KA_TERM_COUNT; term++)
            change.coefficient[term] =
                (float)ka_clamp(model.drift.coefficient[term], -FLT_MAX, FLT_MAX) - own.coefficient[term];
        for (size_t i = 0; i < learner->row_count; i++) {
            double move = ka_drift_at(&change, learner->rows[i].sample->terms, 0);
            moved += move;
            squares += move * move;
        }
        if ((squares - moved * moved / count) * learner->rows[0].weight < PROGRESS)
            break;
        for (int term = 0; term < KA_TERM_COUNT; term++)
            own.coefficient[term] += change.coefficient[term];
        shift_samples(learner, &change, sighting->at, KA_WIDE_REACH);
        sighting->at += moved / count;
    }
    for (int term = 0; term < KA_TERM_COUNT; term++)
        coefficient[term] = (float)own.coefficient[term];
}
