#include "clients/cli/connection/link.h"

#include "clients/cli/connection/probe.h"
#include "proto/files/keys.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

enum { UPDATES_PORT = 5610, COMMANDS_PORT = 5611, ENDPOINT_SIZE = 300, QUEUED_UPDATES = 200000 };

static const double DEFAULT_TIMEOUT_S = 5, PATIENT_TIMEOUT_S = 300;
/* A daemon that was started just before gets this long to listen, before a refused connection is an error. */
static const double STARTING_S = 0.4;

typedef struct {
    char endpoint[ENDPOINT_SIZE];
    void *socket;
    bool owes_reply, reached;
} peer;

struct ka_link {
    ka_link_flags flags;
    char *environment; /* the text that the flags point into, if KALPHA_DAEMON names the daemons */
    void *context, *updates;
    double timeout_s;
    ka_keys own;
    ka_key server_keys[KA_MAX_REPEATS];
    size_t count;
    peer peers[KA_MAX_REPEATS];
};

/* "HOST" and "HOST:PORT" mean TCP. */
static void complete_endpoint(char endpoint[ENDPOINT_SIZE], const char *text, int port)
{
    const char *scheme = strstr(text, "://") ? "" : "tcp://";
    int length = snprintf(endpoint, ENDPOINT_SIZE - 8, "%s%s", scheme, text);
    if (length >= ENDPOINT_SIZE - 8 || strncmp(endpoint, "tcp://", 6) != 0)
        return;
    const char *colon = strrchr(endpoint + 6, ':');
    if (!colon || strchr(colon, ']'))
        snprintf(endpoint + length, 8, ":%d", port);
}

static bool read_keys(ka_link *link, size_t daemons, ka_error *error)
{
    const ka_words *servers = &link->flags.server_keys;
    if (!servers->count)
        return !link->flags.key || ka_fail_as(error, "usage", "--key needs --server-key");
    if (servers->count != 1 && servers->count != daemons)
        return ka_fail_as(error, "usage", "--server-key: give one for all daemons, or one for each");
    for (size_t i = 0; i < servers->count; i++) {
        const char *given = servers->items[i];
        ka_keys server;
        if (ka_key_is_valid(given) && access(given, F_OK) != 0)
            memcpy(server.public_key, given, sizeof(ka_key));
        else if (!ka_keys_read(&server, given, false, error))
            return ka_fail_within(error, "--server-key");
        memcpy(link->server_keys[i], server.public_key, sizeof(ka_key));
    }
    if (link->flags.key)
        return ka_keys_read(&link->own, link->flags.key, true, error) || ka_fail_within(error, "--key");
    return ka_fail_as(error, "usage", "--server-key needs --key; kalpha keygen makes one");
}

static bool connect_to(ka_link *link, void *socket, const char *endpoint, size_t daemon, const char *flag,
                       ka_error *error)
{
    zmq_setsockopt(socket, ZMQ_LINGER, &(int){0}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_IPV6, &(int){strchr(endpoint, '[') != NULL}, sizeof(int));
    size_t keys = link->flags.server_keys.count;
    if (keys &&
        (zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, link->server_keys[daemon % keys], sizeof(ka_key)) ||
         zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, link->own.public_key, sizeof(ka_key)) ||
         zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, link->own.secret_key, sizeof(ka_key))))
        return ka_fail(error, "this libzmq was built without CURVE");
    return zmq_connect(socket, endpoint) == 0 ||
           ka_fail_as(error, "usage", "%s: \"%.100s\" is not an endpoint, such as tcp://127.0.0.1:5611", flag,
                      endpoint);
}

/* A new socket, so that nothing meant for the old one is sent or received late. */
static bool open_peer(ka_link *link, size_t daemon, ka_error *error)
{
    peer *one = &link->peers[daemon];
    zmq_close(one->socket);
    one->socket = zmq_socket(link->context, ZMQ_DEALER);
    one->owes_reply = false;
    return connect_to(link, one->socket, one->endpoint, daemon, "--commands", error);
}

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

