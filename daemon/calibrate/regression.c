/* The broken line in time has tridiagonal normal equations. It is eliminated first, for 0, 1, 2, 4...
 * pieces, which leaves a small dense problem for each choice of the other terms. One pass over the rows
 * serves them all, because the knots of a coarser line are among those of the finest. */
#include "calibrate/regression.h"

#include "calibrate/correct.h"

#include <string.h>

enum { STEP = KA_TERM_COUNT, WANTED, COLUMNS, MAX_PIECES = KA_MAX_KNOTS - 1, ROWS_PER_PIECE = 24 };

/* The fall in chi-squared that a term must bring. Noise brings 9 once in 370 tries, and 12 once in 1,900.
 * A piece of the line in time brings 1 on average. */
static const double price[KA_TERM_COUNT] = {9, 12, 9, 12, 7};
#define TIME_PRICE 8.0
#define PIECE_PRICE 4.0

/* Sums over one of the finest pieces, along which t runs from 0 to 1. */
typedef struct {
    double w, wt, wtt, wx[COLUMNS], wtx[COLUMNS];
} piece;

typedef struct {
    size_t count;
    int64_t knot_ns[KA_MAX_KNOTS];
    piece pieces[MAX_PIECES];
    double gram[COLUMNS][COLUMNS]; /* the upper triangle */
} moments;

/* Each column's best broken line, and the Gram matrix of what those leave. */
typedef struct {
    double line[KA_MAX_KNOTS][COLUMNS];
    double gram[COLUMNS][COLUMNS];
} reduction;

static size_t knot_row(size_t count, size_t knot, size_t pieces)
{
    return (count - 1) * knot / pieces;
}

/* As many pieces as have enough rows and some length. Returns 0 if not even one has. */
static size_t place_knots(const ka_row *rows, size_t count, int64_t *knot_ns)
{
    for (size_t pieces = MAX_PIECES; pieces > 0; pieces /= 2) {
        bool usable = count >= pieces * ROWS_PER_PIECE;
        for (size_t i = 0; usable && i <= pieces; i++) {
            knot_ns[i] = rows[knot_row(count, i, pieces)].sample->time_ns;
            usable = i == 0 || knot_ns[i] > knot_ns[i - 1];
        }
        if (usable)
            return pieces;
    }
    return 0;
}

static void accumulate(const ka_row *rows, size_t count, size_t step_row, bool in_time, moments *sums)
{
    double gram[COLUMNS][COLUMNS] = {0};
    size_t row = 0;
    for (size_t i = 0; i < sums->count; i++) {
        piece sum = {0};
        double per_ns = in_time ? 1 / ka_elapsed_ns(sums->knot_ns[i], sums->knot_ns[i + 1]) : 0;
        for (size_t last = knot_row(count, i + 1, sums->count); row <= last; row++) {
            double x[COLUMNS], w = rows[row].weight;
            for (int j = 0; j < KA_TERM_COUNT; j++)
                x[j] = rows[row].sample->terms[j];
            x[STEP] = step_row && row >= step_row;
            x[WANTED] = rows[row].wanted;
            double t = ka_elapsed_ns(sums->knot_ns[i], rows[row].sample->time_ns) * per_ns;
            sum.w += w;
            sum.wt += w * t;
            sum.wtt += w * t * t;
#pragma GCC unroll 8
            for (int j = 0; j < COLUMNS; j++) {
                double wx = w * x[j];
                sum.wx[j] += wx;
                sum.wtx[j] += wx * t;
#pragma GCC unroll 8
                for (int k = j; k < COLUMNS; k++)
                    gram[j][k] += wx * x[k];
            }
        }
        sums->pieces[i] = sum;
    }
    memcpy(sums->gram, gram, sizeof gram);
}

