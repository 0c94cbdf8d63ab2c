/* Steps of the gain. A leap takes a line out of its window; a jump moves it within. */
#include "calibrate/learner.h"

enum {
    MIN_SIDE = 6, /* samples on either side of a step */
    SIDE = 256,   /* and the most that are compared */
    BLOCK = 32,   /* rows whose mean is well known */
    FEWEST_BLOCKS = 8,
    VOTE_BINS = 4096, /* of the shift between two spectra */
    FINEST_SCALE = 8, /* rows on either side of an edge; each further scale has three times as many */
    EDGES_PER_SCALE = 24,
    JUMP_PASSES = 3
};

/* A line has gone if it keeps this part of its share. */
#define GONE 0.15
/* Log-likelihood ratios: for a gap to be looked at, and for a leap. An array sees 1e10 pulses a month. */
#define GAP_EVIDENCE 10.0
#define LEAP_EVIDENCE 30.0
/* After a leap the new peak has at least this part of the old one's share, its sides under this part of its
 * own, and any line this part of its counts. */
#define AS_STRONG 0.4
#define AS_PEAKED 0.7
#define AS_MANY 0.8
/* A line is taken to hold at most this share of all pulses, so that one stray is no gap. */
#define MOST_SHARE 0.9
#define MAX_LEAP 3.0 /* a factor of 20 */
/* The fall in chi-squared that a jump must bring, wherever it is put. */
#define JUMP_EVIDENCE 44.0
/* A jump under this part of the rows' rms is corrected as drift. */
#define LEAST_JUMP 0.4
/* A place for the jump is still likely at this much more chi-squared than the best. */
#define STILL_LIKELY 8
/* The upper quartile of chi-squared with one degree of freedom. */
#define CHI_SQUARED_QUARTILE 1.323
/* The share of rows near a jump that must be on the line. */
#define ON_LINE 0.75

/* A run of samples. */
typedef struct {
    const ka_sample *first;
    size_t count;
} side;

static bool inside(const ka_sample *sample, double at, double reach)
{
    return fabs(sample->at - at) <= reach;
}

static double share(side run, double at, double reach)
{
    size_t count = 0;
    for (size_t i = 0; i < run.count; i++)
        count += inside(&run.first[i], at, reach);
    return (double)count / (double)run.count;
}

/* The shift that lays most of one run onto the other. The tallest peaks need not be the same line. */
static double best_shift(ka_learner *learner, side before, side after)
{
    const double bin = 2 * MAX_LEAP / VOTE_BINS;
    double *votes = learner->scratch[0], *shifts = learner->scratch[1];
    for (size_t i = 0; i < VOTE_BINS; i++)
        votes[i] = shifts[i] = 0;
    for (size_t i = 0; i < before.count; i++) {
        for (size_t j = 0; j < after.count; j++) {
            double shift = after.first[j].at - before.first[i].at;
            if (fabs(shift) < MAX_LEAP - bin) {
                votes[(size_t)((shift + MAX_LEAP) / bin)]++;
                shifts[(size_t)((shift + MAX_LEAP) / bin)] += shift;
            }
        }
    }
    double most = 0, best = 0;
    for (size_t i = 0; i + 3 < VOTE_BINS; i++) {
        double count = votes[i] + votes[i + 1] + votes[i + 2] + votes[i + 3];
        if (count > most) {
            most = count;
            best = (shifts[i] + shifts[i + 1] + shifts[i + 2] + shifts[i + 3]) / count;
        }
    }
    return best;
}

/* Whether what one run has at `at` fails to show in the other, `shift` away. Then the gain has not moved:
 * a line was only outshone while a brighter source was on. */
static bool stayed(side from, side to, double at, double shift, double reach)
{
    double seen = share(from, at, reach) * (double)from.count;
    double moved = share(to, at + shift, reach) * (double)to.count;
    double part = (double)to.count / (double)(from.count + to.count), due = part * (seen + moved);
    return moved < AS_MANY * due - 2 * sqrt(due * (1 - part));
}

/* The peak at `at` is missing on one side of a split. It has leapt if another as strong shows only there;
 * otherwise its source was just turned on or off. */