/* The keys in the environment belong to the daemons that it names, and to no other. */
static void read_environment(ka_link *link)
{
    ka_link_flags *flags = &link->flags;
    if (flags->commands.count || flags->updates.count || !variable("KALPHA_DAEMON"))
        return;
    link->environment = ka_copy_text(variable("KALPHA_DAEMON"));
    char *rest = NULL;
    for (const char *word = strtok_r(link->environment, ", ", &rest);
         word && flags->commands.count < KA_MAX_REPEATS; word = strtok_r(NULL, ", ", &rest))
        flags->commands.items[flags->commands.count++] = word;
    const char *server_key = variable("KALPHA_SERVER_KEY");
    if (!flags->server_keys.count && server_key)
        flags->server_keys = (ka_words){1, {server_key}};
    flags->key = flags->key ? flags->key : variable("KALPHA_KEY");
}

ka_link *ka_link_new(const ka_link_flags *given, ka_error *error)
{
    ka_link *link = ka_allocate(1, sizeof *link);
    link->flags = *given;
    read_environment(link);
    const ka_link_flags *flags = &link->flags;
    link->context = zmq_ctx_new();
    link->timeout_s = flags->timeout_s > 0 ? flags->timeout_s : DEFAULT_TIMEOUT_S;
    link->count = flags->commands.count ? flags->commands.count : !flags->updates.count;
    bool good = read_keys(link, link->count ? link->count : flags->updates.count, error);
    for (size_t i = 0; good && i < link->count; i++) {
        char *endpoint = link->peers[i].endpoint;
        complete_endpoint(endpoint, flags->commands.count ? flags->commands.items[i] : "127.0.0.1",
                          COMMANDS_PORT);
        for (size_t earlier = 0; good && earlier < i; earlier++)
            good = strcmp(link->peers[earlier].endpoint, endpoint) != 0 ||
                   ka_fail_as(error, "usage", "--commands: %s is given twice", endpoint);
        good = good && open_peer(link, i, error);
    }
    if (good)
        return link;
    if (link->environment)
        ka_fail_within(error, "with KALPHA_DAEMON");
    ka_link_destroy(link);
    return NULL;
}

void ka_link_destroy(ka_link *link)
{
    if (!link)
        return;
    for (size_t i = 0; i < link->count; i++)
        zmq_close(link->peers[i].socket);
    zmq_close(link->updates);
    while (zmq_ctx_term(link->context) != 0 && errno == EINTR)
        continue;
    free(link->environment);
    free(link);
}

int ka_link_report(const ka_error *error)
{
    if (strcmp(error->code, "interrupted") == 0)
        return KA_EXIT_OK;
    return strcmp(error->code, "usage") == 0 ? ka_wrong_usage("%s", error->message)
                                             : ka_failure("%s", error->message);
}

size_t ka_link_count(const ka_link *link)
{
    return link->count;
}

double ka_link_timeout_s(const ka_link *link)
{
    return link->timeout_s;
}

const char *ka_link_name(const ka_link *link, size_t daemon)
{
    return link->peers[daemon].endpoint;
}

cJSON *ka_request_new(const char *cmd)
{
    cJSON *request = cJSON_CreateObject();
    cJSON_AddStringToObject(request, "cmd", cmd);
    return request;
}

bool ka_link_send(ka_link *link, size_t daemon, const cJSON *request, ka_error *error)
{
    peer *one = &link->peers[daemon];
    if (one->owes_reply && !open_peer(link, daemon, error))
        return false;
    char *text = cJSON_PrintUnformatted(request);
    size_t size = text ? strlen(text) : SIZE_MAX;
    if (size > KA_MAX_REQUEST_SIZE) {
        ka_fail(error, "the request is over the limit of 8 MiB; choose fewer channels");
    } else {
        /* A socket whose key was refused has no pipe left. It then times out like any other silence. */
        if (zmq_send(one->socket, "", 0, ZMQ_SNDMORE | ZMQ_DONTWAIT) == 0)
            zmq_send(one->socket, text, size, ZMQ_DONTWAIT);
        one->owes_reply = true;
    }
    cJSON_free(text);
    return one->owes_reply;
}

