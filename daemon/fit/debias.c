/* The median-unbiased resolution is the true one whose fits have the observed one as their median.
 * Medians are simulated at the nodes of a grid, which every channel shares, and interpolated. A node's median
 * depends on the node alone, so neither the order of requests nor the number of threads changes an answer. */
#include "problem.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_COUNTS = 1000,
    COUNT_NODES = 7, /* 1000, 500, ... */
    SETS = 256,
    WAYS = 16,
    MAX_WALK = 8 /* width nodes searched for the observed median */
};

#define WIDTH_RATIO 1.35

/* What a simulation depends on. It has no padding, so that it can be compared and hashed as bytes. */
typedef struct {
    const ka_shape *shape;
    double low_ev, bin_width_ev;
    struct grid_node {
        int32_t bins, method, free_mask, held_mask;
        int32_t counts, width, background, peak, scale, tail_fraction, tail_tau, unused;
    } node;
} cell_key;

typedef enum { EMPTY, WANTED, RUNNING, DONE } cell_state;

typedef struct {
    cell_key key;
    cell_state state;
    uint64_t last_used;
    int handed_out, finished; /* trials */
    double *widths_ev;        /* one for each trial, while it runs */
    double median_ev;         /* NaN if most trials found no line */
} cell;

struct ka_debiaser {
    pthread_mutex_t lock;
    uint64_t clock;
    size_t open_cells; /* those with trials still to hand out */
    cell *current;
    cell cells[SETS * WAYS];
};

ka_debiaser *ka_debiaser_new(void)
{
    ka_debiaser *debiaser = calloc(1, sizeof *debiaser);
    if (debiaser)
        pthread_mutex_init(&debiaser->lock, NULL);
    return debiaser;
}

void ka_debiaser_destroy(ka_debiaser *debiaser)
{
    if (!debiaser)
        return;
    for (size_t i = 0; i < (size_t)SETS * WAYS; i++)
        free(debiaser->cells[i].widths_ev);
    pthread_mutex_destroy(&debiaser->lock);
    free(debiaser);
}

static uint64_t hash_node(const struct grid_node *node)
{
    uint64_t words[sizeof *node / sizeof(uint64_t)], hash = 0;
    memcpy(words, node, sizeof words);
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        hash = ka_random_seed(hash, words[i]).state;
    return hash;
}

static bool same_key(const cell_key *a, const cell_key *b)
{
    return a->shape == b->shape && a->low_ev == b->low_ev && a->bin_width_ev == b->bin_width_ev &&
           memcmp(&a->node, &b->node, sizeof a->node) == 0;
}

static double span_of(const cell_key *key)
{
    return key->bin_width_ev * key->node.bins;
}

static double counts_at(int node)
{
    return round(ldexp(MAX_COUNTS, -node));
}

/* Width nodes start at 0, and are evenly spaced until they pass the line's own width. */
static double width_unit(const cell_key *key)
{
    return key->shape->mean_width_ev / 2 + key->bin_width_ev;
}

static double width_at(const cell_key *key, int node)
{
    return width_unit(key) * (pow(WIDTH_RATIO, node) - 1);
}

static int32_t nearest(double position)
{
    return (int32_t)lround(ka_clamp(position, -1e6, 1e6));
}

/* The bias changes slowly with all but the counts and the width, so the rest take their nearest node. */
static cell_key key_for(const ka_shape *shape, const ka_histogram *histogram, const ka_fit_options *options,
                        const ka_result *result)
{
    const double *value = result->value;
    cell_key key = {shape, histogram->low_ev, histogram->bin_width_ev, {.bins = (int32_t)histogram->bins}};
    struct grid_node *node = &key.node;
    double span = span_of(&key), background = ka_min(value[KA_BACKGROUND] * span / result->counts, 0.95);
    node->method = (int32_t)(options->method == KA_ITERATIVE ? KA_MLE : options->method);
    node->free_mask = options->tail | options->free_scale << 1 | options->sloped_background << 2;
    for (int p = 0; p < KA_PARAMETER_COUNT; p++)
        node->held_mask |= options->held[p] << p;
    node->background = nearest(3 * log1p(3 * background / (1 - background)));
    node->peak = nearest(8 * (value[KA_PEAK] - shape->line.peak_ev) / span);
    node->scale = options->held[KA_SCALE] ? nearest(20 * log(value[KA_SCALE])) : 0;
    node->tail_fraction = nearest(value[KA_TAIL_FRACTION] * 8);
    if (node->tail_fraction > 0 || options->held[KA_TAIL_TAU])
        node->tail_tau = nearest(log2(value[KA_TAIL_TAU] / span));
    return key;
}

/* Fill the fitter's `trial_odds` with the running total of the node's model, and give the options to fit it
 * by. Held parameters are held at the truth. */
