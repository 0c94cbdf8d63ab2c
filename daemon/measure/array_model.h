/* One pixel has too few photons to tell its tails, its neighbouring lines or its curvature. An array has
 * enough, because its pixels share a source and mostly a design. */
#ifndef KA_MEASURE_ARRAY_MODEL_H
#define KA_MEASURE_ARRAY_MODEL_H

#include "measure/setup.h"

/* Whether a channel's counts can serve. */
bool ka_model_channel_of(const ka_fit_setup *setup, const ka_conditions *conditions, const double *counts,
                         ka_model_channel *channel);

/* Learn from the sum of the channels' likelihoods. A term that setup->array has already is kept on half of
 * the evidence that a new one needs, so that the choice does not flicker. */
void ka_array_model_learn(const ka_fit_setup *setup, ka_fitter *fitter, const ka_model_channel *channels,
                          size_t count, ka_array_model *learned);

/* Whether the two have the same designs and terms; and whether they give the very same results. */
bool ka_array_model_same_choice(const ka_array_model *a, const ka_array_model *b);
bool ka_array_model_same(const ka_array_model *a, const ka_array_model *b);

/* Say what it has, such as "a low tail of 20%, 15 eV long; CrKBeta". */
void ka_array_model_describe(const ka_array_model *model, char *text, size_t size);

#endif