cJSON *ka_link_receive(ka_link *link, size_t daemon)
{
    peer *one = &link->peers[daemon];
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    int size;
    while ((size = zmq_msg_recv(&frame, one->socket, ZMQ_DONTWAIT)) >= 0 && zmq_msg_more(&frame))
        continue;
    cJSON *reply = NULL;
    if (size >= 0) {
        ka_error error;
        reply = ka_json_parse(zmq_msg_data(&frame), zmq_msg_size(&frame), &error);
        if (!cJSON_IsBool(ka_json_get(reply, "ok"))) {
            cJSON_Delete(reply);
            reply =
                cJSON_Parse("{\"ok\":false,\"error\":{\"message\":\"the answer is not that of a kalphad\"}}");
        }
        one->owes_reply = false;
        one->reached = true;
    }
    zmq_msg_close(&frame);
    return reply;
}

static bool time_out(const ka_link *link, const peer *silent, ka_error *error)
{
    return ka_fail(error, "timed out: no answer from %s in %g s; %s", silent->endpoint, link->timeout_s,
                   link->flags.server_keys.count ? "is kalphad running, with this key, and is yours allowed?"
                                                 : "is kalphad running there, and does it need no keys?");
}

/* Returns false, with the reason, if nothing listens at a daemon that has not answered yet. */
static bool can_connect(ka_link *link, ka_error *error)
{
    for (peer *one = link->peers; one < link->peers + link->count; one++) {
        const char *reason = one->reached || !one->owes_reply ? NULL : ka_probe(one->endpoint);
        if (reason)
            return ka_fail(error, "cannot connect to %s%s: %s; is kalphad running there?", one->endpoint,
                           link->environment ? " (from KALPHA_DAEMON)" : "", reason);
    }
    return true;
}

static bool collect(ka_link *link, const bool *asked, cJSON **replies, ka_error *error)
{
    /* Whoever gives --timeout may be waiting for a daemon to start. */
    double probe_s = link->flags.timeout_s > 0 ? INFINITY : ka_steady_s() + STARTING_S;
    for (double end_s = ka_steady_s() + link->timeout_s;;) {
        zmq_pollitem_t waiting[KA_MAX_REPEATS];
        int count = 0;
        const peer *silent = NULL;
        for (size_t i = 0; i < link->count; i++) {
            if (!asked[i] || replies[i] || (replies[i] = ka_link_receive(link, i)))
                continue;
            silent = &link->peers[i];
            waiting[count++] = (zmq_pollitem_t){.socket = silent->socket, .events = ZMQ_POLLIN};
        }
        if (!silent)
            return true;
        if (ka_interrupted())
            return ka_fail_as(error, "interrupted", "interrupted");
        if (ka_steady_s() >= end_s)
            return time_out(link, silent, error);
        if (ka_steady_s() >= probe_s) {
            if (!can_connect(link, error))
                return false;
            probe_s = INFINITY;
        }
        zmq_poll(waiting, count, (long)ceil(1e3 * fmin(fmax(end_s - ka_steady_s(), 0), 0.2)));
    }
}

static bool accepted(const ka_link *link, size_t daemon, const cJSON *reply, ka_error *error)
{
    if (cJSON_IsTrue(ka_json_get(reply, "ok")))
        return true;
    const cJSON *refusal = ka_json_get(reply, "error");
    const char *message = ka_json_get_string(refusal, "message"), *code = ka_json_get_string(refusal, "code");
    ka_fail(error, "%s (%s)", message ? message : "refused", code ? code : "error");
    return link->count > 1 && ka_fail_within(error, "%s", link->peers[daemon].endpoint);
}

