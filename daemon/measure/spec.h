/* What a user asks to have measured. */
#ifndef KA_MEASURE_SPEC_H
#define KA_MEASURE_SPEC_H

#include "calibrate/calibration.h"

/* One line, and how to fit it. A plain value; proto/wire/fit_spec.c has a row for each option. */
typedef struct {
    ka_line line;
    double low_ev, high_ev; /* both 0: the line's */
    double bin_width_ev;    /* 0: the line's */
    ka_fit_options options;
} ka_fit_spec;

/* Mn K-alpha by maximum likelihood, on at least 100 counts. */
void ka_fit_spec_init(ka_fit_spec *spec);

/* Move to another line. The range, the bins and the held values were the old line's, and are dropped. */
void ka_fit_spec_change_line(ka_fit_spec *spec, const ka_line *line);

/* Whether two lines have the same name and components. */
bool ka_line_same(const ka_line *a, const ka_line *b);

/* The lines that the sources are said to give. All zeros is none. */
typedef struct {
    size_t count;
    const ka_line *lines[KA_MAX_EXPECTED];
} ka_expected;

/* How to calibrate pulse heights for a line, which must outlive the options. */
ka_learn_options ka_learn_options_for(const ka_line *line, const ka_expected *expected);

/* Add one channel's vote to the array's. */
void ka_add_vote(ka_element_vote *sum, ka_element_vote vote);

#endif
