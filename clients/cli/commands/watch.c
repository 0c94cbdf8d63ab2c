#include "clients/cli/connection/query.h"
#include "clients/cli/top/watch_text.h"

#include <math.h>
#include <string.h>
#include <zmq.h>

enum { MOST_ONE_BY_ONE = 8, MOST_ALERTS_AT_ONCE = 10, MOST_RUNS = 2 * KA_MAX_REPEATS, TURN_MS = 100 };

/* A sweep's results arrive in a burst, which ends with TURN_MS of silence. */
static const double HEADLINE_PERIOD_S = 0.8, HEARTBEAT_PERIOD_S = 1;

/* One run of one daemon. Updates from several arrive mixed, and only their heartbeats tell them apart. */
typedef struct {
    double started, heard_s;
} daemon_run;

typedef struct {
    ka_query query;
    ka_words topics;
    double seconds, every_s;
    uint64_t limit, printed;
    ka_link *link;
    size_t publishers;
    daemon_run runs[MOST_RUNS];
    size_t runs_heard;
    ka_channel_table channel_table;
    double time_s, headline_s, grid_s, changed_s;
    size_t fitted_in_grid, fitted_before, alerts_since_headline;
    bool begun, headline_due, grid_due, sources_told;
} watcher;

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static bool finished(const watcher *watch)
{
    return watch->printed >= watch->limit || ka_interrupted() || ferror(stdout);
}

static bool wanted(const watcher *watch, const char *topic, const cJSON *body)
{
    bool chosen = !watch->topics.count && !starts_with(topic, "status/");
    for (size_t i = 0; i < watch->topics.count; i++)
        chosen |= starts_with(topic, watch->topics.items[i]);
    uint32_t channel;
    if (!chosen || !watch->query.channels.count)
        return chosen;
    if (ka_json_to_u32(ka_json_get(body, "channel"), &channel))
        return ka_channel_list_has(&watch->query.channels, channel);
    return watch->topics.count || starts_with(topic, "alert/");
}

static bool one_by_one(const watcher *watch)
{
    return watch->channel_table.count <= MOST_ONE_BY_ONE;
}

static void show(watcher *watch, const char *topic, cJSON *body)
{
    if (finished(watch) || !wanted(watch, topic, body))
        return;
    bool main_line = starts_with(topic, "resolution/");
    if (watch->query.format == KA_JSON) {
        cJSON_AddStringToObject(body, "topic", topic);
        ka_print_json(body);
        watch->printed++;
    } else if (starts_with(topic, "alert/")) {
        if (one_by_one(watch) || ++watch->alerts_since_headline <= MOST_ALERTS_AT_ONCE)
            ka_watch_print_alert(body);
        watch->headline_due |= watch->alerts_since_headline > MOST_ALERTS_AT_ONCE;
    } else if (main_line || starts_with(topic, "line/")) {
        if (main_line) {
            ka_channel_table_add_result(&watch->channel_table, body);
            double end_s = ka_json_get_number(body, "end_time");
            watch->time_s = watch->headline_due ? fmax(watch->time_s, end_s) : end_s;
            watch->headline_due = watch->grid_due = true;
            watch->changed_s = ka_steady_s();
        }
        if (one_by_one(watch)) {
            ka_watch_print_result(body);
            watch->printed++;
        }
    }
}

/* Print the headline. List the channels too at the start, when a quarter more have a resolution, and every
 * `every_s`. */
static void print_digest(watcher *watch, bool last)
{
    double now_s = ka_steady_s();
    bool settled =
        now_s > watch->changed_s + TURN_MS / 1e3 || now_s > watch->headline_s + 2 * HEADLINE_PERIOD_S;
    bool ripe = last || (settled && now_s >= watch->headline_s + HEADLINE_PERIOD_S);
    if (one_by_one(watch) || !ripe || finished(watch))
        return;
    bool grid_ripe = watch->grid_due && (last || now_s >= watch->grid_s + watch->every_s);
    if (!watch->headline_due && !grid_ripe)
        return;
    if (watch->alerts_since_headline > MOST_ALERTS_AT_ONCE)
        printf("          and %zu more; see kalpha alerts\n",
               watch->alerts_since_headline - MOST_ALERTS_AT_ONCE);
    ka_headline headline = ka_channel_table_headline(&watch->channel_table, NAN);
    bool many_more = headline.fitted > watch->fitted_in_grid + headline.channels / 4;
    /* While channels are still getting their first resolution, the grid would be out of date at once. */
    bool filling = watch->headline_s > 0 && !last && headline.fitted < headline.channels * 9 / 10 &&
                   headline.fitted > watch->fitted_before + headline.channels / 50;
    watch->fitted_before = headline.fitted;
    watch->grid_due &= headline.fitted > 0;
    if (headline.fitted && !filling && (grid_ripe || many_more)) {
        watch->grid_due = false;
        ka_watch_print_channels(&watch->channel_table);
        watch->grid_s = now_s;
        watch->fitted_in_grid = headline.fitted;
    }
    ka_watch_print_headline(&headline, watch->time_s);
    watch->printed++;
    watch->headline_s = now_s;
    watch->headline_due = false;
    watch->alerts_since_headline = 0;
}

