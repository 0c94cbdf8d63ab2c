#include "proto/dastard/record.h"

#include "proto/base/bytes.h"

#include <math.h>

enum { TYPE_I16 = 2, TYPE_U16 = 3 };

bool ka_dastard_record_decode(ka_dastard_record *decoded, const void *header, size_t header_size,
                              const void *samples, size_t samples_size, ka_error *error)
{
    const unsigned char *bytes = header;
    if (header_size != KA_RECORD_HEADER_SIZE)
        return ka_fail(error, "a record header of the wrong length: %zu bytes, not %d", header_size,
                       KA_RECORD_HEADER_SIZE);
    if (bytes[2] != 0)
        return ka_fail(error, "a record header of version %u; only 0 is known", bytes[2]);
    if (bytes[3] != TYPE_I16 && bytes[3] != TYPE_U16)
        return ka_fail(error, "a record of sample type %u; known are 2 (i16) and 3 (u16)", bytes[3]);
    ka_record_form form = {.samples = ka_get_u32(header, 8),
                           .presamples = ka_get_u32(header, 4),
                           .is_signed = bytes[3] == TYPE_I16,
                           .period_s = ka_get_f32(header, 12)};
    if (samples_size != (uint64_t)form.samples * sizeof(uint16_t))
        return ka_fail(error, "a record of the wrong length: %zu bytes, where its header says %u samples",
                       samples_size, form.samples);
    if (form.samples == 0 || form.samples > KA_MAX_RECORD_SAMPLES)
        return ka_fail(error, "a record with a length of %u samples; the limits are 1 and %d", form.samples,
                       KA_MAX_RECORD_SAMPLES);
    if (form.presamples > form.samples)
        return ka_fail(error, "a record header with %u presamples in %u samples", form.presamples,
                       form.samples);
    if (!(form.period_s > 0 && isfinite(form.period_s)))
        return ka_fail(error, "a record header with a sample period of %g s", form.period_s);
    *decoded = (ka_dastard_record){.index = ka_get_u16(header, 0),
                                   .volts_per_unit = ka_get_f32(header, 16),
                                   .frame = ka_get_u64(header, 28),
                                   .record = {ka_get_i64(header, 20), form, samples}};
    return true;
}

void ka_dastard_record_encode(const ka_dastard_record *record, unsigned char header[KA_RECORD_HEADER_SIZE])
{
    const ka_record_form *form = &record->record.form;
    ka_put_u16(header, 0, record->index);
    header[2] = 0;
    header[3] = form->is_signed ? TYPE_I16 : TYPE_U16;
    ka_put_u32(header, 4, form->presamples);
    ka_put_u32(header, 8, form->samples);
    ka_put_f32(header, 12, form->period_s);
    ka_put_f32(header, 16, record->volts_per_unit);
    ka_put_i64(header, 20, record->record.time_ns);
    ka_put_u64(header, 28, record->frame);
}
