/* From a file to the histograms that `kalpha fit` fits, one for each channel. */
#ifndef KA_SPECTRA_H
#define KA_SPECTRA_H

#include "clients/cli/files/input.h"
#include "measure/measure.h"

enum { KA_MAX_FILE_CHANNELS = 65536, KA_MAX_FILE_BINS = 1 << 26 };

typedef struct {
    uint32_t channel;
    ka_histogram histogram; /* owns its counts */
    const char *height;     /* static: what the energies were made from */
    ka_conditions conditions;
    ka_element_vote vote;
} ka_spectrum;

/* All zeros is none. */
typedef struct {
    size_t count;
    ka_spectrum *items; /* in order of channel */
} ka_spectra;

typedef struct {
    const ka_input *input;
    const ka_fit_spec *spec;
    ka_learn_options learn;
    const char *states; /* the labels of the states to keep, with commas between them; NULL for all */
} ka_spectra_options;

/* `*learner` is made when it is first needed; the caller destroys it. What is passed over is told on stderr.
 * Returns false with the error. Free the spectra whatever it returns. */
bool ka_spectra_read(ka_spectra *spectra, const char *path, const ka_spectra_options *options,
                     ka_learner **learner, ka_error *error);
void ka_spectra_free(ka_spectra *spectra);

#endif
