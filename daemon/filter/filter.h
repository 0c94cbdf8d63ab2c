/* One channel's optimal filter, and what it makes of a record. docs/records.md has the method. */
#ifndef KA_FILTER_FILTER_H
#define KA_FILTER_FILTER_H

#include "calibrate/calibration.h"
#include "filter/noise.h"

/* The rows of a filter, each of ka_dot_length floats. */
enum {
    KA_ROW_HEIGHT,  /* weights that give the average pulse its peak value */
    KA_ROW_ARRIVAL, /* weights that give the height times the delay in samples */
    /* An orthonormal basis of clean pulses, less their means: the average, its changes with the first three
     * powers of the arrival time, and its change with height. */
    KA_ROW_SHAPE,
    KA_ROW_BY_HEIGHT = KA_ROW_SHAPE + 4,
    KA_ROW_AVERAGE, /* the average pulse, above its baseline */
    KA_FILTER_ROWS
};

typedef enum { KA_NOISE_OF_RESIDUALS, KA_NOISE_OF_EMPTY_RECORDS, KA_NOISE_OF_NOISE_RUN } ka_noise_origin;

/* One block of memory with no pointers and no padding, which the checkpoint stores as it is. */
typedef struct {
    ka_record_form form;
    int64_t first_ns, last_ns; /* of the records that it was learned from */
    uint32_t pulse_records, noise_records;
    uint32_t noise_origin; /* a ka_noise_origin */
    uint32_t aimed;        /* the followed line is known, and the weights are those of its pulses */
    ka_noise_line mains;
    ka_noise noise;
    float height_noise;              /* the standard deviation of a height */
    float line_height, line_rms;     /* of the average pulse: its height, and its ka_record_summary's RMS */
    float line_share;                /* of the records with a pulse, those that are like it */
    float residual, residual_spread; /* of those: the median, and the standard deviation over that */
    float norm;                      /* of the average pulse, less its mean */
    float by_height;     /* a pulse that is a times as high has a (a - 1) times this of KA_ROW_BY_HEIGHT */
    float shape_scatter; /* and differs from that by up to a |a - 1| times this, in the residual */
    float spare[3];      /* zeros, up to a whole line of the cache */
    float rows[];
} ka_filter;

/* All zeros but for the form. Returns NULL if memory runs out. Free it with free(). */
ka_filter *ka_filter_new(const ka_record_form *form);
size_t ka_filter_bytes(const ka_record_form *form);

/* A copy of a filter's bytes. Returns NULL if they are no sound filter, or if memory runs out. */
ka_filter *ka_filter_copy(const void *bytes, size_t size);

static inline float *ka_filter_row(const ka_filter *filter, size_t row)
{
    return (float *)filter->rows + row * ka_dot_length(filter->form.samples);
}

typedef enum {
    KA_RECORD_CLEAN,
    KA_RECORD_PILE_UP,
    KA_RECORD_SATURATED,
    KA_RECORD_SLIPPED, /* the flux-locked loop lost a quantum, so the pulse ends on another baseline */
    KA_RECORD_EMPTY,
    KA_RECORD_SHORT,      /* or otherwise not of the filter's form */
    KA_RECORD_UNFILTERED, /* it had to go before there was a filter */
    KA_RECORD_KINDS
} ka_record_kind;

const char *ka_record_kind_name(ka_record_kind kind);

typedef struct {
    ka_record_kind kind;
    ka_pulse pulse;
    float misfit; /* the residual from the shape that is expected at its height */
} ka_filtered;

ka_filtered ka_filter_apply(const ka_filter *filter, const ka_pulse_record *record);

/* The same for samples less their mean, of which it leaves the residuals. The kind is not judged. */
ka_filtered ka_filter_project(const ka_filter *filter, float *x);

/* Whether a record is like those that the average pulse was made of, in height, shape and noise. */
bool ka_filter_expects(const ka_filter *filter, const ka_filtered *filtered);

/* The height of a line's pulses; NaN if the calibration does not reach it. `*per_ev` is its slope. */
double ka_height_of_line(const ka_calibration *calibration, double energy_ev, double *per_ev);

/* The FWHM that noise of this standard deviation in the heights gives a line; NaN as above. */
double ka_predicted_fwhm_ev(const ka_calibration *calibration, double height_noise, double energy_ev);

#endif
