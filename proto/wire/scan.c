#include "proto/wire/scan.h"

#include "measure/quantile.h"
#include "measure/ranking.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A label competes for a group of channels if it has results for this share of the most that any has. */
#define LEAST_COVER 0.5

/* All the steps that share a label, as one. */
typedef struct {
    ka_scan_step step;
    size_t repeats, best_for;
    ka_step_result *pooled, sum; /* if it has repeats */
} pool;

/* One result of a pool. */
typedef struct {
    uint32_t channel;
    int32_t column;
    size_t pool;
    const ka_step_result *result;
} entry;

typedef struct {
    const ka_scan *scan;
    pool *pools;
    size_t pool_count;
    size_t *pool_of; /* for each step */
    entry *entries;
    size_t entry_count;
} table;

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static void merge(pool *into, const ka_scan_step *step)
{
    const ka_step_result *a = into->step.results, *b = step->results;
    size_t i = 0, j = 0, count = 0;
    ka_step_result *both = ka_allocate(into->step.count + step->count, sizeof *both);
    while (i < into->step.count || j < step->count) {
        int order = i == into->step.count ? 1 : j == step->count ? -1 : COMPARE(a[i].channel, b[j].channel);
        both[count] = order <= 0 ? a[i++] : b[j++];
        if (order == 0)
            ka_step_result_pool(&both[count], &b[j++]);
        count++;
    }
    free(into->pooled);
    into->step.results = into->pooled = both;
    into->step.count = count;
    if (into->step.sum && step->sum) {
        into->sum = *into->step.sum;
        ka_step_result_pool(&into->sum, step->sum);
        into->step.sum = &into->sum;
    } else if (step->sum) {
        into->step.sum = step->sum;
    }
    into->step.end_ns = step->end_ns;
    into->step.open = step->open;
    into->step.thinned = step->thinned > into->step.thinned ? step->thinned : into->step.thinned;
}

static void pool_steps(table *all)
{
    const ka_scan *scan = all->scan;
    all->pools = ka_allocate(scan->count, sizeof *all->pools);
    all->pool_of = ka_allocate(scan->count, sizeof *all->pool_of);
    for (size_t i = 0; i < scan->count; i++) {
        size_t at = 0;
        while (at < all->pool_count && strcmp(all->pools[at].step.label, scan->steps[i].label) != 0)
            at++;
        if (at == all->pool_count)
            all->pools[all->pool_count++].step = scan->steps[i];
        else
            merge(&all->pools[at], &scan->steps[i]);
        all->pools[at].repeats++;
        all->pool_of[i] = at;
    }
}

static int by_member(const void *channel, const void *member)
{
    return COMPARE(*(const uint32_t *)channel, ((const ka_column_member *)member)->channel);
}

static int by_channel(const void *first, const void *second)
{
    const entry *a = first, *b = second;
    return a->channel != b->channel ? COMPARE(a->channel, b->channel) : COMPARE(a->pool, b->pool);
}

static int by_column(const void *first, const void *second)
{
    const entry *a = first, *b = second;
    return a->column != b->column ? COMPARE(a->column, b->column) : by_channel(a, b);
}

static void list_entries(table *all)
{
    const ka_scan *scan = all->scan;
    size_t count = 0;
    for (size_t at = 0; at < all->pool_count; at++)
        count += all->pools[at].step.count;
    all->entries = ka_allocate(count, sizeof *all->entries);
    for (size_t at = 0; at < all->pool_count; at++) {
        const ka_scan_step *step = &all->pools[at].step;
        for (const ka_step_result *result = step->results; result < step->results + step->count; result++) {
            uint32_t channel = (uint32_t)result->channel;
            const ka_column_member *member =
                scan->column_count
                    ? bsearch(&channel, scan->columns, scan->column_count, sizeof *member, by_member)
                    : NULL;
            all->entries[all->entry_count++] = (entry){channel, member ? member->column : -1, at, result};
        }
    }
    qsort(all->entries, count, sizeof *all->entries, by_channel);
}

static bool competes(const entry *item)
{
    return item->result->status == KA_OK && item->result->counting_err_ev > 0;
}

/* One label's sums over a group of channels. */
typedef struct {
    double channels, excess_ev, counting_ev2, error_ev2;
} standing;

/* Each result counts by its excess over its own channel's mean. Otherwise a label would gain from lacking the
 * results of poor channels. Returns the mean of the channels' means. */