/* Show what the daemons have now. Channels that are asked for need not exist yet. */
static bool catch_up(watcher *watch, ka_error *error)
{
    watch->begun = true;
    if (!ka_link_count(watch->link))
        return true;
    cJSON *replies = ka_link_ask(watch->link, watch->query.request, NULL, error);
    if (!replies)
        return false;
    cJSON *results = ka_replies_merge(replies, "results", "channel");
    ka_channel_table_free(&watch->channel_table);
    for (const cJSON *result = results->child; result; result = result->next) {
        if (wanted(watch, "resolution/", result))
            ka_channel_table_add_result(&watch->channel_table, result);
    }
    for (cJSON *result = results->child; result; result = result->next) {
        char topic[64];
        snprintf(topic, sizeof topic, "resolution/%.0f/", ka_json_get_number(result, "channel"));
        show(watch, topic, result);
    }
    for (cJSON *reply = replies->child; reply && results->child; reply = reply->next) {
        cJSON *array = cJSON_GetObjectItemCaseSensitive(reply, "array");
        if (cJSON_IsObject(array))
            show(watch, "array/", array);
    }
    cJSON_Delete(results);
    cJSON_Delete(replies);
    return true;
}

static void note_status(watcher *watch, const cJSON *status)
{
    const cJSON *settings = ka_json_get(status, "settings");
    for (const cJSON *item = ka_json_first(settings, "disabled"); item; item = item->next) {
        uint32_t channel;
        ka_tile *tile =
            ka_json_to_u32(item, &channel) ? ka_channel_table_find(&watch->channel_table, channel) : NULL;
        if (tile)
            tile->disabled = true;
    }
    if (watch->sources_told || watch->channel_table.count || watch->query.format == KA_JSON)
        return;
    for (const cJSON *source = ka_json_first(status, "sources"); source; source = source->next)
        ka_note("waiting for results%s from %s", watch->query.channels.count ? " of those channels" : "",
                ka_member_text(source, "endpoint"));
    watch->sources_told = true;
}

/* Returns whether the heartbeat comes from a new daemon, or one that has restarted. */
static bool note_heartbeat(watcher *watch, const cJSON *status)
{
    double started = ka_json_get_number(status, "started");
    daemon_run *oldest = watch->runs;
    for (daemon_run *known = watch->runs; known < watch->runs + MOST_RUNS; known++) {
        if (known->started == started) {
            known->heard_s = ka_steady_s();
            return false;
        }
        oldest = known->heard_s < oldest->heard_s ? known : oldest;
    }
    *oldest = (daemon_run){started, ka_steady_s()};
    watch->runs_heard++;
    return true;
}

/* Send `get` only after every daemon's first heartbeat, so that no update is lost in between. */
static bool take_update(watcher *watch, const char *topic, cJSON *body, ka_error *error)
{
    if (starts_with(topic, "status/")) {
        if (note_heartbeat(watch, body) && watch->runs_heard >= watch->publishers) {
            if (watch->begun)
                ka_note("the daemon has restarted");
            if (!catch_up(watch, error))
                return false;
        }
        if (watch->begun)
            note_status(watch, body);
    }
    /* Ignore results before that: `get` will return them, or newer ones. */
    bool in_get = starts_with(topic, "resolution/") || starts_with(topic, "array/");
    if (watch->begun || !in_get || !ka_link_count(watch->link))
        show(watch, topic, body);
    return true;
}

