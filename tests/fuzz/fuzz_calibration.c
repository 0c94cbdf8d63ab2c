#include "tests/fuzz/fuzz.h"

#include "proto/wire/calibration.h"

static void write_whole(ka_buffer *text, const ka_calibration *calibration)
{
    ka_json_open(text, NULL, '{');
    ka_calibration_write(text, calibration);
    ka_json_close(text, '}');
}

static void use(const ka_calibration *calibration)
{
    static const ka_pulse pulses[] = {{1700000000000000000, 5000, 7000, 10, 0.5F},
                                      {1, -3e38F, NAN, NAN, NAN},
                                      {INT64_MAX, 1e-30F, 3e38F, 0, -3e38F}};
    for (size_t i = 0; i < sizeof pulses / sizeof *pulses; i++) {
        double energy_ev = NAN;
        require(ka_calibration_apply(calibration, &pulses[i], &energy_ev) != KA_PULSE_GOOD ||
                isfinite(energy_ev));
    }
    require(!(ka_calibration_slope_error(calibration, 5899) < 0));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    ka_calibration calibration = {0}, again = {0};
    cJSON *json = ka_json_parse((const char *)data, size, &error);
    if (json && ka_calibration_from_json(&calibration, json, &error)) {
        use(&calibration);
        ka_buffer first = {0}, second = {0};
        write_whole(&first, &calibration);
        cJSON *stored = require_json(&first);
        require(ka_calibration_from_json(&again, stored, &error));
        write_whole(&second, &again);
        require(strcmp(first.data, second.data) == 0);
        cJSON_Delete(stored);
        ka_buffer_free(&first);
        ka_buffer_free(&second);
    } else {
        require_reason(&error);
    }
    cJSON_Delete(json);
    return 0;
}
