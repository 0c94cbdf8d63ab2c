/* Reading all the files of `kalpha fit`. Files of records are read on all cores, with a progress bar. */
#ifndef KA_MANY_FILES_H
#define KA_MANY_FILES_H

#include "clients/cli/files/spectra.h"

/* `--noise` takes every file that follows it, as a shell's pattern gives them. Take those out of the
 * arguments, and put them in `noise_paths`, which has room for `*argc`. Returns how many they are. */
size_t ka_take_noise_paths(int *argc, char **argv, char **noise_paths);

/* Read each file as ka_spectra_read does, with the noise run of its channel if there is one. A file that
 * cannot be read is told of, and does not keep the others from being read. Returns the exit status. */
int ka_spectra_read_all(ka_spectra *spectra, char *const *paths, size_t count, char *const *noise_paths,
                        size_t noise_count, const ka_spectra_options *options);

#endif