/* With no pieces, the line is a constant. */
static void eliminate_time(const moments *sums, size_t pieces, reduction *out)
{
    double diagonal[KA_MAX_KNOTS + 1] = {0}, upper[KA_MAX_KNOTS] = {0},
                                   right[KA_MAX_KNOTS + 1][COLUMNS] = {0};
    size_t stride = pieces ? sums->count / pieces : sums->count;
    for (size_t i = 0; i < sums->count; i++) {
        size_t at = i / stride;
        double start = 0, span = 0; /* of this piece, along the coarser one */
        if (pieces) {
            const int64_t *knot_ns = &sums->knot_ns[at * stride];
            double length = ka_elapsed_ns(knot_ns[0], knot_ns[stride]);
            start = ka_elapsed_ns(knot_ns[0], sums->knot_ns[i]) / length;
            span = ka_elapsed_ns(sums->knot_ns[i], sums->knot_ns[i + 1]) / length;
        }
        const piece *p = &sums->pieces[i];
        double wt = start * p->w + span * p->wt;
        double wtt = start * start * p->w + 2 * start * span * p->wt + span * span * p->wtt;
        diagonal[at] += p->w - 2 * wt + wtt;
        diagonal[at + 1] += wtt;
        upper[at] += wt - wtt;
        for (int j = 0; j < COLUMNS; j++) {
            double wtx = start * p->wx[j] + span * p->wtx[j];
            right[at][j] += p->wx[j] - wtx;
            right[at + 1][j] += wtx;
        }
    }
    memcpy(out->gram, sums->gram, sizeof out->gram);
    for (size_t i = 0; i <= pieces; i++) {
        double factor = upper[i] / diagonal[i];
        diagonal[i + 1] -= factor * upper[i];
        for (int j = 0; j < COLUMNS; j++) {
            right[i + 1][j] -= factor * right[i][j];
            for (int k = j; k < COLUMNS; k++)
                out->gram[j][k] -= right[i][j] * right[i][k] / diagonal[i];
        }
    }
    for (size_t i = pieces + 1; i-- > 0;)
        for (int j = 0; j < COLUMNS; j++)
            out->line[i][j] = (right[i][j] - (i < pieces ? upper[i] * out->line[i + 1][j] : 0)) / diagonal[i];
}

/* Solve for the columns in the bit set `chosen`. Returns chi-squared, or infinity if one adds nothing. */
static double solve(const moments *sums, const reduction *reduced, unsigned chosen, double solution[COLUMNS])
{
    double a[COLUMNS][COLUMNS];
    memcpy(a, reduced->gram, sizeof a);
    for (int j = 0; j < WANTED; j++) {
        if (!(chosen >> j & 1))
            continue;
        if (!(a[j][j] > 1e-7 * sums->gram[j][j]))
            return INFINITY;
        for (int k = j + 1; k < COLUMNS; k++) {
            double factor = a[j][k] / a[j][j];
            for (int m = k; m < COLUMNS; m++)
                a[k][m] -= factor * a[j][m];
        }
    }
    for (int j = WANTED - 1; j >= 0; j--) {
        double rest = a[j][WANTED];
        for (int k = j + 1; k < WANTED; k++)
            rest -= a[j][k] * solution[k];
        solution[j] = chosen >> j & 1 ? rest / a[j][j] : 0;
    }
    return a[WANTED][WANTED];
}

/* Infinity for a square without its linear term, or for a term that is always 0. */
static double price_of(const moments *sums, unsigned chosen)
{
    double sum = 0;
    for (int term = 0; term < KA_TERM_COUNT; term++) {
        if (!(chosen >> term & 1))
            continue;
        bool square = term == KA_TERM_BASELINE_SQUARED || term == KA_TERM_PHASE_SQUARED;
        if (!(sums->gram[term][term] > 0) || (square && !(chosen >> (term - 1) & 1)))
            return INFINITY;
        sum += price[term];
    }
    return sum;
}

static void keep(const moments *sums, const reduction *reduced, size_t pieces, const double *solution,
                 ka_regression *best)
{
    ka_drift *drift = &best->drift;
    memset(drift, 0, sizeof *drift);
    memcpy(drift->coefficient, solution, sizeof drift->coefficient);
    best->step = solution[STEP];
    drift->knot_count = pieces ? (uint32_t)pieces + 1 : 0;
    for (size_t i = 0; i <= pieces; i++) {
        double value = reduced->line[i][WANTED];
        for (int j = 0; j < WANTED; j++)
            value -= solution[j] * reduced->line[i][j];
        if (pieces) {
            drift->knot_ns[i] = sums->knot_ns[i * sums->count / pieces];
            drift->knot_value[i] = (float)ka_clamp(value, -1, 1);
        } else {
            drift->offset = value;
        }
    }
}

void ka_regress(const ka_row *rows, size_t count, bool in_time, size_t step_row, ka_regression *best)
{
    moments sums = {0};
    size_t most = in_time ? place_knots(rows, count, sums.knot_ns) : 0;
    sums.count = most ? most : 1;
    accumulate(rows, count, step_row, most > 0, &sums);

    *best = (ka_regression){.cost = INFINITY};
    for (size_t pieces = 0; pieces <= most; pieces = pieces ? 2 * pieces : 1) {
        reduction reduced;
        eliminate_time(&sums, pieces, &reduced);
        for (unsigned chosen = 0; chosen < 1U << KA_TERM_COUNT; chosen++) {
            double solution[COLUMNS] = {0};
            double cost = price_of(&sums, chosen) + (pieces ? TIME_PRICE + PIECE_PRICE * (double)pieces : 0);
            if (cost < best->cost)
                cost += solve(&sums, &reduced, chosen | (step_row ? 1U << STEP : 0), solution);
            if (cost < best->cost) {
                best->cost = cost;
                keep(&sums, &reduced, pieces, solution, best);
            }
        }
    }
}
