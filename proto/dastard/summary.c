#include "proto/dastard/summary.h"

#include "proto/base/bytes.h"

#include <math.h>

bool ka_summary_decode(ka_summary *summary, const void *header, size_t header_size, const void *coefficients,
                       size_t coefficients_size, ka_error *error)
{
    if (header_size != KA_SUMMARY_SIZE)
        return ka_fail(error, "a summary of the wrong length: %zu bytes, not %d", header_size,
                       KA_SUMMARY_SIZE);
    if (ka_get_u16(header, 2) != 0)
        return ka_fail(error, "a summary of version %u; only 0 is known", ka_get_u16(header, 2));
    if (coefficients_size % sizeof(double))
        return ka_fail(error, "summary coefficients of the wrong length: %zu bytes, not a multiple of 8",
                       coefficients_size);
    bool filtered = coefficients_size >= 3 * sizeof(double);
    *summary = (ka_summary){.index = ka_get_u16(header, 0),
                            .presamples = ka_get_u32(header, 4),
                            .samples = ka_get_u32(header, 8),
                            .pretrig_mean = ka_get_f32(header, 12),
                            .peak_value = ka_get_f32(header, 16),
                            .pulse_rms = ka_get_f32(header, 20),
                            .pulse_average = ka_get_f32(header, 24),
                            .residual = ka_get_f32(header, 28),
                            .time_ns = ka_get_i64(header, 32),
                            .frame = ka_get_i64(header, 40),
                            .filtered = filtered,
                            .phase = filtered ? ka_get_f64(coefficients, 8) : NAN,
                            .filt_value = filtered ? ka_get_f64(coefficients, 16) : NAN};
    return true;
}

void ka_summary_encode(const ka_summary *summary, unsigned char header[KA_SUMMARY_SIZE])
{
    ka_put_u16(header, 0, summary->index);
    ka_put_u16(header, 2, 0);
    ka_put_u32(header, 4, summary->presamples);
    ka_put_u32(header, 8, summary->samples);
    ka_put_f32(header, 12, summary->pretrig_mean);
    ka_put_f32(header, 16, summary->peak_value);
    ka_put_f32(header, 20, summary->pulse_rms);
    ka_put_f32(header, 24, summary->pulse_average);
    ka_put_f32(header, 28, summary->residual);
    ka_put_i64(header, 32, summary->time_ns);
    ka_put_i64(header, 40, summary->frame);
}
