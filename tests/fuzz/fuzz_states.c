#include "tests/fuzz/fuzz.h"

#include "proto/files/state_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    ka_states states = {0};
    if (!ka_states_add(&states, ka_text_file_new(fuzz_stream(data, size), "states.txt"), &error))
        require_reason(&error);
    for (size_t i = 0; i < states.count; i++) {
        const ka_state *found = ka_states_at(&states, states.items[i].time_ns);
        require(found && found >= &states.items[i] && found->time_ns == states.items[i].time_ns);
    }
    ka_states_free(&states);
    return 0;
}
