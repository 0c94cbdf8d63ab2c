#include "tests/fuzz/fuzz.h"

#include "commands/table.h"

static void apply_settings(const cJSON *command)
{
    ka_error error = {0};
    ka_settings settings;
    ka_settings_init(&settings);
    if (ka_settings_set_all(&settings, command, &error) && ka_settings_check(&settings, &error))
        require_storable(&settings);
    else
        require_reason(&error);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    ka_request request;
    ka_buffer reply = {0};
    if (ka_command_parse(&request, (const char *)data, size, &error)) {
        require(request.point_count <= KA_MAX_POINTS);
        apply_settings(request.json);
        ka_calibration calibration = {0};
        ka_calibration_from_points(&calibration, request.points, request.point_count);
        ka_reply_open(&reply, &request, true);
        ka_json_close(&reply, '}');
    } else {
        require_reason(&error);
        ka_reply_refuse(&reply, &request, &error);
    }
    cJSON_Delete(require_json(&reply));
    ka_buffer_free(&reply);
    ka_request_free(&request);
    return 0;
}
