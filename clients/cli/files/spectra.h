/* From a file to the histograms that `kalpha fit` fits, one for each channel. */
#ifndef KA_SPECTRA_H
#define KA_SPECTRA_H

#include "clients/cli/files/input.h"
#include "clients/cli/files/self_calibration.h"
#include "clients/cli/files/state_contrast.h"

enum { KA_MAX_FILE_CHANNELS = 65536, KA_MAX_FILE_BINS = 1 << 26 };

/* One channel of one file, or its part in one state. */
typedef struct {
    const char *path;
    uint32_t channel;
    ka_histogram histogram, wide; /* each owns its counts; a histogram file has no wide ones */
    bool from_events;
    const char *height; /* static: what the energies were made from */
    ka_conditions conditions;
    ka_self_calibration *pulses; /* NULL for energies */
    bool filtered;               /* by our own filter, which `filtering` describes */
    ka_stream_state filtering;
    char *step_label;         /* of that state; else NULL */
    int64_t step_ns, last_ns; /* its start, or 0; the latest event */

    ka_state_contrast *contrast; /* NULL unless several states are taken together unasked */
    uint64_t events, binned;
    double least_ev, greatest_ev;
    bool finer_than[2]; /* whether some energy in range is no multiple of 1 eV, and of 0.1 eV */
} ka_spectrum;

/* All zeros is none. */
typedef struct {
    size_t count;
    ka_spectrum **items; /* file by file, in order of channel */
    ka_block_learner learner;
} ka_spectra;

typedef struct {
    const char *path;
    uint32_t channel;
} ka_noise_file;

typedef struct {
    const ka_input *input;
    const ka_fit_spec *spec;
    const ka_expected *expected;
    const ka_calibration *own_scale; /* the user's, for every channel; or NULL */
    bool by_state;                   /* make a spectrum of each state */
    const ka_noise_file *noise;      /* noise runs, for files of records */
    size_t noise_count;
    atomic_uint_least64_t *bytes_read; /* as in ka_ljh */
} ka_spectra_options;

/* Add a file's channels. What is passed over is told on stderr. Returns false with the error, having added
 * none. */
bool ka_spectra_read(ka_spectra *spectra, const char *path, const ka_spectra_options *options,
                     ka_error *error);

/* Move the channels of `from`, which is then empty, to the end. Returns false if memory runs out. */
bool ka_spectra_move(ka_spectra *spectra, ka_spectra *from, const ka_spectra_options *options,
                     ka_error *error);

/* Complete them, after the last file: the channels of all files are one array. */
void ka_spectra_finish(ka_spectra *spectra);
void ka_spectra_free(ka_spectra *spectra);

#endif
