/* The broken line in time has tridiagonal normal equations. It is eliminated first, for ...4, 2, 1 and 0
 * pieces, which leaves a small dense problem for each choice of the other terms. One pass over the rows
 * serves them all, because the knots of a coarser line are among those of the finest. */
#include "calibrate/regression.h"

#include "calibrate/correct.h"

#include <string.h>

enum { STEP = KA_TERM_COUNT, WANTED, COLUMNS, MAX_PIECES = KA_MAX_KNOTS - 1, ROWS_PER_PIECE = 16 };

/* The fall in chi-squared that a term must bring. Noise brings 9 once in 370 tries, and 12 once in 1,900.
 * A broken line must bring this much beyond the price of its pieces. */
static const double price[KA_TERM_COUNT] = {9, 12, 9, 12, 7};
#define LINE_PRICE 11.0

/* A column that keeps less than this part of its sum of squares is made of the others. */
#define DEPENDENT 1e-7
/* The curve in the phase starts where the parabola leaves off. */
enum { FEWEST_PHASE_PIECES = 4 };

/* Sums over one piece, along which t runs from 0 to 1. */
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

/* Join the pieces two by two. */
static void coarsen(moments *sums)
{
    sums->count /= 2;
    for (size_t i = 0; i < sums->count; i++) {
        const piece a = sums->pieces[2 * i], b = sums->pieces[2 * i + 1];
        const int64_t *knot_ns = &sums->knot_ns[2 * i];
        double first = ka_elapsed_ns(knot_ns[0], knot_ns[1]) / ka_elapsed_ns(knot_ns[0], knot_ns[2]),
               rest = 1 - first;
        piece *sum = &sums->pieces[i];
        sum->w = a.w + b.w;
        sum->wt = first * (a.wt + b.w) + rest * b.wt;
        sum->wtt = first * first * (a.wtt + b.w) + 2 * first * rest * b.wt + rest * rest * b.wtt;
        for (int j = 0; j < COLUMNS; j++) {
            sum->wx[j] = a.wx[j] + b.wx[j];
            sum->wtx[j] = first * (a.wtx[j] + b.wx[j]) + rest * b.wtx[j];
        }
        sums->knot_ns[i] = knot_ns[0];
    }
    sums->knot_ns[sums->count] = sums->knot_ns[2 * sums->count];
}

/* `pieces` is the sums' own count, or 0 for a constant when that is 1. */
static void eliminate_time(const moments *sums, size_t pieces, reduction *out)
{
    double diagonal[KA_MAX_KNOTS + 1], upper[KA_MAX_KNOTS], right[KA_MAX_KNOTS + 1][COLUMNS];
    memset(diagonal, 0, (pieces + 2) * sizeof *diagonal);
    memset(upper, 0, (pieces + 1) * sizeof *upper);
    memset(right, 0, (pieces + 2) * sizeof *right);
    for (size_t i = 0; i < sums->count; i++) {
        const piece *p = &sums->pieces[i];
        double wt = pieces ? p->wt : 0, wtt = pieces ? p->wtt : 0;
        diagonal[i] += p->w - 2 * wt + wtt;
        diagonal[i + 1] += wtt;
        upper[i] += wt - wtt;
        for (int j = 0; j < COLUMNS; j++) {
            double wtx = pieces ? p->wtx[j] : 0;
            right[i][j] += p->wx[j] - wtx;
            right[i + 1][j] += wtx;
        }
    }
    memcpy(out->gram, sums->gram, sizeof out->gram);
    for (size_t i = 0; i <= pieces; i++) {
        double per_diagonal = 1 / diagonal[i], factor = upper[i] * per_diagonal;
        diagonal[i + 1] -= factor * upper[i];
        for (int j = 0; j < COLUMNS; j++) {
            double scaled = right[i][j] * per_diagonal;
            right[i + 1][j] -= factor * right[i][j];
            for (int k = j; k < COLUMNS; k++)
                out->gram[j][k] -= scaled * right[i][k];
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
        if (!(a[j][j] > DEPENDENT * sums->gram[j][j]))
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
            drift->knot_ns[i] = sums->knot_ns[i];
            drift->knot_value[i] = (float)ka_clamp(value, -1, 1);
        } else {
            drift->offset = value;
        }
    }
}

