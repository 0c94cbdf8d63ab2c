#include "clients/cli/connection/query.h"
#include "clients/cli/files/calibration_file.h"
#include "clients/cli/output/calibrations.h"
#include "proto/base/text.h"
#include "proto/wire/calibration.h"

#include <string.h>

enum { MOST_NEW_CHANNELS = 16384 }; /* in a range of which none exists yet */

typedef struct {
    ka_query query;
    const char *export_path, *load_path;
} calibrate_query;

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

/* With one daemon, a scale may be set before a channel's first event: a range in which no channel exists yet
 * is written out in full. With several, nothing tells which of them would get such a channel. */
static cJSON *set_points(const ka_query *query, ka_link *link, ka_error *error)
{
    const ka_channel_list *list = &query->channels;
    if (ka_link_count(link) != 1)
        return ka_link_ask(link, query->request, list, error);
    cJSON *request = cJSON_Duplicate(query->request, true),
          *named = cJSON_AddArrayToObject(request, "channels");
    bool small_enough = true;
    for (ka_channel_range *range = list->ranges; small_enough && range < list->ranges + list->count;
         range++) {
        cJSON *shares =
            range->first < range->last ? ka_link_shares(link, &(ka_channel_list){1, range}, error) : NULL;
        for (const cJSON *held = shares ? shares->child->child : NULL; held; held = held->next)
            cJSON_AddItemToArray(named, cJSON_Duplicate(held, false));
        small_enough = shares || range->last - range->first < MOST_NEW_CHANNELS;
        for (uint64_t channel = range->first; small_enough && !shares && channel <= range->last; channel++)
            cJSON_AddItemToArray(named, cJSON_CreateNumber((double)channel));
        cJSON_Delete(shares);
    }
    cJSON *replies = small_enough ? ka_link_ask(link, request, NULL, error) : NULL;
    cJSON_Delete(request);
    return replies;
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
        ka_print_calibrations(query->format, calibrations);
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
    ka_points points = {0};
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&query->channels),
        KA_FLAG("relearn", NULL, ka_put_switch, query->request, "forget the calibration, and learn it again"),
        KA_FLAG("point", "HEIGHT=EV", ka_read_point, &points, "a point of your own scale; repeatable"),
        KA_FLAG("export", "FILE", ka_read_text, &calibrate.export_path, "save the calibrations"),
        KA_FLAG("load", "FILE", ka_read_text, &calibrate.load_path, "load saved calibrations"),
        KA_JSON_FLAG(&query->format),
        KA_LINK_FLAGS(&query->link),
        KA_END_FLAGS};
    ka_query_parse(query, argc, argv, flags);
    bool relearn = cJSON_IsTrue(ka_json_get(query->request, "relearn"));
    cJSON *list = points.count ? cJSON_AddArrayToObject(query->request, "points") : NULL;
    for (size_t i = 0; i < points.count; i++)
        cJSON_AddItemToArray(
            list, cJSON_CreateDoubleArray((double[]){points.items[i].height, points.items[i].energy_ev}, 2));
    if (relearn + (points.count > 0) + (calibrate.load_path != NULL) > 1)
        return ka_query_refuse(query, "choose one of --relearn, --point and --load");
    if (relearn && calibrate.export_path)
        return ka_query_refuse(query, "--export before --relearn, or once the channels have learned again");
    if (points.count && !query->channels.count)
        return ka_query_refuse(query, "--point needs the channels that it is for");
    return ka_query_run(query, calibrate.load_path ? load : points.count ? set_points : NULL, print);
}

const ka_command ka_command_calibrate = {"calibrate", "[CHANNELS...]",
                                         "show, relearn, set, save or load calibrations", run};
