#include "filter/filter.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    CACHE_LINE = 64,
    FLAT_TOP = 6,   /* equal samples at a pulse's extreme, which noise would not leave */
    END_SHARE = 16, /* the part of a record that shows its last level */
    FULL_SCALE = UINT16_MAX
};

_Static_assert(sizeof(ka_filter) == 4224, "this layout is stored, and keeps the rows aligned");

/* Gross pile-up is cut here. The calibration cuts finer, by the residuals of the pulses that are left. */
#define PILE_UP_RATIO 1.5F
#define PILE_UP_SPREADS 8.0F
/* Shapes change with height in ways that one row does not hold: by up to this part of the pulse for each
 * part of the height. */
#define SHAPE_FREEDOM 0.25F
/* Noise alone gives a height this many standard deviations from zero once in 10^9 records. */
#define EMPTY_SIGMAS 6.0F
/* A slip leaves a level that is this part of the height or more, and changes by less than this of itself. */
#define LEAST_SLIP 0.05F
#define SLIP_FLATNESS 0.1F
/* A record is like the average within these parts of its height and its residual. */
#define LIKE_HEIGHT 0.05F
#define LIKE_SPREADS 4.0F
#define LEAST_LIKE_RESIDUAL 0.1F
#define FWHM_PER_SIGMA 2.3548200450309493

const char *ka_record_kind_name(ka_record_kind kind)
{
    static const char *const names[KA_RECORD_KINDS] = {"clean", "pile_up", "saturated", "slipped",
                                                       "empty", "short",   "unfiltered"};
    return names[kind];
}

size_t ka_filter_bytes(const ka_record_form *form)
{
    return sizeof(ka_filter) + KA_FILTER_ROWS * ka_dot_length(form->samples) * sizeof(float);
}

ka_filter *ka_filter_new(const ka_record_form *form)
{
    ka_filter *filter = aligned_alloc(CACHE_LINE, ka_filter_bytes(form));
    if (filter) {
        memset(filter, 0, ka_filter_bytes(form));
        filter->form = *form;
    }
    return filter;
}

static bool is_sound(const ka_filter *filter)
{
    double sum = filter->by_height + filter->shape_scatter + filter->residual_spread + filter->mains.rms;
    for (size_t i = 0; i < KA_FILTER_ROWS * ka_dot_length(filter->form.samples); i++)
        sum += filter->rows[i];
    return isfinite(sum) && filter->noise.order <= KA_MAX_NOISE_ORDER &&
           filter->noise.order < filter->form.samples && filter->noise_origin <= KA_NOISE_OF_NOISE_RUN &&
           filter->line_height > 0 && filter->height_noise > 0 && filter->residual > 0 &&
           filter->line_share >= 0 && filter->line_share <= 1;
}

ka_filter *ka_filter_copy(const void *bytes, size_t size)
{
    ka_record_form form;
    if (size < sizeof form)
        return NULL;
    memcpy(&form, bytes, sizeof form);
    ka_filter *filter =
        ka_record_form_is_usable(&form) && size == ka_filter_bytes(&form) ? ka_filter_new(&form) : NULL;
    if (filter && is_sound(memcpy(filter, bytes, size)))
        return filter;
    free(filter);
    return NULL;
}

ka_filtered ka_filter_project(const ka_filter *filter, float *x)
{
    const ka_dot_kernel *dots = ka_dots();
    size_t length = ka_dot_length(filter->form.samples);
    float parts[KA_ROW_AVERAGE], samples = (float)filter->form.samples;
    dots->multiply(x, length, filter->rows, length, KA_ROW_AVERAGE, parts);
    float squares = dots->subtract(x, length, ka_filter_row(filter, KA_ROW_SHAPE),
                                   KA_ROW_AVERAGE - KA_ROW_SHAPE, parts + KA_ROW_SHAPE);
    float size = parts[KA_ROW_SHAPE] / filter->norm;
    float surprise = parts[KA_ROW_BY_HEIGHT] - filter->by_height * size * (size - 1);
    return (ka_filtered){.pulse = {.height = parts[KA_ROW_HEIGHT],
                                   .residual = sqrtf(squares / samples),
                                   .phase = parts[KA_ROW_ARRIVAL]},
                         .misfit = sqrtf((squares + surprise * surprise) / samples)};
}

static float mean_of(const float *x, size_t first, size_t count)
{
    float sum = 0;
    for (size_t i = first; i < first + count; i++)
        sum += x[i];
    return sum / (float)count;
}

