#include "start.h"

static void set_start(const ka_problem *problem, double variance_ev2, double peak_ev, double signal,
                      double background, double value[KA_N])
{
    for (int p = 0; p < KA_N; p++)
        value[p] = problem->fixed[p];
    value[KA_FWHM] = variance_ev2;
    value[KA_PEAK] = peak_ev;
    value[KA_SIGNAL] = signal;
    value[KA_BACKGROUND] = background;
    value[KA_BACKGROUND_SLOPE] = problem->background_by_ends ? background : 0;
    ka_problem_confine(problem, value);
}

/* Pairs are added first, to halve the chain of dependent additions. */
static void fill_running_total(const ka_fitter *fitter)
{
    const double *counts = fitter->arrays.counts;
    double *running = fitter->running_total, sum = 0;
    running[0] = 0;
    for (size_t i = 0; i < fitter->arrays.bins; i += 2) {
        double first = counts[i], pair = first + counts[i + 1];
        running[i + 1] = sum + first;
        running[i + 2] = sum += pair;
    }
}

/* Where the counts above the background add up to `wanted`, in eV from the range's low end. */
static double find_quantile(const ka_problem *problem, double background, double wanted)
{
    const double *running = problem->fitter->running_total;
    ptrdiff_t at = 0;
    for (ptrdiff_t count = (ptrdiff_t)problem->fitter->arrays.bins; count > 1; count -= count / 2) {
        ptrdiff_t middle = at + count / 2;
        at = running[middle] - background * (double)middle <= wanted ? middle : at;
    }
    double within =
        (wanted - running[at] + background * (double)at) / (running[at + 1] - running[at] - background);
    return ((double)at + ka_clamp(within, 0, 1)) * problem->bin_width_ev;
}

/* The variance at which the line's two quantiles are `gap_ev` apart, and where the lower one then lies. */
static double variance_for_gap(const ka_shape *shape, double gap_ev, double *lower_ev)
{
    const ka_level *level = ka_shape_level_at(shape, 0);
    *lower_ev = level->lower_quantile_ev;
    if (shape->level_count == 1)
        return level->low_ev2;
    for (size_t next = 1;; next++, level++) {
        const ka_level *above = ka_shape_level_at(shape, next);
        if (next + 1 == shape->level_count || !(above->upper_quantile_ev - above->lower_quantile_ev < gap_ev))
            break;
    }
    double below = level[0].upper_quantile_ev - level[0].lower_quantile_ev;
    double above = level[1].upper_quantile_ev - level[1].lower_quantile_ev;
    double share = ka_clamp((gap_ev * gap_ev - below * below) / (above * above - below * below), 0, 1);
    *lower_ev =
        level[0].lower_quantile_ev + share * (level[1].lower_quantile_ev - level[0].lower_quantile_ev);
    return level->low_ev2 + share * (level->high_ev2 - level->low_ev2);
}

/* The share of the line that its Lorentzian wings put beyond an offset from the peak, on the given side. */
static double wing_share(const ka_line *line, double offset_ev, double side)
{
    double share = 0;
    for (const ka_lorentzian *part = line->components; part < line->components + line->component_count;
         part++) {
        double distance_ev = side * (offset_ev - part->center_ev + line->peak_ev),
               width_ev = part->lorentz_fwhm_ev;
        share += part->area * width_ev / ka_max(distance_ev, width_ev + 1e-30);
    }
    return share * (1 / (2 * M_PI));
}

/* The same with the tail on that side. */
static double share_beyond(const ka_problem *problem, double offset_ev, int side)
{
    const double *tail = problem->fixed + ka_tail_fraction(side);
    double way = side == KA_LOW_TAIL ? -1 : 1, share = wing_share(&problem->shape->line, offset_ev, way);
    if (tail[0] > 0)
        share += tail[0] * exp(-ka_max(way * (offset_ev - problem->shape->mean_offset_ev), 0) / tail[1]);
    return share;
}

/* The share of all photons that lies below a quantile of the core, which is `width_ev` wide. */
static double share_below(const ka_problem *problem, double quantile, double width_ev)
{
    const double *low = problem->fixed + KA_TAIL_FRACTION, *high = problem->fixed + KA_HIGH_TAIL_FRACTION;
    return quantile + low[0] * (1 - quantile) * low[1] / (low[1] + width_ev) -
           high[0] * quantile * high[1] / (high[1] + 2 * width_ev);
}

