#include "filter/noise.h"

#include "calibrate/peaks.h"

#include <complex.h>
#include <math.h>
#include <string.h>

enum {
    LAG_SHARE = 4,    /* a record tells little of lags beyond this part of its length */
    MOST_REMOVED = 8, /* rows, with the mean */
    RESTORING_TURNS = 4,
    OVERSAMPLING = 4, /* a model's peak can be narrower than a step of the spectrum */
    LINE_REACH = 3,   /* steps on either side of a line that belong to it */
    FLOOR_REACH = 24, /* and that show the noise under it */
    MOST_PAIRS = 1024,
    LEAST_PAIRS = 32
};

/* Whole-number samples have at least this variance, which also keeps the model's equations regular. */
#define ROUNDING_VARIANCE (1.0 / 12)
#define SMALLEST_SHARE 1e-6 /* of the variance: the sums were made in single precision */
/* A line is this many times as dense as the noise around it. */
#define LINE_CONTRAST 2.5
/* The mains keep their phase for this long, even 0.1 Hz from their nominal frequency. */
#define MAINS_COHERENCE_S 1.0
#define MAINS_SIGMAS 5.0
/* Flux jumps and the tails of earlier pulses count as at most this many upper quartiles. */
#define MOST_BASELINE_STEP 3.0F

static size_t lag_count(size_t samples)
{
    return samples / LAG_SHARE < KA_MAX_NOISE_ORDER ? samples / LAG_SHARE + 1 : KA_MAX_NOISE_ORDER + 1;
}

void ka_noise_add(ka_noise_sums *sums, float *x, size_t samples)
{
    size_t length = ka_dot_length(samples), lags = lag_count(samples);
    float products[KA_MAX_NOISE_ORDER + 1];
    memset(x + length, 0, lags * sizeof *x);
    ka_dots()->multiply(x, length, x, 1, lags, products);
    for (size_t lag = 0; lag < lags; lag++)
        sums->sums[lag] += products[lag];
    sums->records++;
}

/* A unit vector q takes q'Cq of each record's noise with it, spread over the lags as its own autocovariance.
 * C is what is being found, so this is iterated. Without it the lowest frequencies read a fifth too quiet. */
static void restore_removed(double *covariance, size_t samples, const float *rows, size_t count)
{
    _Alignas(64) float x[KA_MAX_RECORD_SAMPLES + KA_NOISE_ROOM];
    size_t length = ka_dot_length(samples), lags = lag_count(samples);
    ka_noise_sums removed[MOST_REMOVED] = {0};
    for (size_t row = 0; row < count; row++) {
        memcpy(x, rows + row * length, length * sizeof *x);
        ka_noise_add(&removed[row], x, samples);
    }
    for (size_t lag = 0; lag < lags; lag++)
        removed[count].sums[lag] = 1 - (double)lag / (double)samples;
    double measured[KA_MAX_NOISE_ORDER + 1];
    memcpy(measured, covariance, lags * sizeof *measured);
    for (int turn = 0; turn < RESTORING_TURNS; turn++) {
        double taken[MOST_REMOVED];
        for (size_t row = 0; row <= count; row++) {
            taken[row] = covariance[0];
            for (size_t lag = 1; lag < lags; lag++)
                taken[row] += 2 * (1 - (double)lag / (double)lags) * covariance[lag] * removed[row].sums[lag];
        }
        memcpy(covariance, measured, lags * sizeof *measured);
        for (size_t row = 0; row <= count; row++)
            for (size_t lag = 0; lag < lags; lag++)
                covariance[lag] += taken[row] * removed[row].sums[lag] / (double)samples;
    }
}

/* Levinson and Durbin's recursion, to the order that Akaike's criterion chooses. */
void ka_noise_fit(ka_noise *noise, const ka_noise_sums *sums, size_t samples, const float *rows, size_t count)
{
    size_t lags = lag_count(samples);
    double total = (double)sums->records * (double)samples, *covariance = noise->covariance;
    *noise = (ka_noise){.a = {1}};
    for (size_t lag = 0; lag < lags; lag++)
        covariance[lag] = sums->sums[lag] / total;
    restore_removed(covariance, samples, rows, count);
    covariance[0] = fmax(covariance[0] * (1 + SMALLEST_SHARE), ROUNDING_VARIANCE);
    double a[KA_MAX_NOISE_ORDER + 1] = {1}, variance = covariance[0], best = total * log(variance);
    noise->variance = variance;
    for (size_t order = 1; order < lags; order++) {
        double reflection = 0;
        for (size_t i = 0; i < order; i++)
            reflection -= a[i] * covariance[order - i] / variance;
        if (!(fabs(reflection) < 1))
            break;
        for (size_t i = 0, j = order; i <= j; i++, j--) {
            double low = a[i], high = a[j];
            a[i] = low + reflection * high;
            a[j] = high + reflection * low;
        }
        variance *= 1 - reflection * reflection;
        double criterion = total * log(variance) + 2 * (double)order;
        if (criterion < best) {
            best = criterion;
            noise->order = order;
            noise->variance = variance;
            memcpy(noise->a, a, (order + 1) * sizeof *a);
        }
    }
}

/* Gohberg and Semencul: the inverse is (A A' - B B') / variance, where A and B are lower triangular Toeplitz
 * matrices whose first columns are (1, a[1], ..., a[order], 0, ...) and (..., 0, a[order], ..., a[1]). */
