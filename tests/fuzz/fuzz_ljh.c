#include "tests/fuzz/fuzz.h"

#include "proto/files/event_file.h"

/* As `kalpha replay --dastard` reads it. */
static void read_whole_records(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    const ka_event_file_options options = {.whole_records = true};
    ka_event_file *file = ka_event_file_new(fuzz_stream(data, size), "run.ljh", &options, &error);
    ka_file_event next;
    ka_read_status status = KA_READ_FAILED;
    while (file && (status = ka_event_file_next(file, &next, &error)) == KA_READ_OK) {
        const ka_record_form *form = &next.record.form;
        require(form->samples >= 1 && form->samples <= KA_MAX_RECORD_SAMPLES);
        require(form->presamples <= form->samples && form->period_s > 0 && next.record.time_ns > 0);
        require(isfinite(next.pulse_rms) && isfinite(next.event.baseline));
    }
    if (status == KA_READ_FAILED)
        require_reason(&error);
    ka_event_file_destroy(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_event_file(data, size, "run_chan3.ljh");
    read_whole_records(data, size);
    return 0;
}
