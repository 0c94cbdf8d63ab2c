/* Each photon gets a score: the log of how much likelier its bin is under a wider line. Scores are scaled to
 * be estimates of the squared FWHM, so they stay comparable while their model follows the peak and the
 * background. */
#include "alerts/trend.h"
#include "alerts/trend_state.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double ODD_Z = 2.5, MOVED_Z = 4; /* in standard deviations */
static const double SHIFT_MEMORY_COUNTS = 400;

static uint16_t *block_of(ka_trend *t)
{
    return (uint16_t *)(t->scores + 2 * t->bins);
}

void ka_trend_empty_block(ka_trend *t)
{
    memset(block_of(t), 0, t->bins * sizeof(uint16_t));
    t->block_counts = 0;
}

/* The chance of each bin. A floor keeps a stray photon far from a Gaussian line from outweighing the rest. */
static bool chances(const ka_trend *t, const tools *with, double width_ev2, double shift_ev, double *p)
{
    double value[KA_PARAMETER_COUNT] = {[KA_FWHM] = sqrt(width_ev2),
                                        [KA_PEAK] = t->peak_ev + shift_ev,
                                        [KA_SIGNAL] = 1,
                                        [KA_BACKGROUND] = t->background_per_ev,
                                        [KA_SCALE] = 1,
                                        [KA_TAIL_TAU] = 1};
    if (!ka_model(with->fitter, with->shape, with->slice, value, p))
        return false;
    double total = 0;
    for (size_t i = 0; i < t->bins; i++) {
        p[i] = fmax(p[i], 0) + 1e-3 / (double)t->bins;
        total += p[i];
    }
    for (size_t i = 0; i < t->bins; i++)
        p[i] /= total;
    return true;
}

static void make_scores(ka_trend *t, const tools *with)
{
    size_t bins = t->bins;
    double *p = ka_resize(NULL, 4 * bins, sizeof *p), *wide = p + bins, *near = wide + bins,
           *moved = near + bins;
    double nudge_ev2 = 0.05 * t->width_ev2, nudge_ev = 0.01 * sqrt(t->width_ev2);
    t->has_scores = chances(t, with, t->width_ev2, 0, p) &&
                    chances(t, with, WIDER * WIDER * t->width_ev2, 0, wide) &&
                    chances(t, with, t->width_ev2 + nudge_ev2, 0, near) &&
                    chances(t, with, t->width_ev2, nudge_ev, moved);
    double mean = 0, square = 0, step = 0, slope = 0, shift_information = 0;
    for (size_t i = 0; t->has_scores && i < bins; i++) {
        double score = log(wide[i] / p[i]), shift_score = (moved[i] / p[i] - 1) / nudge_ev;
        mean += p[i] * score;
        square += p[i] * score * score;
        step += (wide[i] - p[i]) * score;
        slope += (near[i] - p[i]) * score / nudge_ev2;
        shift_information += p[i] * shift_score * shift_score;
        wide[i] = score;
        moved[i] = shift_score;
    }
    t->has_scores = t->has_scores && slope > 1e-15 && shift_information > 1e-15;
    if (t->has_scores) {
        for (size_t i = 0; i < bins; i++) {
            t->scores[i] = (float)((wide[i] - mean) / slope);
            t->scores[bins + i] = (float)(moved[i] / shift_information);
        }
        t->step_ev2 = step / slope;
        t->variance_ev4 = (square - mean * mean) / (slope * slope);
        t->shift_variance_ev2 = 1 / shift_information;
    }
    t->shift_sum_ev = t->shift_counts = t->shift_counts2 = 0;
    free(p);
}

/* A peak that has moved would pass for a wide one, so it is followed without waiting for the block's fit:
 * by its score while it is near, and by a fit of any slice that looks odd. */
static void follow_peak(ka_trend *t, const tools *with, double counts)
{
    double kept = exp(-counts / SHIFT_MEMORY_COUNTS), sum_ev = 0, sum_ev2 = 0;
    for (size_t i = 0; i < t->bins; i++) {
        sum_ev2 += with->slice->counts[i] * t->scores[i];
        sum_ev += with->slice->counts[i] * t->scores[t->bins + i];
    }
    t->shift_sum_ev = kept * t->shift_sum_ev + sum_ev;
    t->shift_counts = kept * t->shift_counts + counts;
    t->shift_counts2 = kept * kept * t->shift_counts2 + counts;
    bool moved = t->shift_counts >= CELL_COUNTS &&
                 fabs(t->shift_sum_ev) >= MOVED_Z * sqrt(t->shift_counts2 * t->shift_variance_ev2);
    bool odd = moved || sum_ev2 > ODD_Z * sqrt(counts * t->variance_ev4);
    ka_result fit;
    if (odd && counts >= CELL_COUNTS &&
        ka_fit(with->fitter, with->shape, with->slice, &(ka_fit_options){.skip_interval = true}, NULL,
               &fit) <= KA_POOR_FIT &&
        fabs(fit.value[KA_PEAK] - t->peak_ev) > MOVED_Z * fit.error[KA_PEAK])
        t->peak_ev = fit.value[KA_PEAK];
    else if (moved)
        t->peak_ev += t->shift_sum_ev / t->shift_counts;
    else
        return;
    ka_trend_empty_block(t);
    make_scores(t, with);
}

