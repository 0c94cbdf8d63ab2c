#include "filter/shape.h"

#include "calibrate/peaks.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    POWERS = KA_ROW_BY_HEIGHT - KA_ROW_SHAPE, /* of the arrival time, from 0 */
    MEDIAN_RECORDS = 9,
    FITTING_TURNS = 3,
    LEAST_OTHER_RECORDS = 5
};

/* A line's records lie within this part of one pulse RMS; a poor detector gets up to the widest. */
#define NARROWEST_LINE 0.01F
#define WIDEST_LINE 0.09F
/* A clean record's residual is within so many standard deviations of the median, or within this part. */
#define CLEAN_SIGMAS 5.0F
#define CLEAN_MARGIN 0.1F
/* Until the arrival time is modelled it dominates the residuals, and the latest and earliest must stay. */
#define ROUGHLY_CLEAN_RATIO 8.0F
#define SIGMAS_PER_HALF_QUARTILE 1.4826F
/* The average must peak this many times above the residuals, or it is an average of noise. */
#define LEAST_CONTRAST 4.0F
#define LEAST_RESIDUAL 0.25F /* a little under that of rounding */
/* The change with height is learned from pulses this far from the line, as parts of its height. */
#define NEAREST_OTHER 0.03F
#define FURTHEST_OTHER 0.6F
/* Those that change by more than this part of the pulse for each part of the height may be pile-up. They are
 * believed only if they are so alike that one row leaves no more than this part. */
#define USUAL_SHAPE_CHANGE 0.4
#define MOST_LEFT 0.2
/* What that row leaves of a clean pulse is up to this many times the median. */
#define SCATTER_MEDIANS 3.0F

#define NO_LINE "too few clean pulses are of one height to learn a filter from"

static float product(const float *a, const float *b, size_t length)
{
    float value;
    ka_dots()->multiply(a, length, b, 0, 1, &value);
    return value;
}

static void add_scaled(float *sum, const float *x, float factor, size_t length)
{
    ka_dots()->subtract(sum, length, x, 1, &(float){-factor});
}

/* Make x a unit vector at right angles to some orthonormal rows, or zero if they hold all of it. Returns the
 * length that it had beside them. */
static float orthonormalise(float *x, const float *rows, size_t count, size_t length)
{
    float whole = product(x, x, length), left = whole, parts[KA_FILTER_ROWS];
    for (int turn = 0; count && turn < 2; turn++) {
        ka_dots()->multiply(x, length, rows, length, count, parts);
        left = ka_dots()->subtract(x, length, rows, count, parts);
    }
    float norm = left > 1e-10F * whole ? sqrtf(left) : 0;
    for (size_t i = 0; i < length; i++)
        x[i] = norm > 0 ? x[i] / norm : 0;
    return norm;
}

/* The pulse RMS, with the pulse's sign; 0 for an empty record. */
static float size_of(const ka_record_summary *summary)
{
    return ka_record_looks_empty(summary) ? 0 : copysignf(summary->pulse_rms, summary->peak);
}