/* Returns 1 after a message, 0 if none came within TURN_MS, and -1 with the error. */
static int receive(watcher *watch, void *socket, ka_error *error)
{
    char topic[128];
    int size = zmq_recv(socket, topic, sizeof topic - 1, ZMQ_DONTWAIT), more = 0;
    if (size < 0) {
        fflush(stdout);
        size = zmq_recv(socket, topic, sizeof topic - 1, 0);
    }
    if (size < 0)
        return 0;
    topic[(size_t)size < sizeof topic ? (size_t)size : sizeof topic - 1] = '\0';
    zmq_getsockopt(socket, ZMQ_RCVMORE, &more, &(size_t){sizeof more});
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    while (more && zmq_msg_recv(&frame, socket, 0) >= 0)
        more = zmq_msg_more(&frame);
    cJSON *body =
        zmq_msg_size(&frame) ? ka_json_parse(zmq_msg_data(&frame), zmq_msg_size(&frame), error) : NULL;
    zmq_msg_close(&frame);
    bool good = !cJSON_IsObject(body) || take_update(watch, topic, body, error);
    cJSON_Delete(body);
    return good ? 1 : -1;
}

static bool all_alive(const watcher *watch, double since_s, ka_error *error)
{
    size_t alive = 0;
    for (size_t i = 0; i < MOST_RUNS; i++)
        alive += watch->runs[i].heard_s > since_s;
    if (alive >= watch->publishers)
        return true;
    const ka_words *updates = &watch->query.link.updates;
    if (watch->publishers > 1)
        return ka_fail(error, "timed out: only %zu of %zu daemons send updates", alive, watch->publishers);
    return ka_fail(error, "timed out: no updates from %s; is kalphad running%s?",
                   updates->count ? updates->items[0] : ka_link_name(watch->link, 0),
                   watch->query.link.key ? ", and are the keys right" : "");
}

static bool follow(watcher *watch, void *socket, ka_error *error)
{
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &(int){TURN_MS}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    double began_s = ka_steady_s(), patience_s = ka_link_timeout_s(watch->link) + HEARTBEAT_PERIOD_S;
    double listening_s = began_s, turn_s = began_s;
    while (!finished(watch) && turn_s < began_s + watch->seconds) {
        if (receive(watch, socket, error) < 0)
            return false;
        print_digest(watch, false);
        double now_s = ka_steady_s();
        if (now_s > turn_s + 1) /* suspended, or held up by a slow reader: no fault of the daemon's */
            listening_s = now_s;
        turn_s = now_s;
        if (now_s > listening_s + patience_s && !all_alive(watch, now_s - patience_s, error))
            return false;
    }
    if (!watch->begun && !finished(watch) &&
        !(ka_link_count(watch->link) ? catch_up(watch, error)
                                     : watch->printed || all_alive(watch, began_s, error)))
        return false;
    print_digest(watch, true);
    return true;
}

static int run(int argc, char **argv)
{
    watcher watch = {.query = ka_query_new("get"),
                     .seconds = INFINITY,
                     .every_s = 30,
                     .limit = UINT64_MAX,
                     .time_s = NAN,
                     .grid_s = -INFINITY};
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&watch.query.channels),
        KA_NUMBER("seconds", "N", &watch.seconds, 0, 1e9, "stop after this long"),
        KA_COUNT("count", "N", &watch.limit, 1, 1e18, "stop after printing this many updates"),
        KA_NUMBER("every", "SECONDS", &watch.every_s, 0, 1e9, "how often to list an array's channels (30)"),
        KA_FLAG("topic", "PREFIX", ka_read_words, &watch.topics,
                "with --json, only these topics, such as array/ (all but status/); repeatable"),
        KA_JSON_FLAG(&watch.query.format),
        KA_LINK_FLAGS(&watch.query.link),
        KA_END_FLAGS};
    ka_query_parse(&watch.query, argc, argv, flags);
    if (watch.topics.count && watch.query.format != KA_JSON)
        return ka_query_refuse(&watch.query, "--topic needs --json");
    ka_catch_signals();
    ka_error error;
    watch.link = ka_link_new(&watch.query.link, &error);
    void *socket = watch.link ? ka_link_subscribe(watch.link, &watch.publishers, &error) : NULL;
    int status = socket && follow(&watch, socket, &error) ? KA_EXIT_OK : ka_link_report(&error);
    ka_link_destroy(watch.link);
    ka_channel_table_free(&watch.channel_table);
    ka_query_free(&watch.query);
    return status;
}

const ka_command ka_command_watch = {"watch", "[CHANNELS...]", "print the resolutions as they come", run};