static bool leapt(ka_learner *learner, side before, side after, bool missing_after, double at, double reach,
                  double evidence, ka_step *step)
{
    if (before.count < MIN_SIDE || after.count < MIN_SIDE)
        return false;
    if (before.count > SIDE)
        before = (side){before.first + before.count - SIDE, SIDE};
    after.count = after.count > SIDE ? SIDE : after.count;
    side missing = missing_after ? after : before, present = missing_after ? before : after;
    for (size_t i = 0; i < missing.count; i++)
        learner->scratch[0][i] = missing.first[i].at;
    ka_peak other = ka_densest(learner->scratch[0], missing.count, reach);
    double other_share = other.counts / (double)missing.count, own_share = share(present, at, reach);
    double sides = share(missing, other.at - 2 * reach, reach) + share(missing, other.at + 2 * reach, reach);
    if (other.counts < MIN_SIDE || own_share * (double)present.count < MIN_SIDE ||
        fabs(other.at - at) > MAX_LEAP || other_share < AS_STRONG * own_share ||
        sides > AS_PEAKED * other_share)
        return false;
    /* A run of K-beta photons is a gap too, so the new place counts only as far as it is a surprise. */
    double strays = (1 - own_share) * (double)present.count;
    double chance = (share(present, other.at, reach) * (double)present.count + 1) / (strays + 2);
    if (evidence + other.counts * log(fmax(other_share / chance, 1)) < LEAP_EVIDENCE)
        return false;
    double shift = best_shift(learner, before, after), onward = missing_after ? shift : -shift;
    if (fabs(shift) < reach / 2 || stayed(present, missing, other.at, onward, reach) ||
        stayed(missing, present, at, -onward, reach))
        return false;
    /* It takes some pulses to see that the old line is still there beside a neighbouring element's. A leap
     * so long leaves the fitted range, so waiting smears nothing. */
    if (fabs(shift) > KA_NEXT_ELEMENT && (before.count < SIDE / 4 || after.count < SIDE / 4))
        return false;
    /* The first sample in the new place may be there by chance. */
    size_t first = 0;
    for (int seen = 0; first + 1 < after.count; first++)
        if (inside(&after.first[first], missing_after ? other.at : at, reach) && ++seen == 2)
            break;
    *step = (ka_step){(size_t)(after.first - learner->samples) + first, exp(shift)};
    return true;
}

bool ka_find_leap(ka_learner *learner, double at, double reach, ka_step *step)
{
    const ka_sample *samples = learner->samples;
    size_t count = learner->sample_count, start = count, end = count;
    double usual = fmin(share((side){samples, count}, at, reach), MOST_SHARE);
    double out = log((1 - GONE * usual) / (1 - usual)), in = log(GONE), sum = 0, most = 0;
    /* Page's cumulative sum, from the newest sample back, finds the runs from which the peak is missing. */
    for (size_t i = count; i-- > 0;) {
        sum += inside(&samples[i], at, reach) ? in : out;
        if (sum > most) {
            most = sum;
            start = i;
        }
        if (sum > 0 && sum > most - LEAP_EVIDENCE && i > 0)
            continue;
        side before = {samples, start}, gap = {samples + start, end - start},
             after = {samples + end, count - end};
        if (most >= GAP_EVIDENCE && (leapt(learner, gap, after, false, at, reach, most, step) ||
                                     leapt(learner, before, gap, true, at, reach, most, step)))
            return true;
        sum = most = 0;
        start = end = i;
    }
    return false;
}

/* What the model leaves of a row, with no step. */
static double left_over(const ka_row *row, const ka_regression *model)
{
    return row->wanted - ka_drift_at(&model->drift, row->sample->terms, row->sample->time_ns);
}