static int by_size(const void *a, const void *b)
{
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

/* The middle of the fullest band of sorted sizes. Larger pulses weigh more, since crosstalk is small. */
static float brightest(const float *sizes, size_t count, float reach)
{
    float best = 0, middle = 0;
    for (size_t first = 0, end = 0; first < count; first++) {
        while (end < count && sizes[end] <= sizes[first] + 2 * reach * fabsf(sizes[first]))
            end++;
        float weight = (float)(end - first) * sqrtf(fabsf(sizes[first]));
        if (end - first >= KA_LEAST_LINE_RECORDS && weight > best) {
            best = weight;
            middle = sizes[(first + end) / 2];
        }
    }
    return middle;
}

static const char *choose_members(ka_line_records *line, float line_rms)
{
    float *sizes = calloc(line->count, sizeof *sizes);
    if (!sizes)
        return "out of memory";
    size_t pulses = 0;
    for (size_t i = 0; i < line->count; i++) {
        line->summaries[i] = ka_record_summarise(&line->records[i]);
        sizes[pulses] = size_of(&line->summaries[i]);
        pulses += sizes[pulses] != 0;
    }
    qsort(sizes, pulses, sizeof *sizes, by_size);
    float wanted = pulses ? copysignf(line_rms, sizes[pulses / 2]) : 0;
    /* Half as many again as are needed, since some will prove unclean. */
    for (int widening = 1; (float)widening * NARROWEST_LINE < WIDEST_LINE &&
                           2 * line->member_count < (size_t)3 * KA_LEAST_LINE_RECORDS;
         widening *= 2) {
        float reach = (float)widening * NARROWEST_LINE;
        float middle = line_rms > 0 ? wanted : brightest(sizes, pulses, reach);
        line->member_count = 0;
        for (size_t i = line->count; i-- && line->member_count < KA_MOST_LINE_RECORDS;)
            if (fabsf(size_of(&line->summaries[i]) - middle) < reach * fabsf(middle))
                line->members[line->member_count++] = i;
    }
    free(sizes);
    return line->member_count >= KA_LEAST_LINE_RECORDS ? NULL
           : 2 * pulses < line->count                  ? KA_NO_PULSES
                                                       : NO_LINE;
}

static void centre(float *x, size_t samples)
{
    double sum = 0;
    for (size_t i = 0; i < samples; i++)
        sum += x[i];
    for (size_t i = 0; i < samples; i++)
        x[i] -= (float)(sum / (double)samples);
}

/* Set the basis to a pulse and its derivative, and the weights for the arrival time. */
static void take_average(ka_filter *filter, const float *pulse)
{
    size_t samples = filter->form.samples, length = ka_dot_length(samples);
    size_t quiet = ka_record_quiet_samples(&filter->form);
    float *average = ka_filter_row(filter, KA_ROW_AVERAGE), *shape = ka_filter_row(filter, KA_ROW_SHAPE);
    float *arrival = ka_filter_row(filter, KA_ROW_ARRIVAL), level = 0;
    for (size_t i = 0; i < quiet; i++)
        level += pulse[i] / (float)quiet;
    filter->line_height = 0;
    for (size_t i = 0; i < samples; i++) {
        shape[i] = average[i] = pulse[i] - level;
        arrival[i] = i && i + 1 < samples ? (pulse[i - 1] - pulse[i + 1]) / 2 : 0;
        filter->line_height = fmaxf(filter->line_height, fabsf(average[i]));
    }
    centre(shape, samples);
    centre(arrival, samples);
    filter->norm = orthonormalise(shape, NULL, 0, length);
    float steepness = orthonormalise(arrival, shape, 1, length);
    memcpy(shape + length, arrival, length * sizeof *shape);
    for (size_t i = 0; steepness > 0 && i < samples; i++)
        arrival[i] *= filter->line_height / steepness;
}

/* A first shape that pile-up cannot bend: the median of a few members, sample by sample. */
static bool take_median(ka_filter *filter, const ka_line_records *line, float *x)
{
    size_t length = ka_dot_length(filter->form.samples);
    float *few = calloc(MEDIAN_RECORDS * length, sizeof *few);
    if (!few)
        return false;
    for (size_t k = 0; k < MEDIAN_RECORDS; k++)
        ka_record_widen(&line->records[line->members[k * line->member_count / MEDIAN_RECORDS]],
                        few + k * length);
    for (size_t i = 0; i < length; i++) {
        double values[MEDIAN_RECORDS];
        for (size_t k = 0; k < MEDIAN_RECORDS; k++)
            values[k] = few[k * length + i];
        x[i] = ka_quantile(values, MEDIAN_RECORDS, 0.5);
    }
    free(few);
    take_average(filter, x);
    return true;
}

/* Drop the members that the basis does not fit, and give the others' arrival times. */
static void keep_clean(ka_filter *filter, ka_line_records *line, bool roughly, float *arrivals, float *x)
{
    double residuals[KA_MOST_LINE_RECORDS], sorted[KA_MOST_LINE_RECORDS];
    size_t count = line->member_count;
    for (size_t i = 0; i < count; i++) {
        ka_record_widen(&line->records[line->members[i]], x);
        ka_pulse pulse = ka_filter_project(filter, x).pulse;
        sorted[i] = residuals[i] = pulse.residual;
        arrivals[i] = pulse.phase / line->summaries[line->members[i]].pulse_rms;
    }
    float median = fmaxf(ka_quantile(sorted, count, 0.5), LEAST_RESIDUAL);
    float spread = SIGMAS_PER_HALF_QUARTILE *
                   fmaxf(1 - fmaxf(ka_quantile(sorted, count, 0.25), LEAST_RESIDUAL) / median, 0);
    float most = median * (roughly ? ROUGHLY_CLEAN_RATIO : 1 + fmaxf(CLEAN_SIGMAS * spread, CLEAN_MARGIN));
    line->member_count = 0;
    for (size_t i = 0; i < count; i++) {
        line->members[line->member_count] = line->members[i];
        arrivals[line->member_count] = arrivals[i];
        line->member_count += residuals[i] <= most;
    }
    /* The basis was fitted to these records. It takes from their residuals what it adds to those of others.
     */
    filter->residual = median * sqrtf((float)(count + POWERS) / (float)(count - POWERS));
    filter->residual_spread = spread;
}

/* Fit each sample of the members as a cubic in their arrival times. They are scaled to one pulse RMS, which
 * does not depend on the arrival time, so neither will the height. */
static void fit_arrivals(ka_filter *filter, const ka_line_records *line, const float *arrivals,
                         float *changes, float *x)
{
    _Alignas(64) float pulse[KA_MAX_RECORD_SAMPLES];
    float powers[POWERS * KA_MOST_LINE_RECORDS] = {0};
    size_t count = line->member_count, length = ka_dot_length(filter->form.samples);
    filter->line_rms = 0;
    for (size_t i = 0; i < count; i++)
        filter->line_rms += line->summaries[line->members[i]].pulse_rms / (float)count;
    for (size_t k = 0; k < POWERS; k++) {
        float *power = powers + k * KA_MOST_LINE_RECORDS;
        for (size_t i = 0; i < count; i++)
            power[i] = k ? powers[(k - 1) * KA_MOST_LINE_RECORDS + i] * arrivals[i] : 1;
        orthonormalise(power, powers, k, KA_MOST_LINE_RECORDS);
    }
    memset(pulse, 0, length * sizeof *pulse);
    memset(changes, 0, (POWERS - 1) * length * sizeof *changes);
    for (size_t i = 0; i < count; i++) {
        ka_record_widen(&line->records[line->members[i]], x);
        float scale = filter->line_rms / line->summaries[line->members[i]].pulse_rms / sqrtf((float)count);
        for (size_t k = 0; k < POWERS; k++)
            add_scaled(k ? changes + (k - 1) * length : pulse, x,
                       scale * powers[k * KA_MOST_LINE_RECORDS + i], length);
    }
    take_average(filter, pulse);
    float *basis = ka_filter_row(filter, KA_ROW_SHAPE);
    memcpy(basis + length, changes, (POWERS - 1) * length * sizeof *changes);
    for (size_t k = 1; k < POWERS; k++) {
        centre(basis + k * length, filter->form.samples);
        orthonormalise(basis + k * length, basis, k, length);
    }
}

/* Leave a record's residuals in x. Returns a (a - 1), if it is a times the average and of use; else 0.
 * `*change` is what they have beyond the noise, as a part of the average for each unit of that. */
static float leverage_of(const ka_filter *filter, const ka_pulse_record *record, float *x, double *change)
{
    ka_record_widen(record, x);
    float size =
        product(x, ka_filter_row(filter, KA_ROW_SHAPE), ka_dot_length(filter->form.samples)) / filter->norm;
    if (!(fabsf(size - 1) > NEAREST_OTHER && fabsf(size - 1) < FURTHEST_OTHER))
        return 0;
    float leverage = size * (size - 1), residual = ka_filter_project(filter, x).pulse.residual;
    float excess = sqrtf(fmaxf(residual * residual - filter->residual * filter->residual, 0));
    *change = excess * sqrtf((float)filter->form.samples) / filter->norm / fabsf(leverage);
    return leverage;
}

/* This row only keeps the residuals of other lines small; a height that ignored it would be much noisier.
 * Returns the part of their change that it leaves, of the records that differ by less than `most_change`. */
static double fit_heights(ka_filter *filter, const ka_line_records *line, double most_change, float *x)
{
    _Alignas(64) float sum[KA_MAX_RECORD_SAMPLES];
    double changes[KA_MOST_LINE_RECORDS], change = 0;
    size_t others[KA_MOST_LINE_RECORDS], count = 0, length = ka_dot_length(filter->form.samples);
    float *row = memset(ka_filter_row(filter, KA_ROW_BY_HEIGHT), 0, length * sizeof *row), total = 0;
    filter->by_height = filter->shape_scatter = 0;
    for (size_t i = line->count; i-- && count < KA_MOST_LINE_RECORDS;) {
        others[count] = i;
        changes[count] = INFINITY;
        count +=
            leverage_of(filter, &line->records[i], x, &changes[count]) != 0 && changes[count] < most_change;
    }
    if (count < LEAST_OTHER_RECORDS)
        return 0;
    double usual = ka_quantile(changes, count, 0.25);
    memset(sum, 0, length * sizeof *sum);
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        float leverage = leverage_of(filter, &line->records[others[i]], x, &change);
        if (change <= 2 * usual) {
            add_scaled(sum, x, copysignf(1, leverage), length);
            total += fabsf(leverage);
            others[used++] = others[i];
        }
    }
    centre(sum, filter->form.samples);
    filter->by_height = orthonormalise(sum, ka_filter_row(filter, KA_ROW_SHAPE), POWERS, length) / total;
    memcpy(row, sum, length * sizeof *sum);
    for (size_t i = 0; i < used; i++)
        leverage_of(filter, &line->records[others[i]], x, &changes[i]);
    double left = ka_quantile(changes, used, 0.5);
    filter->shape_scatter = SCATTER_MEDIANS * left * filter->norm / sqrtf((float)filter->form.samples);
    return 2 * usual > USUAL_SHAPE_CHANGE ? left / usual : 0;
}

