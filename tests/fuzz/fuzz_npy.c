#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_event_file(data, size, "run_chan3.npy");
    return 0;
}
