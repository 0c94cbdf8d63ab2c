/* The average pulse of one line, and how it changes with arrival time and height. */
#ifndef KA_FILTER_SHAPE_H
#define KA_FILTER_SHAPE_H

#include "filter/filter.h"

enum { KA_LEAST_LINE_RECORDS = 24, KA_MOST_LINE_RECORDS = 512 };

#define KA_NO_PULSES "the records hold no pulses; is it a noise run?"

typedef struct {
    const ka_pulse_record *records;
    ka_record_summary *summaries; /* room for each */
    size_t count;
    size_t members[KA_MOST_LINE_RECORDS], member_count; /* the clean records of the line, the latest first */
} ka_line_records;

/* Choose the members, from the line at this pulse RMS or with 0 from the brightest, and fill in all that the
 * filter knows of their shape. `changes` gets three rows, for the powers of the arrival time.
 * Returns NULL, or a static sentence for users. */
const char *ka_learn_shape(ka_filter *filter, ka_line_records *line, float line_rms, float *changes);

#endif
