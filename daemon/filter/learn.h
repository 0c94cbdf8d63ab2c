/* Learning a filter from records, with no help. */
#ifndef KA_FILTER_LEARN_H
#define KA_FILTER_LEARN_H

#include "filter/filter.h"

enum { KA_LEAST_NOISE_RECORDS = 32 };

typedef struct {
    const ka_pulse_record *records; /* in order of arrival, and of one usable form */
    size_t count;
    float line_rms;                 /* the pulse RMS of the line to average; 0 for the brightest */
    const ka_noise_sums *noise_run; /* of records as long, less their means; or NULL */
} ka_filter_lesson;

/* Returns NULL, with a static sentence for users. */
ka_filter *ka_filter_learn(const ka_filter_lesson *lesson, const char **reason);

/* If the `old` filter's weights serve the records of the `fresh` one about as well, or if it `must`, give
 * them to it and return true: its heights then mean what the old ones did. */
bool ka_filter_inherit(ka_filter *fresh, const ka_filter *old, const ka_filter_lesson *lesson, bool must);

/* Sum the noise of those records that hold no pulse. */
void ka_noise_of_records(ka_noise_sums *sums, const ka_pulse_record *records, size_t count);

#endif
