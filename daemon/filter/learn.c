#include "filter/learn.h"

#include "calibrate/peaks.h"
#include "filter/shape.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    SHAPE_ROWS = KA_ROW_BY_HEIGHT - KA_ROW_SHAPE,
    /* The error of a model of the noise costs a filter about order / (records x samples) of its resolution.
     */
    MOST_NOISE_RECORDS = 160,
    MOST_SURVEYED = 1024
};

/* A record of noise whose RMS is this many times the median holds a stray pulse. */
#define STRAY_RATIO 1.5F
/* Empty records are of the pulses' noise, and not of an earlier bias, if they agree to this part. */
#define SAME_NOISE 0.1F
/* A new filter costs the calibration and the window, so it must be better by this part; or the shape must
 * have changed by this part, and by this more for each part that the line's height differs. */
#define WORTHWHILE_GAIN 0.03
#define SAME_SHAPE 0.01
#define SAME_SHAPE_PER_HEIGHT 0.05
#define SAME_LINE 0.05

static float whole_rms(const ka_pulse_record *record, float *x)
{
    float squares;
    ka_record_widen(record, x);
    ka_dots()->multiply(x, ka_dot_length(record->form.samples), x, 0, 1, &squares);
    return sqrtf(squares / (float)record->form.samples);
}

void ka_noise_of_records(ka_noise_sums *sums, const ka_pulse_record *records, size_t count)
{
    _Alignas(64) float x[KA_MAX_RECORD_SAMPLES + KA_NOISE_ROOM];
    double sizes[MOST_SURVEYED];
    size_t chosen[MOST_SURVEYED], empty = 0;
    for (size_t i = count; i-- && empty < MOST_SURVEYED;) {
        ka_record_summary summary = ka_record_summarise(&records[i]);
        if (ka_record_looks_empty(&summary)) {
            chosen[empty] = i;
            sizes[empty++] = whole_rms(&records[i], x);
        }
    }
    float most = empty ? STRAY_RATIO * ka_quantile(sizes, empty, 0.5) : 0;
    for (size_t i = 0; i < empty; i++)
        if (whole_rms(&records[chosen[i]], x) <= most)
            ka_noise_add(sums, x, records->form.samples);
}

/* The median RMS before the trigger, of the empty records or of the others. Returns how many they are. */
static size_t quiet_rms(const ka_line_records *line, bool of_empty, float *median)
{
    double values[MOST_SURVEYED];
    size_t count = 0;
    for (size_t i = line->count; i-- && count < MOST_SURVEYED;)
        if (ka_record_looks_empty(&line->summaries[i]) == of_empty)
            values[count++] = line->summaries[i].quiet_rms;
    *median = count ? ka_quantile(values, count, 0.5) : 0;
    return count;
}

static bool has_empty_records(const ka_line_records *line)
{
    float of_empty, of_pulses;
    quiet_rms(line, false, &of_pulses);
    return quiet_rms(line, true, &of_empty) >= KA_LEAST_NOISE_RECORDS &&
           fabsf(of_empty - of_pulses) <= SAME_NOISE * of_pulses;
}

/* A residual holds none of the noise that is in its own record's height, so it cannot flatter that. */
static void sum_residuals(const ka_filter *filter, const ka_line_records *line, ka_noise_sums *sums)
{
    _Alignas(64) float x[KA_MAX_RECORD_SAMPLES + KA_NOISE_ROOM];
    for (size_t i = 0; i < line->member_count && i < MOST_NOISE_RECORDS; i++) {
        ka_record_widen(&line->records[line->members[i]], x);
        ka_filter_project(filter, x);
        ka_noise_add(sums, x, filter->form.samples);
    }
    /* The shapes were fitted to these records, and took some of their noise. */
    for (size_t lag = 0; lag <= KA_MAX_NOISE_ORDER; lag++)
        sums->sums[lag] *= (double)line->member_count / (double)(line->member_count - SHAPE_ROWS);
}

static void learn_noise(ka_filter *filter, const ka_filter_lesson *lesson, const ka_line_records *line)
{
    ka_noise_sums sums = {0};
    if (lesson->noise_run) {
        sums = *lesson->noise_run;
        filter->noise_origin = KA_NOISE_OF_NOISE_RUN;
    } else if (has_empty_records(line)) {
        ka_noise_of_records(&sums, lesson->records, lesson->count);
        filter->noise_origin = KA_NOISE_OF_EMPTY_RECORDS;
    } else {
        sum_residuals(filter, line, &sums);
    }
    filter->noise_records = sums.records;
    ka_noise_fit(&filter->noise, &sums, filter->form.samples, ka_filter_row(filter, KA_ROW_SHAPE),
                 filter->noise_origin != KA_NOISE_OF_RESIDUALS ? 0 : SHAPE_ROWS + (filter->by_height > 0));
}

static void find_mains(ka_filter *filter, const ka_line_records *line)
{
    int64_t times_ns[MOST_SURVEYED];
    float baselines[MOST_SURVEYED];
    size_t count = line->count < MOST_SURVEYED ? line->count : MOST_SURVEYED;
    for (size_t i = 0; i < count; i++) {
        times_ns[i] = line->records[i].time_ns;
        baselines[i] = line->summaries[i].baseline;
    }
    filter->mains = ka_noise_mains(times_ns, baselines, count);
}

