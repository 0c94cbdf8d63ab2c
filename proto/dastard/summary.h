/* DASTARD's pulse summaries: a header frame and a frame of model coefficients. */
#ifndef KA_SUMMARY_H
#define KA_SUMMARY_H

#include "proto/base/error.h"

#include <stddef.h>
#include <stdint.h>

enum { KA_SUMMARY_SIZE = 48, KA_DASTARD_BASE_PORT = 5500, KA_DASTARD_STATUS = 1, KA_DASTARD_SUMMARIES = 4 };

typedef struct {
    uint16_t index; /* the channel's place in CHANNELNAMES, not its number */
    uint32_t presamples, samples;
    float pretrig_mean, peak_value, pulse_rms, pulse_average, residual;
    int64_t time_ns, frame;
    bool filtered;            /* whether there are projectors; if not, the next two are NaN */
    double phase, filt_value; /* coefficients 1 and 2 */
} ka_summary;

/* Returns false if either frame has a length or version that no summary has. */
bool ka_summary_decode(ka_summary *summary, const void *header, size_t header_size, const void *coefficients,
                       size_t coefficients_size, ka_error *error);

/* Write the first frame. The second is the coefficients as they lie in memory, as doubles. */
void ka_summary_encode(const ka_summary *summary, unsigned char header[KA_SUMMARY_SIZE]);

#endif