void ka_start_quick(const ka_problem *problem, double value[KA_N])
{
    const ka_shape *shape = problem->shape;
    const double *running = problem->fitter->running_total;
    size_t bins = problem->fitter->arrays.bins, end_bins = (bins + 7) / 8;
    double total = problem->counts.total, scale = problem->fixed[KA_SCALE], end = (double)end_bins;
    fill_running_total(problem->fitter);

    /* The background is what the range's two ends hold beyond the line's wings. */
    double low_end = running[end_bins], high_end = total - running[bins - end_bins];
    double background = ka_min(ka_min(low_end, high_end) / end, 0.9 * total / (double)bins);
    double signal = total - background * (double)bins, end_ev = end * problem->bin_width_ev;
    double below_ev = find_quantile(problem, background, (KA_LOWER_QUANTILE + 0.1) * signal);
    double above_ev = problem->span_ev - below_ev;
    double lost_below = share_beyond(problem, -below_ev, KA_LOW_TAIL),
           lost_above = share_beyond(problem, above_ev, KA_HIGH_TAIL);
    double in_low_end = share_beyond(problem, end_ev - below_ev, KA_LOW_TAIL) - lost_below;
    double in_high_end = share_beyond(problem, above_ev - end_ev, KA_HIGH_TAIL) - lost_above;
    signal /= ka_max(1 - lost_below - lost_above - ka_min(in_low_end, in_high_end) * (double)bins / end, 0.5);
    low_end -= signal * in_low_end;
    high_end -= signal * in_high_end;
    double both =
        ka_min((low_end + high_end) / 2, ka_min(low_end, high_end) + 2 * sqrt(background * end + 1));
    background = ka_clamp(both / end, 0.3 / (double)bins * ka_min(total, 1), 0.9 * total / (double)bins);
    signal = (total - background * (double)bins) / ka_max(1 - lost_below - lost_above, 0.5);
    double width_ev = shape->mean_width_ev + 2 * problem->bin_width_ev;

    double lower_ev = find_quantile(
        problem, background, (share_below(problem, KA_LOWER_QUANTILE, width_ev) - lost_below) * signal);
    double upper_ev = find_quantile(
        problem, background, (share_below(problem, KA_UPPER_QUANTILE, width_ev) - lost_below) * signal);
    double offset_ev, variance = variance_for_gap(shape, (upper_ev - lower_ev) / scale, &offset_ev);
    set_start(problem, variance, lower_ev - offset_ev * scale, signal, background, value);
}

typedef struct {
    double significance; /* twice the log likelihood ratio, roughly */
    double middle_ev, width_ev, excess, background;
} bump;

static bump find_bump(const ka_problem *problem)
{
    const double *running = problem->fitter->running_total;
    size_t bins = problem->fitter->arrays.bins;
    double total = problem->counts.total, bin_ev = problem->bin_width_ev;
    bump best = {0};
    size_t least = (size_t)ka_clamp(problem->shape->least_width_ev / bin_ev, 1, ka_max((double)bins / 8, 1));
    for (size_t width = least; 2 * width <= bins; width *= 2) {
        size_t at = 0;
        double most = 0;
        for (size_t i = 0; i + width <= bins; i += (width + 3) / 4) {
            if (running[i + width] - running[i] > most) {
                most = running[i + width] - running[i];
                at = i;
            }
        }
        double share = (double)width / (double)bins, rest = ka_max(total - most, 1e-3 * ka_min(total, 1));
        double significance =
            2 * (most * log(most / (total * share)) + rest * log(rest / (total * (1 - share))));
        double background = rest / (double)(bins - width);
        if (most > total * share && significance > best.significance)
            best = (bump){significance, ((double)at + (double)width / 2) * bin_ev, (double)width * bin_ev,
                          most - background * (double)width, background};
    }
    return best;
}

int ka_start_thorough(const ka_problem *problem, double values[KA_MAX_STARTS][KA_N])
{
    bump found = find_bump(problem);
    if (found.significance < 9)
        return 0;
    const ka_line *line = &problem->shape->line;
    double variance = ka_variance_of(found.width_ev / 2), scale = problem->fixed[KA_SCALE];
    double offsets_ev[KA_MAX_STARTS] = {0};
    int count = 1;
    for (size_t i = 0; i < line->component_count && count < KA_MAX_STARTS - 1; i++) {
        double offset_ev = line->components[i].center_ev - line->peak_ev;
        bool fresh = line->components[i].area > 0.1;
        for (int j = 0; j < count; j++)
            fresh = fresh && fabs(offset_ev - offsets_ev[j]) > problem->shape->mean_width_ev;
        if (fresh)
            offsets_ev[count++] = offset_ev;
    }
    for (int j = 0; j < count; j++)
        set_start(problem, variance, found.middle_ev - offsets_ev[j] * scale, 1.3 * found.excess,
                  found.background, values[j]);
    /* The bump may be the whole of a doublet. */
    double lower_ev = found.middle_ev - found.width_ev / 2, tallest = 0, at_ev = found.middle_ev;
    const double *running = problem->fitter->running_total;
    size_t first = (size_t)(lower_ev / problem->bin_width_ev + 0.5),
           width = (size_t)(found.width_ev / problem->bin_width_ev + 0.5), part = (width + 3) / 4;
    for (size_t i = first; i + part <= first + width; i++) {
        if (running[i + part] - running[i] > tallest) {
            tallest = running[i + part] - running[i];
            at_ev = ((double)i + (double)part / 2) * problem->bin_width_ev;
        }
    }
    set_start(problem, variance / 9, at_ev, found.excess, found.background, values[count]);
    return count + 1;
}
