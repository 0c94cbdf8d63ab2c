#include "tests/fuzz/fuzz.h"

#include "proto/files/line_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    ka_line line;
    if (!ka_line_read_from(&line, ka_text_file_new(fuzz_stream(data, size), "own.csv"), &error)) {
        require_reason(&error);
        return 0;
    }
    require(line.component_count >= 1 && line.component_count <= KA_MAX_COMPONENTS);
    require(isfinite(line.high_ev - line.low_ev) && line.low_ev < line.high_ev && line.bin_width_ev > 0);
    require(line.peak_ev >= line.low_ev && line.peak_ev <= line.high_ev);
    return 0;
}
