/* The mean score of the photons of the last five minutes is compared with that of the channel's past. Both
 * are measured, so a wrong line model costs a little power but raises no alert. Where a step must be found by
 * a deadline, such a moving sum beats a CUSUM of the same scores. */
#include "alerts/trend.h"

#include "alerts/trend_state.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_RELAPSES = 5, FORGIVEN_CELLS = 2160 };

static const double CELL_S = 9.9;
static const double CELL_INFORMATION = 0.6; /* a slow channel's cells last longer */

/* In standard deviations. The first sets the rate of false alerts; tests/bench/bench_trend.c measures it. */
static const double WINDOW_Z = 4.34, SUDDEN_Z = 6, LASTING_Z = 5.3, SUSPECT_Z = 1.5;

/* Shares of the step to the wider line. With many counts, a change can be certain and yet not matter. */
static const double RAISE_SHARE = 0.5, CLEAR_SHARE = 0.25;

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
static void confirm(ka_trend *t, const tools *with, tally recent)
{
    ka_result plain, seen;
    ka_trend_fit_latest(t, with, &plain, &seen);
    double reference_ev = ka_trend_get(t).reference_fwhm_ev;
    double scored_ev = reference_ev * sqrt(1 + (WIDER * WIDER - 1) * excess(t, recent));
    bool fitted = ka_result_has_fit(&plain) && ka_result_has_fit(&seen);
    if (fitted && plain.counts >= FIRST_BLOCK_COUNTS / 2.0 && seen.value[KA_FWHM] < reference_ev * 1.15 &&
        pow(plain.value[KA_FWHM] + 3 * plain.error[KA_FWHM], 2) < t->width_ev2 * 1.2 * 1.2) {
        forget_recent(t);
        ka_trend_follow_fit(t, with, &plain, 1);
        return;
    }
    t->degraded = true;
    t->recent_ev =
        fitted && plain.counts >= FIRST_BLOCK_COUNTS / 2.0 ? fmax(seen.value[KA_FWHM], scored_ev) : scored_ev;
    t->relapses = t->calm_cells < FORGIVEN_CELLS ? t->relapses : 0;
    t->calm = (tally){0};
    t->calm_cells = 0;
    forget_recent(t);
}

/* A channel near the threshold would flap, so each relapse doubles the time for which it must look well. */
static void judge_recovery(ka_trend *t)
{
    t->calm = joined(t->calm, cell_at(t, 0));
    t->calm_cells++;
    t->degraded = excess(t, t->calm) >= CLEAR_SHARE || t->calm_cells < (unsigned)CELLS << t->relapses;
    if (!t->degraded || excess(t, t->calm) >= CLEAR_SHARE) {
        t->calm = (tally){0};
        t->calm_cells = 0;
    }
    t->relapses += !t->degraded && t->relapses < MOST_RELAPSES;
    forget_recent(t);
}

/* All the cells, with less weight on the two oldest: a step may have come part way through the oldest, and a
 * smoother sum crosses its threshold by chance less often. The counts are the effective number. */
static tally tapered_window(const ka_trend *t)
{
    double counts = 0, squares = 0, sum_ev2 = 0;
    for (size_t age = 0; age < CELLS; age++) {
        double weight = fmin(0.4 * (double)(CELLS - age), 1);
        counts += weight * t->cells[age].counts;
        squares += weight * weight * t->cells[age].counts;
        sum_ev2 += weight * cell_at(t, age).sum_ev2;
    }
    return (tally){counts * counts / squares, sum_ev2 * counts / squares};
}

static void judge(ka_trend *t, const tools *with)
{
    tally window = {0}, worst = {0};
    double most = 0;
    for (size_t age = 0; age < t->cell_count; age++) {
        window = joined(window, cell_at(t, age));
        double sudden = (age & (age + 1)) == 0 ? strength(t, window, SUDDEN_Z, RAISE_SHARE) : 0;
        if (sudden > most)
            most = sudden, worst = window;
    }
    t->calm_cells += t->calm_cells < FORGIVEN_CELLS;
    tally lasting = joined(window, t->doubtful);
    double whole = t->cell_count == CELLS ? strength(t, tapered_window(t), WINDOW_Z, RAISE_SHARE) : 0;
    double slow = strength(t, lasting, LASTING_Z, RAISE_SHARE);
    if (fmax(whole, slow) > most)
        most = fmax(whole, slow), worst = window;
    t->evidence = fmin(most, 1);
    if (most >= 1) {
        confirm(t, with, worst);
    } else if (strength(t, window, SUDDEN_Z, CLEAR_SHARE) < -1) {
        /* It has improved, and from now on that is what it should keep to. */
        *t = (ka_trend){.bins = t->bins, .last_end_ns = t->last_end_ns, .recent_ev = t->recent_ev};
        ka_trend_empty_block(t);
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
    if (!ka_trend_score_slice(t, &with, counts))
        return;
    double information = t->open.counts * t->step_ev2 * t->step_ev2 / t->variance_ev4;
    if (t->open_s >= CELL_S && t->open.counts >= CELL_COUNTS && information >= CELL_INFORMATION) {
        close_cell(t);
        if (t->degraded)
            judge_recovery(t);
        else
            judge(t, &with);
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
    ka_trend_empty_block(t);
    return true;
}
