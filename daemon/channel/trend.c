/* Each photon gets a score: the log of how much likelier its bin is under a line 1.4 times as wide. The mean
 * score of the last five minutes is compared with that of the channel's past. Both are measured, so a wrong
 * line model costs a little power but raises no alert. For a deadline, such a moving sum beats a CUSUM of the
 * scores.
 *
 * Scores are scaled to be estimates of the squared FWHM, so they stay comparable while the model that they
 * come from follows the peak and the background. */
#include "channel/trend.h"

#include "proto/buffer.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CELLS = 30, FIRST_BLOCK_COUNTS = 1000, BLOCK_COUNTS = 2000, CELL_COUNTS = 40 };

static const double WIDER = 1.4;
static const double CELL_S = 9.9;
static const double CELL_INFORMATION = 0.6; /* a slow channel's cells last longer */

/* In standard deviations. The first sets the rate of false alerts; tests/bench/bench_trend.c measures it. */
static const double WINDOW_Z = 4.35, SUDDEN_Z = 6, LASTING_Z = 5, SUSPECT_Z = 1.5, MOVED_Z = 4;

/* Shares of the step to the wider line. With many counts, a change can be certain and yet not matter. */
static const double RAISE_SHARE = 0.5, CLEAR_SHARE = 0.25;

static const double SHIFT_MEMORY_COUNTS = 400;

typedef struct {
    double counts, sum_ev2;
} tally;

struct ka_trend {
    size_t bins;
    int64_t last_end_ns;
    bool degraded;
    double evidence;

    /* The model behind the scores. Its width is 0 until the first fit. */
    double width_ev2, peak_ev, background_per_ev; /* for one photon in the line */
    bool has_scores;
    double step_ev2, variance_ev4, shift_variance_ev2; /* of one photon's scores */

    tally past;
    tally doubtful; /* cells that grew old while the recent ones looked bad */
    tally open;
    double open_s;
    struct {
        float counts, mean_ev2;
    } cells[CELLS]; /* newest first */
    size_t cell_count;
    double spread_sum, spread_counts; /* squared scores, over what the model expects */
    double shift_sum_ev, shift_counts, shift_counts2;

    /* Fits, with the user's options, of blocks of slices. */
    double reference_sum_ev2, reference_counts, recent_ev;
    double block_counts;

    float scores[]; /* for the width, then for the peak; then the block's counts, as uint16_t */
};

/* What one call works with. */
typedef struct {
    ka_fitter *fitter;
    const ka_shape *shape;
    const ka_fit_options *options;
    const ka_histogram *slice;
} tools;

size_t ka_trend_bytes(size_t bins)
{
    return sizeof(ka_trend) + bins * (2 * sizeof(float) + sizeof(uint16_t));
}

ka_trend *ka_trend_new(size_t bins)
{
    ka_trend *trend = ka_allocate(1, ka_trend_bytes(bins));
    trend->bins = bins;
    return trend;
}

void ka_trend_destroy(ka_trend *trend)
{
    free(trend);
}

static uint16_t *block_of(ka_trend *t)
{
    return (uint16_t *)(t->scores + 2 * t->bins);
}

static void empty_block(ka_trend *t)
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

/* A peak that has moved would pass for a wide one, so it is followed without waiting for the next fit. */
static void follow_peak(ka_trend *t, const tools *with, double counts)
{
    double kept = exp(-counts / SHIFT_MEMORY_COUNTS), sum_ev = 0;
    for (size_t i = 0; i < t->bins; i++)
        sum_ev += with->slice->counts[i] * t->scores[t->bins + i];
    t->shift_sum_ev = kept * t->shift_sum_ev + sum_ev;
    t->shift_counts = kept * t->shift_counts + counts;
    t->shift_counts2 = kept * kept * t->shift_counts2 + counts;
    if (t->shift_counts < CELL_COUNTS ||
        fabs(t->shift_sum_ev) < MOVED_Z * sqrt(t->shift_counts2 * t->shift_variance_ev2))
        return;
    t->peak_ev += t->shift_sum_ev / t->shift_counts;
    empty_block(t);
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

/* Move the model some `share` of the way to a fit. Its width is always that of the past. */
static void follow_fit(ka_trend *t, const tools *with, const ka_result *fit, double share)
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
        follow_fit(t, with, &plain, first ? 1 : fmin(plain.counts / (4 * BLOCK_COUNTS), 1));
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
    empty_block(t);
    return !first;
}

