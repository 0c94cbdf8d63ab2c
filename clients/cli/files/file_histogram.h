/* From the histogram in a file to the one that is fitted. */
#ifndef KA_FILE_HISTOGRAM_H
#define KA_FILE_HISTOGRAM_H

#include "measure/spec.h"
#include "proto/base/error.h"

/* Make `*fitted`, which owns its counts, of the bins around the line. `scale` turns the file's units into eV,
 * and is NULL if they are eV. With `tell`, notes say what is passed over. Returns false with the error. */
bool ka_file_histogram_choose(const ka_histogram *whole, const char *name, const ka_fit_spec *spec,
                              const ka_calibration *scale, bool tell, ka_histogram *fitted, ka_error *error);

#endif