/* The row before and after which the residuals differ most, on any scale; 0 if they nowhere differ much. */
static size_t sharpest_edge(ka_learner *learner, const ka_regression *model)
{
    double *weights = learner->scratch[0], *sums = learner->scratch[1], most = JUMP_EVIDENCE / 3;
    size_t count = learner->row_count, edge = 0;
    weights[0] = sums[0] = 0;
    for (size_t i = 0; i < count; i++) {
        weights[i + 1] = weights[i] + learner->rows[i].weight;
        sums[i + 1] = sums[i] + learner->rows[i].weight * left_over(&learner->rows[i], model);
    }
    for (size_t scale = FINEST_SCALE; scale < count; scale *= 3) {
        for (size_t i = MIN_SIDE; i + MIN_SIDE <= count; i += scale / EDGES_PER_SCALE + 1) {
            size_t first = i > scale ? i - scale : 0, end = i + scale < count ? i + scale : count;
            double a = weights[i] - weights[first], b = weights[end] - weights[i];
            double contrast = (sums[end] - sums[i]) * a - (sums[i] - sums[first]) * b;
            if (contrast * contrast > most * a * b * (a + b)) {
                most = contrast * contrast / (a * b * (a + b));
                edge = i;
            }
        }
    }
    return edge;
}

/* The likeliest row for a step of the model's size. `*surely` is the last that is at all likely. */
static size_t locate(const ka_learner *learner, const ka_regression *model, size_t *surely)
{
    double sum = 0, least = INFINITY;
    size_t best = MIN_SIDE;
    for (size_t i = 0; i + MIN_SIDE <= learner->row_count; i++) {
        if (i >= MIN_SIDE && sum < least) {
            least = sum;
            best = i;
        }
        if (sum < least + STILL_LIKELY)
            *surely = i;
        const ka_row *row = &learner->rows[i];
        sum += row->weight * model->step * (2 * left_over(row, model) - model->step);
    }
    return best;
}

/* How much more the means of blocks scatter than the weights say: drift too fast for the model. */
static double unrest(ka_learner *learner, const ka_regression *model, size_t step_row)
{
    size_t blocks = learner->row_count / BLOCK;
    for (size_t block = 0; block < blocks; block++) {
        double weight = 0, sum = 0;
        for (size_t i = block * BLOCK; i < (block + 1) * BLOCK; i++) {
            const ka_row *row = &learner->rows[i];
            weight += row->weight;
            sum += row->weight * (left_over(row, model) - (i >= step_row ? model->step : 0));
        }
        learner->scratch[0][block] = sum * sum / weight;
    }
    return blocks < FEWEST_BLOCKS
               ? 1
               : fmax(1, ka_quantile(learner->scratch[0], blocks, 0.75) / CHI_SQUARED_QUARTILE);
}

/* Whether most of some rows are on the line, and not background that was left when its source went. */
static bool on_line(const ka_row *rows, size_t count, const ka_regression *model, double step, double rms)
{
    size_t near = 0;
    for (size_t i = 0; i < count; i++)
        near += fabs(left_over(&rows[i], model) - step) < 2 * rms;
    return (double)near >= ON_LINE * (double)count;
}

bool ka_find_jump(ka_learner *learner, const ka_regression *model, double rms, ka_step *step)
{
    const ka_row *rows = learner->rows;
    size_t count = learner->row_count, edge = sharpest_edge(learner, model), surely = 0;
    if (edge == 0)
        return false;
    ka_regression stepped;
    for (int pass = 0; pass < JUMP_PASSES; pass++) {
        ka_regress(rows, count, KA_DEAR_PIECE, edge, &stepped);
        size_t better = locate(learner, &stepped, &surely);
        if (better == edge || pass == JUMP_PASSES - 1)
            break;
        edge = better;
    }
    size_t before = edge < BLOCK ? edge : BLOCK, after = count - edge < BLOCK ? count - edge : BLOCK;
    if (!(model->cost - stepped.cost > JUMP_EVIDENCE * unrest(learner, &stepped, edge)) ||
        fabs(stepped.step) < LEAST_JUMP * rms || !on_line(rows + edge - before, before, &stepped, 0, rms) ||
        !on_line(rows + edge, after, &stepped, stepped.step, rms))
        return false;
    *step = (ka_step){(size_t)(rows[surely].sample - learner->samples), exp(-stepped.step)};
    return true;
}
