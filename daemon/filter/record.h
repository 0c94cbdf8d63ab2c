/* One triggered record: a stretch of a channel's samples, with a pulse after the first few. */
#ifndef KA_FILTER_RECORD_H
#define KA_FILTER_RECORD_H

#include "dots.h"

enum { KA_MAX_RECORD_SAMPLES = 16384, KA_LEAST_PRESAMPLES = 8, KA_LEAST_POSTSAMPLES = 24 };

/* What the records of one filter have in common. */
typedef struct {
    uint32_t samples, presamples;
    uint32_t is_signed; /* i16, not u16 */
    float period_s;
} ka_record_form;

typedef struct {
    int64_t time_ns;
    ka_record_form form;
    const void *samples; /* at any alignment */
} ka_pulse_record;

bool ka_record_form_same(const ka_record_form *a, const ka_record_form *b);

/* Whether such records can be filtered. */
bool ka_record_form_is_usable(const ka_record_form *form);

/* How many samples come safely before the pulse, which may begin a little before its trigger. */
size_t ka_record_quiet_samples(const ka_record_form *form);

/* Write the samples less their mean, padded to ka_dot_length. The leading mean is of the quiet samples. */
ka_sample_summary ka_record_widen(const ka_pulse_record *record, float *x);

/* The mean of the quiet samples, as the samples' own type counts. */
float ka_record_baseline(const ka_record_form *form, const ka_sample_summary *summary);

/* What can be said of a record without a filter. The last three are measured from the baseline. */
typedef struct {
    float baseline, quiet_rms;
    float pulse_rms, pulse_average;
    float peak; /* the furthest sample, with its sign */
} ka_record_summary;

/* For records of 1 to KA_MAX_RECORD_SAMPLES samples. */
ka_record_summary ka_record_summarise(const ka_pulse_record *record);

/* Whether nothing stands out of the noise. */
bool ka_record_looks_empty(const ka_record_summary *summary);

#endif