static void score(ka_trend *t, const double *bin_counts, double counts, tally *into)
{
    double sum = 0, squares = 0;
    for (size_t i = 0; i < t->bins; i++) {
        double part = bin_counts[i] * t->scores[i];
        sum += part;
        squares += part * t->scores[i];
    }
    into->counts += counts;
    into->sum_ev2 += sum + counts * t->width_ev2;
    if (!t->degraded && t->evidence < 0.5) {
        t->spread_sum += squares / t->variance_ev4;
        t->spread_counts += counts;
    }
}

/* Fit the block, with `extra` counts unless that is NULL: plainly, and as the user would see it.
 * Returns the counts that were fitted, to be freed. */
static double *fit_block(ka_trend *t, const tools *with, const double *extra, ka_result *plain,
                         ka_result *seen)
{
    double *counts = ka_resize(NULL, t->bins, sizeof *counts);
    for (size_t i = 0; i < t->bins; i++)
        counts[i] = block_of(t)[i] + (extra ? extra[i] : 0);
    ka_histogram block = {with->slice->low_ev, with->slice->bin_width_ev, t->bins, counts};
    ka_fit_options options = {.skip_interval = true};
    ka_fit(with->fitter, with->shape, &block, &options, NULL, plain);
    *seen = *plain;
    if (with->options)
        options = *with->options;
    bool differs = options.tail || options.free_scale || options.sloped_background;
    for (int i = 0; i < KA_PARAMETER_COUNT; i++)
        differs |= options.held[i];
    options.method = KA_MLE;
    options.min_counts = 0;
    options.skip_interval = true;
    if (differs)
        ka_fit(with->fitter, with->shape, &block, &options, NULL, seen);
    return counts;
}

void ka_trend_follow_fit(ka_trend *t, const tools *with, const ka_result *fit, double share)
{
    double off_ev = fit->value[KA_PEAK] - t->peak_ev, bin_ev = with->slice->bin_width_ev;
    double background_per_ev = fmax(fit->value[KA_BACKGROUND], 0) / fmax(fit->value[KA_SIGNAL], 1);
    double background_error = fit->error[KA_BACKGROUND] / fmax(fit->value[KA_SIGNAL], 1);
    if (fabs(off_ev) > MOVED_Z * fit->error[KA_PEAK] ||
        fabs(background_per_ev - t->background_per_ev) > MOVED_Z * background_error)
        share = 1;
    t->peak_ev += share * off_ev;
    t->background_per_ev += share * (background_per_ev - t->background_per_ev);
    t->width_ev2 = t->past.counts > 0 ? t->past.sum_ev2 / t->past.counts : pow(fit->value[KA_FWHM], 2);
    t->width_ev2 = fmax(t->width_ev2, bin_ev * bin_ev);
    make_scores(t, with);
}

/* Returns false if this was the first block, which goes straight into the past. */
static bool finish_block(ka_trend *t, const tools *with)
{
    ka_result plain, seen;
    double *counts = fit_block(t, with, with->slice->counts, &plain, &seen);
    bool first = t->past.counts == 0;
    if (ka_result_has_fit(&plain)) {
        ka_trend_follow_fit(t, with, &plain, first ? 1 : fmin(plain.counts / (4 * BLOCK_COUNTS), 1));
        if (first && t->has_scores)
            score(t, counts, plain.counts, &t->past);
    }
    if (ka_result_has_fit(&seen)) {
        double fwhm_ev = seen.value[KA_FWHM], reference_ev = ka_trend_get(t).reference_fwhm_ev;
        bool outlier = !first && reference_ev > 0 && fwhm_ev - 3 * seen.error[KA_FWHM] > 1.1 * reference_ev;
        t->recent_ev = fwhm_ev;
        if (!t->degraded && t->evidence < 0.5 && !outlier) {
            t->reference_sum_ev2 += seen.counts * fwhm_ev * fwhm_ev;
            t->reference_counts += seen.counts;
        }
    }
    free(counts);
    ka_trend_empty_block(t);
    return !first;
}

bool ka_trend_score_slice(ka_trend *t, const tools *with, double counts)
{
    if (!t->has_scores && t->past.counts > 0)
        make_scores(t, with);
    if (t->has_scores)
        follow_peak(t, with, counts);
    if (t->block_counts + counts < (t->past.counts > 0 ? BLOCK_COUNTS : FIRST_BLOCK_COUNTS)) {
        uint16_t *block = block_of(t);
        for (size_t i = 0; i < t->bins; i++)
            block[i] += (uint16_t)with->slice->counts[i];
        t->block_counts += counts;
    } else if (!finish_block(t, with)) {
        return false;
    }
    if (!t->has_scores || t->past.counts == 0)
        return false;
    score(t, with->slice->counts, counts, &t->open);
    return true;
}

void ka_trend_fit_latest(ka_trend *t, const tools *with, ka_result *plain, ka_result *seen)
{
    free(fit_block(t, with, t->block_counts > 0 ? NULL : with->slice->counts, plain, seen));
}
