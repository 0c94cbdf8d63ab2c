#include "tests/fuzz/fuzz.h"

#include "filter/stream.h"
#include "proto/base/bytes.h"
#include "proto/dastard/record.h"
#include "proto/wire/filter.h"

static void take(void *context, const ka_pulse *pulse)
{
    (void)context;
    require(isfinite(pulse->height) && isfinite(pulse->baseline) && pulse->residual >= 0);
}

static void begin(void *context, int64_t from_ns)
{
    (void)context, (void)from_ns;
}

static const ka_height_sink sink = {take, begin, NULL};

/* Each frame gets memory of its own, so that a read past its end shows. */
static void decode(ka_filter_stream *stream, const uint8_t *data, size_t header_size, size_t samples_size)
{
    void *header = memcpy(ka_allocate(header_size, 1), data, header_size);
    void *samples = memcpy(ka_allocate(samples_size, 1), data + header_size, samples_size);
    ka_error error = {0};
    ka_dastard_record decoded;
    if (ka_dastard_record_decode(&decoded, header, header_size, samples, samples_size, &error)) {
        unsigned char again[KA_RECORD_HEADER_SIZE];
        ka_dastard_record_encode(&decoded, again);
        require(header_size == sizeof again && memcmp(again, header, sizeof again) == 0);
        if (decoded.frame % 64 == 63)
            ka_filter_stream_step(stream, &sink);
        if (decoded.frame % 64 == 62)
            ka_filter_stream_aim(stream, decoded.volts_per_unit);
        ka_filter_stream_add(stream, &decoded.record, &sink);
        ka_filter_stream_learn(stream, &sink);
    } else {
        require_reason(&error);
    }
    free(header);
    free(samples);
}

/* The input is messages one after another, each with its two frames joined. They go on to a filter. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_filter_stream *stream = ka_filter_stream_new(&(ka_stream_options){.lesson_pulses = 30}, NULL);
    decode(stream, data, size / 2, size - size / 2);
    while (size >= KA_RECORD_HEADER_SIZE) {
        size_t stated = ka_get_u32(data, 8) * sizeof(uint16_t), left = size - KA_RECORD_HEADER_SIZE;
        size_t samples_size = stated < left ? stated : left;
        decode(stream, data, KA_RECORD_HEADER_SIZE, samples_size);
        data += KA_RECORD_HEADER_SIZE + samples_size;
        size = left - samples_size;
    }
    ka_filter_stream_end(stream, &sink);
    const ka_filter *filter = ka_filter_stream_filter(stream);
    ka_filter *copy = filter ? ka_filter_copy(filter, ka_filter_bytes(&filter->form)) : NULL;
    require(!filter == !copy); /* whatever is learned can be restored */
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '{');
    ka_filter_write(&text, copy);
    ka_json_close(&text, '}');
    cJSON_Delete(require_json(&text));
    ka_buffer_free(&text);
    free(copy);
    ka_filter_stream_destroy(stream);
    return 0;
}
