/* `history`: stored results and marks. */
#include "commands/call.h"
#include "engine/record.h"

#include <stdlib.h>

enum { DEFAULT_ROWS = 2000 };

static void history_found(void *context, const char *members, size_t size, const ka_error *error)
{
    ka_call *call = context;
    if (error) {
        ka_call_refuse(call, error);
        return;
    }
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    ka_json_raw(&reply, NULL, members, size);
    ka_call_reply(call, &reply);
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    const cJSON *asked = ka_json_get(request->json, "line");
    ka_line line = ka_engine_settings(call->services->engine)->fit.line;
    /* The history may hold a line of the user's that is no longer followed, so any name will do. */
    bool known = !asked || ka_line_from_json(&line, asked, error);
    if (!known && !cJSON_IsString(asked))
        return ka_fail_within(error, "line");
    if (request->limit > KA_MAX_HISTORY_ROWS)
        return ka_fail_as(error, "too_large", "limit: at most %d", KA_MAX_HISTORY_ROWS);
    ka_history_query query = {.all_channels = !request->channels.given,
                              .channels = request->channels.numbers,
                              .channel_count = request->channels.count,
                              .line = known ? line.name : asked->valuestring,
                              .start_ns = request->start_ns,
                              .end_ns = request->end_ns ? request->end_ns : INT64_MAX,
                              .limit = request->limit ? request->limit : DEFAULT_ROWS};
    if (!ka_call_needs_store(call, error) || !ka_call_reserve(call, query.limit / 2, error))
        return false;
    size_t index;
    ka_history_row *present = NULL;
    if (ka_settings_find_line(ka_engine_settings(call->services->engine), query.line, &index))
        query.present = present = ka_engine_unrecorded_rows(call->services->engine, index,
                                                            &query.present_count, &query.present_array);
    bool queued = ka_store_query(call->services->store, &query, history_found, call, error);
    free(present);
    return queued;
}

const ka_command_type ka_history_command = {
    .form = {"history", "channels line start_time end_time limit", KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
