#include "clients/cli/connection/query.h"
#include "clients/cli/files/calibration_file.h"
#include "proto/base/text.h"
#include "proto/wire/calibration.h"

#include <string.h>

static const ka_column columns[] = {{"channel", "channel", 0, false},
                                    {"state", "state", KA_AS_TEXT, false},
                                    {"height", "height", KA_AS_TEXT, false},
                                    {"gain", "gain", 4, true},
                                    {"power", "power", 3, true},
                                    {"slope_error", "slope error", KA_AS_BRIEF, true},
                                    {"drift_ev", "drift/eV", 2, true},
                                    {"cut_fraction", "cut", KA_AS_PERCENT, true},
                                    {"pulses", "pulses", 0, true},
                                    {"steps", "steps", 0, true},
                                    {"found", "lines", KA_AS_TEXT, true},
                                    {"reason", "reason", KA_AS_TEXT, true},
                                    {NULL, NULL, 0, false}};

typedef struct {
    ka_query query;
    const char *export_path, *load_path;
} calibrate_query;

static bool put_point(const ka_flag *flag, const char *text, ka_error *error)
{
    char height[64];
    const char *equals = strchr(text, '=');
    snprintf(height, sizeof height, "%.*s", equals ? (int)(equals - text) : 0, text);
    const ka_line *line = equals ? ka_line_find(equals + 1) : NULL;
    double point[2] = {0, line ? line->peak_ev : 0};
    if (!equals || !ka_text_to_double(height, &point[0]) ||
        !(line || ka_text_to_double(equals + 1, &point[1])))
        return ka_fail(error, "\"%.60s\" is not HEIGHT=EV, such as 5087=5898.8 or 5087=MnKAlpha", text);
    cJSON *points = cJSON_GetObjectItemCaseSensitive(flag->target, "points");
    cJSON_AddItemToArray(points ? points : cJSON_AddArrayToObject(flag->target, "points"),
                         cJSON_CreateDoubleArray(point, 2));
    return true;
}

/* Move the next calibrations into a request for each daemon. Each passes over those outside its share. */
static cJSON *next_batch(cJSON *calibrations)
{
    cJSON *request = ka_request_new("calibrate"), *batch = cJSON_AddArrayToObject(request, "calibrations");
    for (size_t size = 0; calibrations->child && size < KA_MAX_REQUEST_SIZE / 2;) {
        char *text = cJSON_PrintUnformatted(calibrations->child);
        size += text ? strlen(text) : 0;
        cJSON_free(text);
        cJSON_AddItemToArray(batch, cJSON_DetachItemFromArray(calibrations, 0));
    }
    return request;
}

static cJSON *load(const ka_query *query, ka_link *link, ka_error *error)
{
    const char *path = ((const calibrate_query *)query)->load_path;
    cJSON *calibrations = ka_calibrations_read(path, &query->channels, error);
    cJSON *all = calibrations ? cJSON_CreateArray() : NULL;
    while (all && calibrations->child) {
        cJSON *request = next_batch(calibrations), *replies = ka_link_ask(link, request, NULL, error);
        while (replies && replies->child)
            cJSON_AddItemToArray(all, cJSON_DetachItemFromArray(replies, 0));
        if (!replies) {
            if (all->child)
                ka_fail_within(error, "only the first part of %.200s is loaded", path);
            cJSON_Delete(all);
            all = NULL;
        }
        cJSON_Delete(replies);
        cJSON_Delete(request);
    }
    cJSON_Delete(calibrations);
    return all;
}

static void name_lines(cJSON *calibration)
{
    ka_buffer names = {0};
    const cJSON *lines = ka_json_get(calibration, "lines");
    for (const cJSON *line = lines ? lines->child : NULL; line; line = line->next) {
        const char *name = ka_json_get_string(line, "name");
        if (name && *name)
            ka_buffer_printf(&names, "%s%s", names.size ? " " : "", name);
    }
    if (names.size)
        cJSON_AddStringToObject(calibration, "found", names.data);
    ka_buffer_free(&names);
}

static int print(const ka_query *query, cJSON *replies)
{
    const char *path = ((const calibrate_query *)query)->export_path;
    cJSON *calibrations = ka_replies_merge(replies, "calibrations", "channel");
    int status = KA_EXIT_OK;
    ka_error error;
    size_t written;
    if (path && ka_calibrations_write(path, calibrations, &written, &error)) {
        ka_note("wrote the calibrations of %zu of %d channels to %s", written,
                cJSON_GetArraySize(calibrations), path);
    } else if (path) {
        status = ka_failure("%s", error.message);
    } else if (calibrations->child || query->format == KA_JSON) {
        for (cJSON *one = calibrations->child; one && query->format == KA_TABLE; one = one->next)
            name_lines(one);
        ka_print_rows(query->format, calibrations, columns);
    } else {
        ka_note("no channel sends pulse heights");
    }
    cJSON_Delete(calibrations);
    return status;
}

static int run(int argc, char **argv)
{
    calibrate_query calibrate = {.query = ka_query_new("calibrate")};
    ka_query *query = &calibrate.query;
    query->slow = true;
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query->channels),
        KA_FLAG("relearn", NULL, ka_put_switch, query->request, "forget the calibration, and learn it again"),
        KA_FLAG("point", "HEIGHT=EV", put_point, query->request, "a point of your own scale; repeatable"),
        KA_FLAG("export", "FILE", ka_read_text, &calibrate.export_path, "save the calibrations"),
        KA_FLAG("load", "FILE", ka_read_text, &calibrate.load_path, "load saved calibrations"),
        KA_JSON_FLAG(&query->format),
        KA_LINK_FLAGS(&query->link),
        KA_END_FLAGS};
    ka_query_parse(query, argc, argv, flags);
    bool relearn = cJSON_IsTrue(ka_json_get(query->request, "relearn")),
         points = ka_json_get(query->request, "points") != NULL;
    if (relearn + points + (calibrate.load_path != NULL) > 1)
        return ka_query_refuse(query, "choose one of --relearn, --point and --load");
    if (relearn && calibrate.export_path)
        return ka_query_refuse(query, "--export before --relearn, or once the channels have learned again");
    if (points && !query->channels.count)
        return ka_query_refuse(query, "--point needs the channels that it is for");
    return ka_query_run(query, calibrate.load_path ? load : NULL, print);
}

const ka_command ka_command_calibrate = {"calibrate", "[CHANNELS...]",
                                         "show, relearn, set, save or load calibrations", run};