static bool prepare_trials(const cell_key *key, ka_fitter *fitter, const ka_histogram *bins,
                           ka_fit_options *options)
{
    const struct grid_node *node = &key->node;
    *options = (ka_fit_options){.method = (ka_method)node->method,
                                .tail = node->free_mask & 1,
                                .free_scale = node->free_mask & 2,
                                .sloped_background = node->free_mask & 4,
                                .skip_interval = true};
    for (int p = 0; p < KA_PARAMETER_COUNT; p++)
        options->held[p] = node->held_mask >> p & 1;
    double span = span_of(key), *truth = options->held_value, *odds = fitter->trial_odds;
    truth[KA_FWHM] = width_at(key, node->width);
    truth[KA_PEAK] = key->shape->line.peak_ev + node->peak * span / 8;
    truth[KA_SIGNAL] = 1;
    truth[KA_SCALE] = exp(node->scale / 20.0);
    truth[KA_TAIL_FRACTION] = node->tail_fraction / 8.0;
    truth[KA_TAIL_TAU] = ldexp(span, node->tail_tau);
    if (!ka_model(fitter, key->shape, bins, truth, odds))
        return false;
    double in_range = 0, ratio = expm1(node->background / 3.0) / 3, counts = counts_at(node->counts), sum = 0;
    for (size_t i = 0; i < bins->bins; i++)
        in_range += odds[i];
    for (size_t i = 0; i < bins->bins; i++)
        odds[i] = sum += (odds[i] / in_range + ratio / (double)bins->bins) / (1 + ratio);
    truth[KA_SIGNAL] = counts / (1 + ratio) / in_range;
    truth[KA_BACKGROUND] = counts * ratio / (1 + ratio) / span;
    return in_range > 0;
}

static void draw_histogram(const ka_fitter *fitter, size_t bins, int counts, ka_random *random)
{
    memset(fitter->trial_counts, 0, bins * sizeof(double));
    for (int photon = 0; photon < counts; photon++) {
        double u = ka_random_uniform(random);
        size_t at = 0;
        for (size_t left = bins; left > 1; left -= left / 2)
            at += fitter->trial_odds[at + left / 2 - 1] < u ? left / 2 : 0;
        fitter->trial_counts[at]++;
    }
}

/* A trial with no fit gives infinity, which sorts last. */
static void run_trials(const cell_key *key, ka_fitter *fitter, int first, int count, double *widths_ev)
{
    ka_fitter_set_bins(fitter, (size_t)key->node.bins);
    const ka_histogram histogram = {key->low_ev, key->bin_width_ev, (size_t)key->node.bins,
                                    fitter->trial_counts};
    ka_fit_options options;
    bool possible = prepare_trials(key, fitter, &histogram, &options);
    for (int trial = first; trial < first + count; trial++) {
        widths_ev[trial] = INFINITY;
        if (!possible)
            continue;
        ka_random random = ka_random_seed(hash_node(&key->node), (uint64_t)trial);
        ka_result result;
        draw_histogram(fitter, histogram.bins, (int)counts_at(key->node.counts), &random);
        ka_fit(fitter, key->shape, &histogram, &options, NULL, &result);
        if (ka_result_has_fit(&result))
            widths_ev[trial] = result.value[KA_FWHM];
    }
}

