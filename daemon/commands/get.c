/* `get`: the latest results. */
#include "channel/results.h"
#include "commands/call.h"

static bool find_followed(const ka_call *call, size_t *index, ka_error *error)
{
    const cJSON *asked = ka_json_get(call->request.json, "line");
    *index = 0;
    if (!asked)
        return true;
    ka_line line;
    bool known = ka_line_from_json(&line, asked, error);
    const char *name = known ? line.name : cJSON_GetStringValue(asked);
    if (name && ka_settings_find_line(ka_engine_settings(call->services->engine), name, index))
        return true;
    if (known)
        ka_fail(error, "%s is not followed; refit takes any line", name);
    return ka_fail_within(error, "line");
}

static bool handle(ka_call *call, ka_error *error)
{
    ka_numbers numbers = {0};
    size_t line;
    bool ok = find_followed(call, &line, error) && ka_call_channels(call, &numbers, error) &&
              ka_call_reserve(call, numbers.count, error);
    if (ok) {
        ka_buffer reply = {0};
        ka_reply_open(&reply, &call->request, true);
        ka_json_open(&reply, "results", '[');
        for (size_t i = 0; i < numbers.count; i++) {
            const ka_channel *channel =
                ka_array_find(ka_engine_array(call->services->engine), numbers.numbers[i]);
            const ka_latest *latest = &channel->latest[line];
            if (ka_array_result_state(ka_engine_array(call->services->engine), channel, line) !=
                KA_RESULT_NONE)
                ka_json_raw(&reply, NULL, latest->json, latest->json_size);
        }
        ka_json_close(&reply, ']');
        ka_engine_write_array(call->services->engine, &reply);
        ka_call_reply(call, &reply);
    }
    ka_numbers_free(&numbers);
    return ok;
}

const ka_command_type ka_get_command = {
    .form = {"get", "channels line", KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
};