static double dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* The generalised least-squares amplitude of the average pulse, beside a constant and the changes with
 * arrival time: Gram and Schmidt's process under the inverse covariance, with the pulse last. */
static bool make_weights(ka_filter *filter, const float *changes)
{
    enum { TERMS = SHAPE_ROWS + 1 };
    size_t samples = filter->form.samples, length = ka_dot_length(samples);
    double *terms = calloc((2 * TERMS + 1) * samples, sizeof *terms), norms[TERMS];
    if (!terms)
        return false;
    double *solved = terms + TERMS * samples, *scratch = solved + TERMS * samples;
    for (size_t k = 0; k < TERMS; k++) {
        double *term = terms + k * samples;
        const float *row = k == SHAPE_ROWS ? ka_filter_row(filter, KA_ROW_AVERAGE)
                           : k             ? changes + (k - 1) * length
                                           : NULL;
        for (size_t i = 0; i < samples; i++)
            term[i] = row ? row[i] : 1;
        for (size_t j = 0; j < k; j++) {
            double overlap = norms[j] > 0 ? dot(term, solved + j * samples, samples) / norms[j] : 0;
            for (size_t i = 0; i < samples; i++)
                term[i] -= overlap * terms[j * samples + i];
        }
        ka_noise_solve(&filter->noise, term, samples, solved + k * samples, scratch);
        norms[k] = dot(term, solved + k * samples, samples);
    }
    double norm = norms[SHAPE_ROWS];
    bool made = norm > 1;
    for (size_t i = 0; made && i < samples; i++)
        ka_filter_row(filter, KA_ROW_HEIGHT)[i] =
            (float)(solved[SHAPE_ROWS * samples + i] / norm * filter->line_height);
    filter->height_noise = made ? (float)(filter->line_height / sqrt(norm)) : 0;
    free(terms);
    return made;
}

static void measure_share(ka_filter *filter, const ka_filter_lesson *lesson)
{
    size_t like = 0, pulses = 0;
    for (size_t i = 0; i < lesson->count; i++) {
        ka_filtered filtered = ka_filter_apply(filter, &lesson->records[i]);
        pulses += filtered.kind != KA_RECORD_EMPTY;
        like += ka_filter_expects(filter, &filtered);
    }
    filter->line_share = pulses ? (float)like / (float)pulses : 0;
}

ka_filter *ka_filter_learn(const ka_filter_lesson *lesson, const char **reason)
{
    const ka_record_form *form = &lesson->records->form;
    ka_filter *filter = ka_filter_new(form);
    ka_line_records line = {.records = lesson->records,
                            .count = lesson->count,
                            .summaries = calloc(lesson->count, sizeof *line.summaries)};
    float *changes = calloc((SHAPE_ROWS - 1) * ka_dot_length(form->samples), sizeof *changes);
    *reason = filter && line.summaries && changes ? ka_learn_shape(filter, &line, lesson->line_rms, changes)
                                                  : "out of memory";
    if (!*reason) {
        learn_noise(filter, lesson, &line);
        find_mains(filter, &line);
        if (!make_weights(filter, changes))
            *reason = "the pulses do not stand out of the noise, so no filter can be learned";
    }
    free(changes);
    free(line.summaries);
    if (*reason) {
        free(filter);
        return NULL;
    }
    filter->first_ns = lesson->records->time_ns;
    filter->last_ns = lesson->records[lesson->count - 1].time_ns;
    measure_share(filter, lesson);
    return filter;
}

bool ka_filter_inherit(ka_filter *fresh, const ka_filter *old, const ka_filter_lesson *lesson, bool must)
{
    if (!ka_record_form_same(&fresh->form, &old->form))
        return false;
    _Alignas(64) float x[KA_MAX_RECORD_SAMPLES];
    size_t samples = fresh->form.samples, length = ka_dot_length(samples);
    for (size_t i = 0; i < length; i++)
        x[i] = fresh->norm * ka_filter_row(fresh, KA_ROW_SHAPE)[i];
    ka_filtered seen = ka_filter_project(old, x);
    double *scratch = seen.pulse.height > 0 ? calloc(samples, sizeof *scratch) : NULL;
    if (!scratch)
        return false;
    double noise =
        sqrt(ka_noise_variance(&fresh->noise, ka_filter_row(old, KA_ROW_HEIGHT), samples, scratch));
    free(scratch);
    double moved = fabs(seen.pulse.height / old->line_height - 1.0);
    double change = seen.misfit * sqrt((double)samples) / fresh->norm;
    double gain = noise / seen.pulse.height / (fresh->height_noise / fresh->line_height) - 1;
    /* Another line has other weights, but is no sign that the detector has changed. */
    bool serves =
        change < SAME_SHAPE + SAME_SHAPE_PER_HEIGHT * moved && (gain < WORTHWHILE_GAIN || moved > SAME_LINE);
    if (!(noise > 0) || !(serves || must))
        return false;
    memcpy(fresh->rows, old->rows, KA_ROW_SHAPE * length * sizeof(float));
    fresh->height_noise = (float)noise;
    fresh->line_height = seen.pulse.height;
    fresh->aimed = old->aimed;
    measure_share(fresh, lesson);
    return true;
}
