/* The fit options, as kalphad, `kalpha fit` and the commands share them. */
#ifndef KA_WIRE_FIT_SPEC_H
#define KA_WIRE_FIT_SPEC_H

#include "proto/wire/line.h"
#include "proto/wire/setting.h"

/* A row for each option in a ka_fit_spec. */
extern const ka_setting ka_fit_option_table[];

/* Set each member of an object that is a fit option; the line first, since it brings its own range and bins.
 * Returns false, with the key and the reason, if one is wrong; `spec` is then of no further use. */
bool ka_fit_spec_set_all(ka_fit_spec *spec, const cJSON *object, ka_error *error);

/* The bins that the options ask for, with no counts. The range grows at its top to a whole number of bins.
 * Returns false if there are too few or too many, or if the line lies outside them. */
bool ka_fit_spec_bins(const ka_fit_spec *spec, ka_histogram *bins, ka_error *error);

/* Whether this is the name of a term, such as "tail", that the fit may choose by itself. */
bool ka_fit_spec_may_choose(const ka_fit_spec *spec, const char *term);

#endif