static int compare_doubles(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

static double median_of_fits(double *widths_ev, int count)
{
    qsort(widths_ev, (size_t)count, sizeof *widths_ev, compare_doubles);
    int fits = count;
    while (fits > 0 && isinf(widths_ev[fits - 1]))
        fits--;
    return 2 * fits > count ? widths_ev[fits / 2] : NAN;
}

/* What a trial costs, against one with 280 bins and no tail. */
static double effort_of(const struct grid_node *node)
{
    bool tail = node->free_mask & 1 || node->held_mask >> KA_TAIL_FRACTION;
    return (tail ? 6 : 1) * ka_max(node->bins / 280.0, 1);
}

/* Enough for the median to be known to a few percent of one fit's error. */
static int trials_for(const struct grid_node *node)
{
    return (int)ka_max(ka_clamp(4.5e5 / counts_at(node->counts), 2000, 3600) / effort_of(node), 500);
}

/* With the lock held. Returns a cell that is done, or else NULL, having asked for it if there is room. */
static const cell *find_cell(ka_debiaser *debiaser, const cell_key *key)
{
    cell *set = &debiaser->cells[hash_node(&key->node) % SETS * WAYS], *oldest = NULL;
    for (cell *way = set; way < set + WAYS; way++) {
        if (way->state != EMPTY && same_key(&way->key, key)) {
            way->last_used = ++debiaser->clock;
            return way->state == DONE ? way : NULL;
        }
        if (way->state != RUNNING && (!oldest || way->last_used < oldest->last_used))
            oldest = way;
    }
    if (oldest) {
        debiaser->open_cells += oldest->state != WANTED;
        *oldest = (cell){.key = *key, .state = WANTED, .last_used = ++debiaser->clock};
    }
    return NULL;
}

/* Invert the medians at one count node, in variance, where the bias is smooth. Returns false if cells are
 * missing. The variance is NaN if the simulation cannot give it. */
static bool invert(ka_debiaser *debiaser, cell_key key, double observed_ev, double *true_ev2)
{
    int node = nearest(log1p(observed_ev / width_unit(&key)) / log(WIDTH_RATIO) - 0.5);
    *true_ev2 = NAN;
    node = node < 0 ? 0 : node;
    for (int walk = 0; walk < MAX_WALK; walk++) {
        key.node.width = node;
        const cell *found = find_cell(debiaser, &key);
        double below = found ? found->median_ev : NAN;
        key.node.width = node + 1;
        const cell *above = find_cell(debiaser, &key);
        if (!found || !above)
            return false;
        if (isnan(below) || isnan(above->median_ev))
            return true;
        if (observed_ev > above->median_ev) {
            node++;
        } else if (observed_ev < below && node > 0) {
            node--;
        } else {
            double share = (pow(observed_ev, 2) - pow(below, 2)) / (pow(above->median_ev, 2) - pow(below, 2));
            double from = pow(width_at(&key, node), 2), to = pow(width_at(&key, node + 1), 2);
            *true_ev2 = from + ka_max(share, 0) * (to - from);
            return true;
        }
    }
    return true;
}

ka_debias_state ka_debiaser_get(ka_debiaser *debiaser, const ka_shape *shape, const ka_histogram *histogram,
                                const ka_fit_options *options, const ka_result *result, double *fwhm_ev)
{
    static const ka_fit_options plain = {0};
    options = options ? options : &plain;
    *fwhm_ev = NAN;
    if (!ka_result_has_fit(result) || options->held[KA_FWHM] || histogram->bins < 1 ||
        histogram->bins > KA_MAX_BINS ||
        !(result->counts < MAX_COUNTS && result->counts > counts_at(COUNT_NODES - 1)))
        return KA_DEBIAS_NONE;
    cell_key more = key_for(shape, histogram, options, result);
    while (counts_at(more.node.counts + 1) >= result->counts)
        more.node.counts++;
    cell_key fewer = more;
    fewer.node.counts++;

    double with_more, with_fewer;
    pthread_mutex_lock(&debiaser->lock);
    bool ready = invert(debiaser, more, result->value[KA_FWHM], &with_more);
    ready &= invert(debiaser, fewer, result->value[KA_FWHM], &with_fewer);
    pthread_mutex_unlock(&debiaser->lock);
    if (!ready)
        return KA_DEBIAS_PENDING;
    /* The bias goes as one over the counts. */
    double most = counts_at(more.node.counts),
           share = (most / result->counts - 1) / (most / counts_at(fewer.node.counts) - 1);
    *fwhm_ev = sqrt(isnan(with_fewer) ? with_more : with_more + share * (with_fewer - with_more));
    return isnan(*fwhm_ev) ? KA_DEBIAS_NONE : KA_DEBIAS_READY;
}

static bool is_open(const cell *candidate, const ka_fitter *fitter)
{
    return candidate && (candidate->state == WANTED || candidate->state == RUNNING) &&
           (size_t)candidate->key.node.bins <= fitter->max_bins &&
           candidate->handed_out < trials_for(&candidate->key.node);
}

/* With the lock held. Finishes one cell before it starts on the one most recently asked for, so that only a
 * few hold memory and cells that nobody wants any more come last. */
static cell *choose_cell(ka_debiaser *debiaser, const ka_fitter *fitter)
{
    if (is_open(debiaser->current, fitter))
        return debiaser->current;
    cell *chosen = NULL;
    for (size_t i = 0; debiaser->open_cells > 0 && i < (size_t)SETS * WAYS; i++) {
        cell *candidate = &debiaser->cells[i];
        if (is_open(candidate, fitter) && (!chosen || candidate->last_used > chosen->last_used))
            chosen = candidate;
    }
    return debiaser->current = chosen;
}

bool ka_debiaser_work(ka_debiaser *debiaser, ka_fitter *fitter)
{
    pthread_mutex_lock(&debiaser->lock);
    cell *chosen = choose_cell(debiaser, fitter);
    int trials = chosen ? trials_for(&chosen->key.node) : 0;
    if (chosen && !chosen->widths_ev)
        chosen->widths_ev = malloc((size_t)trials * sizeof(double));
    if (!chosen || !chosen->widths_ev) {
        pthread_mutex_unlock(&debiaser->lock);
        return false;
    }
    int first = chosen->handed_out,
        count = (int)ka_clamp(64 / effort_of(&chosen->key.node), 1, trials - first);
    chosen->state = RUNNING;
    chosen->handed_out += count;
    debiaser->open_cells -= chosen->handed_out == trials;
    double *widths_ev = chosen->widths_ev;
    pthread_mutex_unlock(&debiaser->lock);

    /* A running cell is never evicted, so its key stays put. */
    run_trials(&chosen->key, fitter, first, count, widths_ev);

    pthread_mutex_lock(&debiaser->lock);
    chosen->finished += count;
    bool last = chosen->finished == trials;
    pthread_mutex_unlock(&debiaser->lock);
    if (!last)
        return true;
    double median_ev = median_of_fits(widths_ev, trials);
    pthread_mutex_lock(&debiaser->lock);
    chosen->median_ev = median_ev;
    chosen->widths_ev = NULL;
    chosen->state = DONE;
    pthread_mutex_unlock(&debiaser->lock);
    free(widths_ev);
    return true;
}