/* Why a record does not fit. */
static ka_record_kind diagnose(const ka_filter *filter, const ka_pulse_record *record, float *x)
{
    ka_sample_summary all = ka_record_widen(record, x);
    const float *average = ka_filter_row(filter, KA_ROW_AVERAGE);
    size_t samples = filter->form.samples, end = samples / END_SHARE, flat = 0;
    float level = all.leading_mean - all.mean, up = (float)all.greatest - all.mean;
    float down = (float)all.least - all.mean, extreme = up - level >= level - down ? up : down;
    for (size_t i = 1; i < samples; i++) {
        flat = x[i] == extreme ? flat + 1 : 0;
        if (flat == FLAT_TOP || 2 * fabsf(x[i] - x[i - 1]) > FULL_SCALE)
            return KA_RECORD_SATURATED;
    }
    /* What is left at the end, and twice a little earlier, once a pulse of this size is taken away. */
    float size = fabsf(extreme - level) / filter->line_height, left[3];
    for (size_t i = 0; i < 3; i++) {
        size_t first = samples - (1 + 2 * i) * end;
        left[i] = mean_of(x, first, end) - level - fminf(size, 1) * mean_of(average, first, end);
    }
    /* The tail of an earlier pulse also leaves another level, but it slopes before the trigger. */
    bool slipped = ka_record_summarise(record).quiet_rms < 2 * filter->residual &&
                   fabsf(left[0]) > LEAST_SLIP * filter->line_height &&
                   fmaxf(fabsf(left[1] - left[0]), fabsf(left[2] - left[0])) < SLIP_FLATNESS * fabsf(left[0]);
    return slipped ? KA_RECORD_SLIPPED : KA_RECORD_PILE_UP;
}

ka_filtered ka_filter_apply(const ka_filter *filter, const ka_pulse_record *record)
{
    if (!ka_record_form_same(&filter->form, &record->form))
        return (ka_filtered){.kind = KA_RECORD_SHORT, .pulse.time_ns = record->time_ns};
    _Alignas(CACHE_LINE) float x[KA_MAX_RECORD_SAMPLES];
    ka_sample_summary all = ka_record_widen(record, x);
    ka_filtered filtered = ka_filter_project(filter, x);
    filtered.pulse.time_ns = record->time_ns;
    filtered.pulse.baseline = ka_record_baseline(&record->form, &all);

    float size = filtered.pulse.height / filter->line_height, residual = filtered.pulse.residual;
    float of_noise = filter->residual * fmaxf(PILE_UP_RATIO, 1 + PILE_UP_SPREADS * filter->residual_spread);
    float of_shape = SHAPE_FREEDOM * filter->norm * size * fminf(fabsf(size - 1), 1);
    if (all.least == 0 || all.greatest == FULL_SCALE)
        filtered.kind = KA_RECORD_SATURATED;
    else if (residual * residual > of_noise * of_noise + of_shape * of_shape / (float)filter->form.samples)
        filtered.kind = diagnose(filter, record, x);
    else if (filtered.pulse.height < EMPTY_SIGMAS * filter->height_noise)
        filtered.kind = KA_RECORD_EMPTY;
    /* The calibration has one limit for all heights, so what their shapes explain is taken out. */
    float explained = filter->shape_scatter * size * (size - 1);
    filtered.pulse.residual = fmaxf(sqrtf(fmaxf(residual * residual - explained * explained, 0)),
                                    fminf(residual, filter->residual));
    return filtered;
}

bool ka_filter_expects(const ka_filter *filter, const ka_filtered *filtered)
{
    float ratio = 1 + fmaxf(LIKE_SPREADS * filter->residual_spread, LEAST_LIKE_RESIDUAL);
    return filtered->kind == KA_RECORD_CLEAN &&
           fabsf(filtered->pulse.height / filter->line_height - 1) < LIKE_HEIGHT &&
           filtered->misfit < filter->residual * ratio && filtered->misfit * ratio > filter->residual;
}

double ka_height_of_line(const ka_calibration *calibration, double energy_ev, double *per_ev)
{
    if (calibration->state == KA_CALIBRATION_NONE ||
        isnan(ka_calibration_slope_error(calibration, energy_ev)))
        return *per_ev = NAN;
    const ka_anchor *nearest = calibration->anchors;
    for (const ka_anchor *next = nearest + 1; next < calibration->anchors + calibration->anchor_count; next++)
        if (energy_ev * energy_ev > next[-1].energy_ev * next->energy_ev)
            nearest = next;
    double height = nearest->height * pow(energy_ev / nearest->energy_ev, nearest->power);
    *per_ev = nearest->power * height / energy_ev;
    return height;
}

double ka_predicted_fwhm_ev(const ka_calibration *calibration, double height_noise, double energy_ev)
{
    double per_ev;
    ka_height_of_line(calibration, energy_ev, &per_ev);
    return FWHM_PER_SIGMA * height_noise / per_ev;
}