static tally joined(tally a, tally b)
{
    return (tally){a.counts + b.counts, a.sum_ev2 + b.sum_ev2};
}

static tally cell_at(const ka_trend *t, size_t age)
{
    return (tally){t->cells[age].counts, (double)t->cells[age].counts * t->cells[age].mean_ev2};
}

/* How far above the past, as a share of the step. */
static double excess(const ka_trend *t, tally recent)
{
    return (recent.sum_ev2 / recent.counts - t->past.sum_ev2 / t->past.counts) / t->step_ev2;
}

/* The excess over the least that is both `z` standard deviations and `share` of the step. */
static double strength(const ka_trend *t, tally recent, double z, double share)
{
    double variance_ev4 =
        t->variance_ev4 * (t->spread_sum + BLOCK_COUNTS) / (t->spread_counts + BLOCK_COUNTS);
    double error = sqrt(variance_ev4 * (1 / recent.counts + 1 / t->past.counts)) / t->step_ev2;
    return excess(t, recent) / fmax(z * error, share);
}

static void forget_recent(ka_trend *t)
{
    t->cell_count = 0;
    t->doubtful = (tally){0};
    t->evidence = 0;
}

/* The scores say that the line is wider. A fit overrules them if it clearly finds another cause. */
static void confirm(ka_trend *t, const tools *with, tally recent, size_t cells, bool slice_in_block)
{
    ka_result plain, seen;
    free(fit_block(t, with, slice_in_block ? NULL : with->slice->counts, &plain, &seen));
    double reference_ev = ka_trend_get(t).reference_fwhm_ev;
    double scored_ev = reference_ev * sqrt(1 + (WIDER * WIDER - 1) * excess(t, recent));
    bool fitted = ka_result_has_fit(&plain) && ka_result_has_fit(&seen);
    if (fitted && plain.counts >= FIRST_BLOCK_COUNTS / 2.0 && seen.value[KA_FWHM] < reference_ev * 1.15 &&
        pow(plain.value[KA_FWHM] + 3 * plain.error[KA_FWHM], 2) < t->width_ev2 * 1.2 * 1.2) {
        forget_recent(t);
        follow_fit(t, with, &plain, 1);
        return;
    }
    t->degraded = true;
    t->recent_ev =
        fitted && plain.counts >= FIRST_BLOCK_COUNTS / 2.0 ? fmax(seen.value[KA_FWHM], scored_ev) : scored_ev;
    t->cell_count = cells;
    t->doubtful = (tally){0};
}

static void judge(ka_trend *t, const tools *with, bool slice_in_block)
{
    tally window = {0}, worst = {0};
    size_t worst_cells = t->cell_count;
    double most = 0;
    for (size_t age = 0; age < t->cell_count; age++) {
        window = joined(window, cell_at(t, age));
        double sudden = (age & (age + 1)) == 0 ? strength(t, window, SUDDEN_Z, RAISE_SHARE) : 0;
        if (sudden > most)
            most = sudden, worst = window, worst_cells = age + 1;
    }
    if (t->degraded) {
        if (t->cell_count == CELLS && excess(t, window) < CLEAR_SHARE) {
            t->degraded = false;
            forget_recent(t);
        }
        return;
    }
    tally lasting = joined(window, t->doubtful);
    double whole = strength(t, window, t->cell_count == CELLS ? WINDOW_Z : LASTING_Z, RAISE_SHARE);
    double slow = strength(t, lasting, LASTING_Z, RAISE_SHARE);
    if (fmax(whole, slow) > most)
        most = fmax(whole, slow), worst = window, worst_cells = t->cell_count;
    t->evidence = fmin(most, 1);
    if (most >= 1) {
        confirm(t, with, worst, worst_cells, slice_in_block);
    } else if (strength(t, window, SUDDEN_Z, CLEAR_SHARE) < -1) {
        /* It has improved, and from now on that is what it should keep to. */
        *t = (ka_trend){.bins = t->bins, .last_end_ns = t->last_end_ns, .recent_ev = t->recent_ev};
        empty_block(t);
    } else if (t->cell_count == CELLS) {
        t->doubtful = joined(t->doubtful, cell_at(t, CELLS - 1));
        if (strength(t, window, SUSPECT_Z, CLEAR_SHARE) < 1) {
            t->past = joined(t->past, t->doubtful);
            t->doubtful = (tally){0};
        }
    }
}

