#include "tests/fuzz/fuzz.h"

#include "proto/dastard/summary.h"

/* The input is the two frames, joined. Each gets memory of its own, so that a read past its end shows. */
static void decode(const uint8_t *data, size_t size, size_t header_size)
{
    void *header = memcpy(ka_allocate(header_size, 1), data, header_size);
    void *coefficients = memcpy(ka_allocate(size - header_size, 1), data + header_size, size - header_size);
    ka_error error = {0};
    ka_summary summary;
    if (ka_summary_decode(&summary, header, header_size, coefficients, size - header_size, &error)) {
        unsigned char again[KA_SUMMARY_SIZE];
        ka_summary_encode(&summary, again);
        require(header_size == sizeof again && memcmp(again, header, sizeof again) == 0);
        require(summary.filtered || isnan(summary.filt_value));
    } else {
        require_reason(&error);
    }
    free(header);
    free(coefficients);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    decode(data, size, size / 2);
    decode(data, size, size < KA_SUMMARY_SIZE ? size : KA_SUMMARY_SIZE);
    return 0;
}
