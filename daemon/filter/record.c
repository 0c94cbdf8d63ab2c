#include "filter/record.h"

#include <math.h>

/* A trigger needs a few samples of the rise, and more if it is slow, as it is in long records. */
enum { LEAST_GUARD = 4, GUARD_SHARE = 16 };

/* Noise reaches about 4 standard deviations in a record; the rest allows for slow noise, which the samples
 * before the trigger do not show. Rounding alone gives a noise of 0.3. */
#define EMPTY_SIGMAS 8
#define LEAST_NOISE 0.3F

bool ka_record_form_same(const ka_record_form *a, const ka_record_form *b)
{
    return a->samples == b->samples && a->presamples == b->presamples && a->is_signed == b->is_signed &&
           a->period_s == b->period_s;
}

bool ka_record_form_is_usable(const ka_record_form *form)
{
    return form->samples <= KA_MAX_RECORD_SAMPLES && form->presamples >= KA_LEAST_PRESAMPLES &&
           form->presamples < form->samples && form->samples - form->presamples >= KA_LEAST_POSTSAMPLES &&
           form->period_s > 0 && isfinite(form->period_s);
}

size_t ka_record_quiet_samples(const ka_record_form *form)
{
    size_t before = form->presamples < form->samples ? form->presamples : form->samples;
    size_t guard = before / GUARD_SHARE > LEAST_GUARD ? before / GUARD_SHARE : LEAST_GUARD;
    return before > guard ? before - guard : 1;
}

ka_sample_summary ka_record_widen(const ka_pulse_record *record, float *x)
{
    return ka_dots()->widen(record->samples, record->form.samples, ka_record_quiet_samples(&record->form),
                            record->form.is_signed, x);
}

float ka_record_baseline(const ka_record_form *form, const ka_sample_summary *summary)
{
    return summary->leading_mean + (form->is_signed ? INT16_MIN : 0);
}

static double sum_squares(const float *x, size_t first, size_t end, float level)
{
    enum { WAYS = 8 };
    double sums[WAYS] = {0}, sum = 0;
    for (; first + WAYS <= end; first += WAYS)
        for (size_t i = 0; i < WAYS; i++)
            sums[i] += (x[first + i] - level) * (x[first + i] - level);
    for (size_t i = 0; i < WAYS; i++)
        sum += sums[i] + (first + i < end ? (x[first + i] - level) * (x[first + i] - level) : 0);
    return sum;
}

ka_record_summary ka_record_summarise(const ka_pulse_record *record)
{
    _Alignas(64) float x[KA_MAX_RECORD_SAMPLES];
    const ka_record_form *form = &record->form;
    ka_sample_summary all = ka_record_widen(record, x);
    size_t quiet = ka_record_quiet_samples(form);
    double after = form->samples > form->presamples ? form->samples - form->presamples : 1;
    float level = all.leading_mean - all.mean;
    float up = (float)all.greatest - all.leading_mean, down = (float)all.least - all.leading_mean;
    /* The sums begin before the rise, so that they do not depend on the arrival time. */
    return (ka_record_summary){.baseline = ka_record_baseline(form, &all),
                               .quiet_rms = (float)sqrt(sum_squares(x, 0, quiet, level) / (double)quiet),
                               .pulse_rms = (float)sqrt(sum_squares(x, quiet, form->samples, level) / after),
                               .pulse_average = (float)(-level * (double)form->samples / after),
                               .peak = up >= -down ? up : down};
}

bool ka_record_looks_empty(const ka_record_summary *summary)
{
    return fabsf(summary->peak) < EMPTY_SIGMAS * fmaxf(summary->quiet_rms, LEAST_NOISE);
}