static void close_cell(ka_trend *t)
{
    memmove(t->cells + 1, t->cells, (CELLS - 1) * sizeof *t->cells);
    t->cells[0].counts = (float)t->open.counts;
    t->cells[0].mean_ev2 = (float)(t->open.sum_ev2 / t->open.counts);
    t->cell_count += t->cell_count < CELLS;
    t->open = (tally){0};
    t->open_s = 0;
}

void ka_trend_add(ka_trend *t, ka_fitter *fitter, const ka_shape *shape, const ka_fit_options *options,
                  const ka_histogram *slice, int64_t end_ns)
{
    if (slice->bins != t->bins || end_ns <= t->last_end_ns || (options && options->held[KA_FWHM]))
        return;
    t->open_s += (double)(end_ns - t->last_end_ns) * 1e-9;
    t->last_end_ns = end_ns;
    double counts = 0;
    for (size_t i = 0; i < t->bins; i++)
        counts += slice->counts[i];
    if (!(counts > 0 && isfinite(counts)))
        return;

    const tools with = {fitter, shape, options, slice};
    if (!t->has_scores && t->past.counts > 0)
        make_scores(t, &with);
    if (t->has_scores)
        follow_peak(t, &with, counts);
    bool in_block = t->block_counts + counts < (t->past.counts > 0 ? BLOCK_COUNTS : FIRST_BLOCK_COUNTS);
    if (in_block) {
        uint16_t *block = block_of(t);
        for (size_t i = 0; i < t->bins; i++)
            block[i] += (uint16_t)(slice->counts[i] + 0.5);
        t->block_counts += counts;
    } else if (!finish_block(t, &with)) {
        return;
    }
    if (!t->has_scores || t->past.counts == 0)
        return;
    score(t, slice->counts, counts, &t->open);
    double information = t->open.counts * t->step_ev2 * t->step_ev2 / t->variance_ev4;
    if (t->open_s >= CELL_S && t->open.counts >= CELL_COUNTS && information >= CELL_INFORMATION) {
        close_cell(t);
        judge(t, &with, in_block);
    }
}

ka_trend_verdict ka_trend_get(const ka_trend *t)
{
    return (ka_trend_verdict){
        .degraded = t->degraded,
        .evidence = t->degraded ? 1 : t->evidence,
        .reference_fwhm_ev =
            sqrt(t->reference_counts > 0 ? t->reference_sum_ev2 / t->reference_counts : t->width_ev2),
        .recent_fwhm_ev = t->recent_ev};
}

void ka_trend_save(const ka_trend *t, double numbers[KA_TREND_NUMBERS])
{
    const double saved[KA_TREND_NUMBERS] = {t->degraded,          t->width_ev2,     t->peak_ev,
                                            t->background_per_ev, t->past.counts,   t->past.sum_ev2,
                                            t->spread_sum,        t->spread_counts, t->reference_sum_ev2,
                                            t->reference_counts,  t->recent_ev};
    memcpy(numbers, saved, sizeof saved);
}

bool ka_trend_restore(ka_trend *t, const double numbers[KA_TREND_NUMBERS])
{
    enum { WIDTH = 1, PEAK = 2, PAST_COUNTS = 4, PAST_SUM = 5 };
    for (int i = 0; i < KA_TREND_NUMBERS; i++)
        if (!isfinite(numbers[i]) || (numbers[i] < 0 && i != PEAK && i != PAST_SUM))
            return false;
    if (numbers[PAST_COUNTS] > 0 && numbers[WIDTH] == 0)
        return false;
    *t = (ka_trend){.bins = t->bins,
                    .degraded = numbers[0] != 0 && numbers[PAST_COUNTS] > 0,
                    .width_ev2 = numbers[WIDTH],
                    .peak_ev = numbers[PEAK],
                    .background_per_ev = numbers[3],
                    .past = {numbers[PAST_COUNTS], numbers[PAST_SUM]},
                    .spread_sum = numbers[6],
                    .spread_counts = numbers[7],
                    .reference_sum_ev2 = numbers[8],
                    .reference_counts = numbers[9],
                    .recent_ev = numbers[10]};
    empty_block(t);
    return true;
}