cJSON *ka_link_ask_each(ka_link *link, const cJSON *requests, ka_error *error)
{
    bool asked[KA_MAX_REPEATS] = {false};
    cJSON *replies[KA_MAX_REPEATS] = {NULL};
    bool good = link->count || ka_fail_as(error, "usage", "--updates is given, but this needs --commands");
    const cJSON *request = requests->child;
    for (size_t i = 0; good && request && i < link->count; i++, request = request->next) {
        asked[i] = !cJSON_IsNull(request);
        good = !asked[i] || ka_link_send(link, i, request, error);
    }
    good = good && collect(link, asked, replies, error);
    cJSON *all = cJSON_CreateArray();
    for (size_t i = 0; i < link->count; i++) {
        if (!replies[i])
            continue;
        good = good && accepted(link, i, replies[i], error);
        cJSON_DeleteItemFromObjectCaseSensitive(replies[i], "id");
        if (link->count > 1)
            cJSON_AddStringToObject(replies[i], "daemon", link->peers[i].endpoint);
        cJSON_AddItemToArray(all, replies[i]);
    }
    if (good)
        return all;
    cJSON_Delete(all);
    return NULL;
}

cJSON *ka_link_ask_all(ka_link *link, const char *cmd, ka_error *error)
{
    cJSON *requests = cJSON_CreateArray();
    for (size_t i = 0; i < link->count; i++)
        cJSON_AddItemToArray(requests, ka_request_new(cmd));
    cJSON *replies = ka_link_ask_each(link, requests, error);
    cJSON_Delete(requests);
    return replies;
}

bool ka_link_be_patient(ka_link *link, ka_error *error)
{
    cJSON *replies = ka_link_ask_all(link, "status", error);
    bool alive = replies != NULL;
    cJSON_Delete(replies);
    if (link->flags.timeout_s == 0)
        link->timeout_s = PATIENT_TIMEOUT_S;
    return alive;
}

/* Where a daemon says its updates are. It names an address of its own machine, so only the port is of use. */
static bool find_updates(const char *commands, const cJSON *status, char endpoint[ENDPOINT_SIZE],
                         ka_error *error)
{
    const char *bound = ka_json_get_string(ka_json_get(status, "endpoints"), "updates");
    if (!bound)
        return ka_fail(error, "%s does not say where its updates are; give --updates", commands);
    bool tcp = strncmp(bound, "tcp://", 6) == 0 && strncmp(commands, "tcp://", 6) == 0;
    if (tcp)
        snprintf(endpoint, ENDPOINT_SIZE, "%.*s%s", (int)(strrchr(commands, ':') - commands), commands,
                 strrchr(bound, ':'));
    else
        snprintf(endpoint, ENDPOINT_SIZE, "%s", bound);
    return true;
}

void *ka_link_subscribe(ka_link *link, size_t *publishers, ka_error *error)
{
    const ka_words *given = &link->flags.updates;
    cJSON *statuses = given->count ? NULL : ka_link_ask_all(link, "status", error);
    *publishers = given->count ? given->count : link->count;
    link->updates = zmq_socket(link->context, ZMQ_SUB);
    zmq_setsockopt(link->updates, ZMQ_RCVHWM, &(int){QUEUED_UPDATES}, sizeof(int));
    bool good = given->count || statuses;
    if (good && link->count && link->count != *publishers)
        good = ka_fail_as(error, "usage", "give --updates once for each --commands, or not at all");
    for (size_t i = 0; good && i < *publishers; i++) {
        char endpoint[ENDPOINT_SIZE] = "";
        if (given->count)
            complete_endpoint(endpoint, given->items[i], UPDATES_PORT);
        else
            good =
                find_updates(link->peers[i].endpoint, cJSON_GetArrayItem(statuses, (int)i), endpoint, error);
        good = good && connect_to(link, link->updates, endpoint, i, "--updates", error);
    }
    cJSON_Delete(statuses);
    return good ? link->updates : NULL;
}