void ka_noise_solve(const ka_noise *noise, const double *restrict x, size_t samples, double *restrict solved,
                    double *restrict scratch)
{
    memset(solved, 0, samples * sizeof *solved);
    for (int second = 0; second < 2; second++) {
        memset(scratch, 0, samples * sizeof *scratch);
        for (size_t k = (size_t)second; k <= noise->order; k++) {
            size_t shift = second ? samples - k : k;
            double factor = noise->a[k];
            for (size_t i = 0; i < samples - shift; i++)
                scratch[i] += factor * x[i + shift];
        }
        for (size_t k = (size_t)second; k <= noise->order; k++) {
            size_t shift = second ? samples - k : k;
            double factor = (second ? -1 : 1) * noise->a[k] / noise->variance;
            for (size_t i = 0; i < samples - shift; i++)
                solved[i + shift] += factor * scratch[i];
        }
    }
}

double ka_noise_variance(const ka_noise *noise, const float *weights, size_t samples, double *scratch)
{
    double *covariance = scratch, variance = 0;
    for (size_t lag = 0; lag < samples; lag++) {
        double value = lag <= noise->order ? noise->covariance[lag] : 0, overlap = 0;
        for (size_t k = 1; lag > noise->order && k <= noise->order; k++)
            value -= noise->a[k] * covariance[lag - k];
        covariance[lag] = fabs(value) > 1e-30 ? value : 0; /* subnormal numbers are slow */
        for (size_t i = lag; i < samples; i++)
            overlap += (double)weights[i] * weights[i - lag];
        variance += (lag ? 2 : 1) * value * overlap;
    }
    return variance;
}

void ka_noise_spectrum(const ka_noise *noise, const ka_record_form *form, double *density)
{
    for (size_t step = 0; step <= form->samples / 2; step++) {
        density[step] = 0;
        for (int part = 0; part < OVERSAMPLING; part++) {
            double cycles = ((double)step + (part + 0.5) / OVERSAMPLING - 0.5) / form->samples;
            double complex turn = cexp(-2 * M_PI * I * cycles), sum = 0;
            for (size_t k = noise->order + 1; k--;)
                sum = sum * turn + noise->a[k];
            density[step] += 2 * form->period_s * noise->variance / creal(sum * conj(sum)) / OVERSAMPLING;
        }
    }
}

/* The median density around a step. The spectrum is mirrored at both ends. */
static double floor_at(const double *density, size_t last, size_t step)
{
    double around[2 * FLOOR_REACH + 1];
    size_t reach = step < FLOOR_REACH ? step : FLOOR_REACH, count = 0;
    for (size_t i = step - reach; i <= step + reach; i++)
        around[count++] = density[i <= last ? i : 2 * last - i];
    return ka_quantile(around, count, 0.5);
}

size_t ka_noise_lines(const double *density, const ka_record_form *form,
                      ka_noise_line lines[KA_MAX_NOISE_LINES])
{
    size_t last = form->samples / 2, count = 0;
    double step_hz = 1 / ((double)form->samples * form->period_s);
    for (size_t step = LINE_REACH; step + LINE_REACH <= last; step++) {
        bool highest = true;
        for (size_t i = 1; i <= LINE_REACH; i++)
            highest &= density[step] > density[step - i] && density[step] >= density[step + i];
        double under = highest ? floor_at(density, last, step) : INFINITY, power = 0, moment = 0;
        if (!(density[step] > LINE_CONTRAST * under))
            continue;
        for (size_t i = step - LINE_REACH; i <= step + LINE_REACH; i++) {
            power += fmax(density[i] - under, 0);
            moment += fmax(density[i] - under, 0) * (double)i;
        }
        ka_noise_line line = {moment / power * step_hz, sqrt(power * step_hz)};
        size_t at = count;
        for (count += count < KA_MAX_NOISE_LINES; at && lines[at - 1].rms < line.rms; at--)
            if (at < KA_MAX_NOISE_LINES)
                lines[at] = lines[at - 1];
        if (at < KA_MAX_NOISE_LINES)
            lines[at] = line;
    }
    return count;
}

/* Under a sine of frequency f and variance v, two baselines that are t apart differ by 2 v (1 - cos 2 pi f t)
 * in the mean square. */
ka_noise_line ka_noise_mains(const int64_t *times_ns, const float *baselines, size_t count)
{
    double squares[MOST_PAIRS] = {0}, sorted[MOST_PAIRS];
    double gaps_s[MOST_PAIRS] = {0};
    size_t pairs = 0;
    for (size_t i = 1; i < count && pairs < MOST_PAIRS; i++) {
        gaps_s[pairs] = ((double)times_ns[i] - (double)times_ns[i - 1]) * 1e-9;
        sorted[pairs] = squares[pairs] =
            (baselines[i] - baselines[i - 1]) * (baselines[i] - baselines[i - 1]);
        pairs += fabs(gaps_s[pairs]) < MAINS_COHERENCE_S;
    }
    ka_noise_line found = {0};
    if (pairs < LEAST_PAIRS)
        return found;
    double most = MOST_BASELINE_STEP * ka_quantile(sorted, pairs, 0.75), n = (double)pairs;
    double best = MAINS_SIGMAS;
    for (int hertz = 50; hertz <= 60; hertz += 10) {
        double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
        for (size_t i = 0; i < pairs; i++) {
            double apart = 2 - 2 * cos(2 * M_PI * hertz * gaps_s[i]), square = fmin(squares[i], most);
            x += apart, y += square, xx += apart * apart, xy += apart * square, yy += square * square;
        }
        xx -= x * x / n, xy -= x * y / n, yy -= y * y / n;
        /* Evenly spaced records say nothing. */
        double sigmas = xx > n / 2 && yy > 0 ? xy * sqrt(n / (xx * yy)) : 0;
        if (sigmas > best) {
            best = sigmas;
            found = (ka_noise_line){hertz, sqrt(xy / xx)};
        }
    }
    return found;
}
