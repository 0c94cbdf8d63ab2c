/* The results of files that are fitted state by state, gathered into a scan. */
#ifndef KA_FILE_SCAN_H
#define KA_FILE_SCAN_H

#include "clients/cli/files/spectra.h"
#include "measure/measurement.h"

/* The members of a reply to `scan`, to be deleted. There is a measurement for each spectrum. */
cJSON *ka_file_scan(const ka_spectra *spectra, const ka_measurement *measurements, const ka_line *line,
                    bool by_label);

#endif