/* Try each choice of terms with this many pieces, which cost `base`. */
static void choose_terms(const moments *sums, size_t pieces, double base, bool step, ka_regression *best)
{
    reduction reduced;
    eliminate_time(sums, pieces, &reduced);
    double solution[COLUMNS] = {0}, least = best->cost, chosen_solution[COLUMNS];
    for (unsigned chosen = 0; chosen < 1U << KA_TERM_COUNT; chosen++) {
        double cost = price_of(sums, chosen) + base;
        if (cost < least)
            cost += solve(sums, &reduced, chosen | (unsigned)step << STEP, solution);
        if (cost < least) {
            least = cost;
            memcpy(chosen_solution, solution, sizeof solution);
        }
    }
    if (least < best->cost) {
        best->cost = least;
        keep(sums, &reduced, pieces, chosen_solution, best);
    }
}

void ka_regress(const ka_row *rows, size_t count, double piece_price, size_t step_row, ka_regression *best)
{
    moments sums;
    size_t most = piece_price > 0 ? place_knots(rows, count, sums.knot_ns) : 0;
    if (!most)
        sums.knot_ns[0] = sums.knot_ns[1] = 0;
    sums.count = most ? most : 1;
    accumulate(rows, count, step_row, most > 0, &sums);

    *best = (ka_regression){.cost = INFINITY};
    for (size_t pieces = most; pieces > 0; pieces /= 2) {
        choose_terms(&sums, pieces, LINE_PRICE + piece_price * (double)pieces, step_row > 0, best);
        if (pieces > 1)
            coarsen(&sums);
    }
    choose_terms(&sums, 0, 0, step_row > 0, best);
}

/* The phase's pieces are summed and solved as if they were pieces of time, with no other terms. */
void ka_regress_phase(const ka_row *rows, size_t count, double piece_price, ka_drift *drift)
{
    ka_phase_curve *curve = &drift->phase_curve, finest = {curve->low, curve->high, KA_MAX_PHASE_KNOTS, {0}};
    *curve = (ka_phase_curve){.low = finest.low, .high = finest.high};
    if (!(finest.low < finest.high))
        return;
    moments sums;
    sums.count = KA_MAX_PHASE_KNOTS - 1;
    memset(sums.pieces, 0, sums.count * sizeof *sums.pieces);
    memset(sums.gram, 0, sizeof sums.gram);
    for (size_t i = 0; i < KA_MAX_PHASE_KNOTS; i++)
        sums.knot_ns[i] = (int64_t)i;
    for (const ka_row *row = rows; row < rows + count; row++) {
        const ka_sample *sample = row->sample;
        double place = ka_phase_place(&finest, sample->terms[KA_TERM_PHASE]), t = place - floor(place);
        double w = row->weight, left = row->wanted - ka_drift_at(drift, sample->terms, sample->time_ns);
        piece *sum = &sums.pieces[(size_t)place];
        sum->w += w;
        sum->wt += w * t;
        sum->wtt += w * t * t;
        sum->wx[WANTED] += w * left;
        sum->wtx[WANTED] += w * t * left;
    }
    double least = 0;
    for (; sums.count >= FEWEST_PHASE_PIECES; coarsen(&sums)) {
        bool filled = true;
        for (size_t i = 0; i < sums.count; i++)
            filled = filled && sums.pieces[i].w > ROWS_PER_PIECE * rows[0].weight &&
                     sums.pieces[i].wtt * sums.pieces[i].w >
                         (1 + DEPENDENT) * sums.pieces[i].wt * sums.pieces[i].wt;
        if (!filled)
            continue;
        reduction reduced;
        eliminate_time(&sums, sums.count, &reduced);
        double cost = reduced.gram[WANTED][WANTED] + LINE_PRICE + piece_price * (double)sums.count;
        if (!(cost < least))
            continue;
        least = cost;
        *curve = (ka_phase_curve){finest.low, finest.high, (uint32_t)sums.count + 1, {0}};
        for (size_t i = 0; i < curve->count; i++)
            curve->value[i] = (float)ka_clamp(reduced.line[i][WANTED], -1, 1);
    }
}
