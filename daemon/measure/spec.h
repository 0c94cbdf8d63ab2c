/* What a user asks to have measured. */
#ifndef KA_MEASURE_SPEC_H
#define KA_MEASURE_SPEC_H

#include "calibrate/calibration.h"

/* What may be added to a model unasked. */
enum { KA_AUTO_TAIL = 1, KA_AUTO_HIGH_TAIL = 2, KA_AUTO_NEIGHBOURS = 4, KA_AUTO_ALL = 7 };

/* One line, and how to fit it. A plain value; proto/wire/fit_spec.c has a row for each option. */
typedef struct {
    ka_line line;
    double low_ev, high_ev; /* both 0: the line's */
    double bin_width_ev;    /* 0: the line's */
    ka_fit_options options;
    bool high_tail;      /* free in each fit */
    bool auto_model;     /* let the array and the counts choose terms, the slope and a wider range */
    unsigned auto_terms; /* those that they may choose */
} ka_fit_spec;

/* Mn K-alpha by maximum likelihood, on at least 100 counts, with the model that they demand. */
void ka_fit_spec_init(ka_fit_spec *spec);

/* Move to another line. The range, the bins and the held values were the old line's, and are dropped. */
void ka_fit_spec_change_line(ka_fit_spec *spec, const ka_line *line);

/* Whether a broad line may be given a wider range: the user has set neither that nor the bins. */
bool ka_fit_spec_may_widen(const ka_fit_spec *spec);

#endif