static double add_up(const entry *entries, size_t count, standing *standings, size_t *channels)
{
    double sum_of_means_ev = 0;
    *channels = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        double sum_ev = 0, results = 0;
        for (; end < count && entries[end].channel == entries[first].channel; end++) {
            sum_ev += competes(&entries[end]) ? entries[end].result->fwhm_ev : 0;
            results += competes(&entries[end]);
        }
        for (const entry *item = entries + first; item < entries + end; item++) {
            standing *of = &standings[item->pool];
            if (!competes(item))
                continue;
            of->channels++;
            of->excess_ev += item->result->fwhm_ev - sum_ev / results;
            of->counting_ev2 += pow(item->result->counting_err_ev, 2);
            of->error_ev2 += pow(item->result->fwhm_err_ev, 2);
        }
        sum_of_means_ev += results > 0 ? sum_ev / results : 0;
        *channels += results > 0;
    }
    return sum_of_means_ev / (double)*channels;
}

/* Write the best label of some entries, which are in order of channel. Returns its pool, or NULL. */
static pool *write_best(ka_buffer *out, const table *all, const entry *entries, size_t count, bool group)
{
    standing *standings = ka_allocate(all->pool_count, sizeof *standings);
    ka_contender *contenders = ka_allocate(all->pool_count, sizeof *contenders);
    size_t channels, competing = 0;
    double mean_ev = add_up(entries, count, standings, &channels), most = 1;
    for (size_t at = 0; at < all->pool_count; at++)
        most = fmax(most, standings[at].channels);
    for (size_t at = 0; at < all->pool_count; at++) {
        const standing *of = &standings[at];
        if (of->channels >= LEAST_COVER * most)
            contenders[competing++] = (ka_contender){at, mean_ev + of->excess_ev / of->channels,
                                                     sqrt(of->counting_ev2) / of->channels};
    }
    ka_ranking ranking = competing ? ka_rank(contenders, competing) : (ka_ranking){0, NAN, NAN};
    pool *best = competing ? &all->pools[contenders->name] : NULL;
    const standing *own = best ? &standings[contenders->name] : NULL;
    if (group)
        ka_json_integer(out, "channels", (int64_t)channels);
    ka_json_string(out, "label", best ? best->step.label : NULL);
    ka_json_rounded(out, "fwhm_ev", best ? contenders->fwhm_ev : NAN, 6);
    ka_json_rounded(out, "fwhm_err_ev", best ? sqrt(own->error_ev2) / own->channels : NAN, 4);
    ka_json_open(out, "tied", '[');
    for (size_t i = 1; i <= ranking.tied; i++)
        ka_json_string(out, NULL, all->pools[contenders[i].name].step.label);
    ka_json_close(out, ']');
    ka_json_rounded(out, "confidence", competing > 1 ? ranking.confidence : NAN, 3);
    ka_json_rounded(out, "expected_fwhm_ev", ranking.expected_ev, 6);
    free(standings);
    free(contenders);
    return best;
}

