/* The fit options, as kalphad, `kalpha fit` and the commands share them. */
#ifndef KA_FIT_SPEC_H
#define KA_FIT_SPEC_H

#include "kalpha.h"
#include "proto/base/buffer.h"
#include "proto/base/json.h"

/* A plain value. */
typedef struct {
    ka_line line;
    double low_ev, high_ev; /* both 0: the line's */
    double bin_width_ev;    /* 0: the line's */
    ka_fit_options options;
} ka_fit_spec;

/* Mn K-alpha by maximum likelihood, on at least 100 counts. */
void ka_fit_spec_init(ka_fit_spec *spec);

/* Whether `key` is one of: line, range, bin_width, method, tail, free_scale, sloped_background, hold,
 * min_counts. Here and below, '-' may stand for '_'. */
bool ka_fit_spec_has_key(const char *key);

/* Set one option, from a command or from a flag's text. Returns false, with nothing changed, if it is wrong.
 * A line is a name, "gaussian:EV", or in JSON {"name", "center_ev", "lorentz_fwhm_ev", "area"}. */
bool ka_fit_spec_set(ka_fit_spec *spec, const char *key, const cJSON *value, ka_error *error);
bool ka_fit_spec_set_text(ka_fit_spec *spec, const char *key, const char *text, ka_error *error);

/* The bins that the options ask for, with no counts. The range grows at its top to a whole number of bins.
 * Returns false if there are too few or too many, or if the line lies outside them. */
bool ka_fit_spec_bins(const ka_fit_spec *spec, ka_histogram *bins, ka_error *error);

/* Write the options as members of an open object, in the form that ka_fit_spec_set reads. */
void ka_fit_spec_write(ka_buffer *out, const ka_fit_spec *spec);

/* One line, in the forms above. */
bool ka_line_from_json(ka_line *line, const cJSON *value, ka_error *error);
void ka_line_write(ka_buffer *out, const char *key, const ka_line *line);

/* Whether two lines have the same name and components. */
bool ka_line_same(const ka_line *a, const ka_line *b);

#endif
