#include "tests/fuzz/fuzz.h"

#include "proto/wire/events.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    ka_events_reader reader;
    if (!ka_events_open(&reader, data, size, &error)) {
        require_reason(&error);
        return 0;
    }
    ka_event events[7];
    size_t total = 0;
    for (size_t count; (count = ka_events_read(&reader, events, 7));)
        total += count;
    if (reader.has_sequence)
        require(KA_EVENTS_HEADER_SIZE + total * reader.record_size + reader.cut_bytes == size);
    ka_events_close(&reader);
    return 0;
}