static void write_bests(ka_buffer *out, table *all)
{
    entry *entries = all->entries;
    ka_json_open(out, "best", '[');
    for (size_t first = 0, end = 0; first < all->entry_count; first = end) {
        while (end < all->entry_count && entries[end].channel == entries[first].channel)
            end++;
        ka_json_open(out, NULL, '{');
        ka_json_integer(out, "channel", entries[first].channel);
        pool *best = write_best(out, all, entries + first, end - first, false);
        if (best)
            best->best_for++;
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
    ka_json_open(out, "best_array", '{');
    write_best(out, all, entries, all->entry_count, true);
    ka_json_close(out, '}');
    qsort(entries, all->entry_count, sizeof *entries, by_column);
    ka_json_open(out, "best_columns", '[');
    for (size_t first = 0, end = 0; first < all->entry_count; first = end) {
        while (end < all->entry_count && entries[end].column == entries[first].column)
            end++;
        if (entries[first].column < 0)
            continue;
        ka_json_open(out, NULL, '{');
        ka_json_integer(out, "column", entries[first].column);
        write_best(out, all, entries + first, end - first, true);
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
}

/* `wait_s` is NULL for a closed step. */
static void write_result(ka_buffer *out, const char *key, const ka_step_result *result, const double *wait_s)
{
    ka_json_open(out, key, '{');
    if (result->channel >= 0)
        ka_json_integer(out, "channel", result->channel);
    else
        ka_json_string(out, "channel", NULL);
    ka_json_string(out, "status", ka_status_name(result->status));
    ka_json_rounded(out, "fwhm_ev", result->fwhm_ev, 6);
    ka_json_rounded(out, "fwhm_err_ev", result->fwhm_err_ev, 4);
    ka_json_rounded(out, "fwhm_lo_ev", result->fwhm_lo_ev, 6);
    ka_json_rounded(out, "fwhm_hi_ev", result->fwhm_hi_ev, 6);
    ka_json_rounded(out, "peak_ev", result->peak_ev, 8);
    ka_json_number(out, "counts", result->counts);
    ka_json_rounded(out, "rate_hz", result->rate_hz, 4);
    ka_json_rounded(out, "gain", result->gain, 7);
    ka_json_string(out, "hint", result->hint);
    if (wait_s)
        ka_json_rounded(out, "seconds_to_precision", *wait_s, 3);
    ka_json_close(out, '}');
}

/* The time over which a pool's steps, or one step, have taken counts. */
static double seconds_taken(const table *all, const ka_scan_step *step, const pool *of)
{
    int64_t sum_ns = all->scan->by_label ? 0 : step->end_ns - step->start_ns;
    for (size_t i = 0; all->scan->by_label && i < all->scan->count; i++)
        if (&all->pools[all->pool_of[i]] == of)
            sum_ns += all->scan->steps[i].end_ns - all->scan->steps[i].start_ns;
    return (double)sum_ns * 1e-9;
}

static void write_step(ka_buffer *out, const table *all, const ka_scan_step *step, const pool *of)
{
    static const char *const parts[] = {"calibrations", "histograms", "results"};
    const ka_scan *scan = all->scan;
    ka_json_open(out, NULL, '{');
    ka_json_string(out, "label", step->label);
    ka_json_time(out, "start_time", step->start_ns);
    ka_json_time(out, "end_time", step->end_ns);
    ka_json_bool(out, "open", step->open);
    ka_json_integer(out, "repeats", scan->by_label ? (int64_t)of->repeats : 1);
    ka_json_integer(out, "best_for", (int64_t)of->best_for);
    ka_json_open(out, "thinned", '[');
    for (size_t part = 0; part < step->thinned && part < KA_THINNED_RESULTS; part++)
        ka_json_string(out, NULL, parts[part]);
    ka_json_close(out, ']');

    double taken_s = step->open ? seconds_taken(all, step, of) : 0;
    double *widths_ev = ka_allocate(2 * step->count, sizeof *widths_ev), *waits_s = widths_ev + step->count;
    size_t fitted = 0;
    ka_json_open(out, "results", '[');
    for (const ka_step_result *result = step->results; result < step->results + step->count; result++) {
        double wait_s = ka_seconds_to_precision(result, taken_s, scan->precision_ev);
        if (!scan->omit_results)
            write_result(out, NULL, result, step->open ? &wait_s : NULL);
        widths_ev[fitted] = result->fwhm_ev;
        waits_s[fitted] = isnan(wait_s) ? INFINITY : wait_s;
        fitted += !isnan(result->fwhm_ev);
    }
    ka_json_close(out, ']');
    ka_json_rounded(out, "median_fwhm_ev", ka_median(widths_ev, fitted), 6);
    ka_json_rounded(out, "seconds_to_precision", ka_median(waits_s, fitted), 3);
    free(widths_ev);
    double wait_s = step->sum ? ka_seconds_to_precision(step->sum, taken_s, scan->precision_ev) : NAN;
    if (step->sum)
        write_result(out, "sum", step->sum, step->open ? &wait_s : NULL);
    else
        ka_json_string(out, "sum", NULL);
    ka_json_close(out, '}');
}

void ka_scan_write(ka_buffer *out, const ka_scan *scan)
{
    table all = {.scan = scan};
    pool_steps(&all);
    list_entries(&all);
    ka_json_number(out, "precision_ev", scan->precision_ev);
    write_bests(out, &all);
    ka_json_open(out, "steps", '[');
    for (size_t i = 0; i < (scan->by_label ? all.pool_count : scan->count); i++) {
        const pool *of = &all.pools[scan->by_label ? i : all.pool_of[i]];
        write_step(out, &all, scan->by_label ? &of->step : &scan->steps[i], of);
    }
    ka_json_close(out, ']');
    for (size_t at = 0; at < all.pool_count; at++)
        free(all.pools[at].pooled);
    free(all.pools);
    free(all.pool_of);
    free(all.entries);
}