const char *ka_learn_shape(ka_filter *filter, ka_line_records *line, float line_rms, float *changes)
{
    _Alignas(64) float x[KA_MAX_RECORD_SAMPLES];
    float arrivals[KA_MOST_LINE_RECORDS];
    const char *problem = choose_members(line, line_rms);
    if (problem || !take_median(filter, line, x))
        return problem ? problem : "out of memory";
    /* Each turn judges them all again, since a rough basis also fails some that are clean. */
    size_t all[KA_MOST_LINE_RECORDS], all_count = line->member_count;
    memcpy(all, line->members, sizeof all);
    for (int turn = 0; turn < FITTING_TURNS; turn++) {
        memcpy(line->members, all, sizeof all);
        line->member_count = all_count;
        keep_clean(filter, line, turn == 0, arrivals, x);
        if (line->member_count < KA_LEAST_LINE_RECORDS || !(filter->norm > 0))
            return NO_LINE;
        fit_arrivals(filter, line, arrivals, changes, x);
    }
    if (!(filter->line_height > LEAST_CONTRAST * filter->residual))
        return KA_NO_PULSES;
    filter->pulse_records = (uint32_t)line->member_count;
    if (fit_heights(filter, line, INFINITY, x) > MOST_LEFT)
        fit_heights(filter, line, USUAL_SHAPE_CHANGE, x);
    return NULL;
}
