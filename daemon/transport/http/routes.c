#include "transport/http/routes.h"

#include "proto/base/text.h"
#include "transport/http/metrics.h"
#include "transport/http/response.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <uv.h>

/* Those from METRICS on need the right to read. */
typedef enum { ASSET, ACCESS, HEALTH, METRICS, EVENTS, COMMAND } route;

/* An event stream or /metrics sends both requests. Any other route sends one, in the first slot. */
enum { STATUS, OVERVIEW, PARTS };
static const char *const part_names[PARTS] = {"status", "overview"};

/* One request and its response. */
struct ka_exchange {
    LIST_ENTRY(ka_exchange) link;
    ka_routes *routes;
    struct MHD_Connection *connection;
    route route;
    ka_rights rights;
    const ka_asset *asset;
    const ka_refusal *refusal;
    ka_buffer body, replies[PARTS];
    size_t held_bytes; /* its share of the routes' total */
    ka_http_request *requests[PARTS];
    uint64_t deadline_ms; /* 0 for none */
    ka_backlog *backlog;
    bool asked, suspended, ended;
};

struct ka_routes {
    struct MHD_Daemon *daemon;
    const ka_access *access;
    void (*submit)(ka_http *, ka_http_request *);
    ka_http *http;
    LIST_HEAD(, ka_exchange) exchanges;
    size_t connections, pending, held_bytes;
    atomic_size_t streams;
    bool resumed, stopping;
};

static const ka_refusal foreign_host = {
    .status = 403, .code = "forbidden", .message = "this host name is not allowed; see kalphad --http-host"};
static const ka_refusal foreign_origin = {
    .status = 403, .code = "forbidden", .message = "pages from other origins are not allowed"};
static const ka_refusal no_token = {401, "forbidden", "the token is missing or wrong", "WWW-Authenticate",
                                    "Bearer realm=\"kalphad\""};
static const ka_refusal not_found = {.status = 404, .code = "bad_value", .message = "no such path"};
static const ka_refusal only_get = {405, "bad_value", "this path takes GET", "Allow", "GET, HEAD"};
static const ka_refusal only_post = {405, "bad_value", "this path takes POST", "Allow", "POST"};
static const ka_refusal no_length = {
    .status = 411, .code = "bad_value", .message = "a body needs a Content-Length"};
static const ka_refusal too_large = {
    .status = 413, .code = "too_large", .message = "a command may have at most 8 MiB"};
static const ka_refusal not_json = {
    .status = 415, .code = "bad_value", .message = "a command needs Content-Type: application/json"};
static const ka_refusal busy = {503, "busy", "too many commands are waiting", "Retry-After", "1"};
static const ka_refusal crowded = {503, "busy", "too many streams are open", "Retry-After", "5"};
static const ka_refusal no_answer = {
    .status = 503, .code = "unavailable", .message = "the event loop does not answer"};

static uint64_t now_ms(void)
{
    return uv_hrtime() / 1000000;
}

static void suspend(ka_exchange *exchange)
{
    exchange->suspended = true;
    MHD_suspend_connection(exchange->connection);
}

static void resume(ka_exchange *exchange)
{
    if (!exchange->suspended)
        return;
    exchange->suspended = false;
    exchange->routes->resumed = true;
    MHD_resume_connection(exchange->connection);
}

static void hold(ka_exchange *exchange, size_t bytes)
{
    exchange->held_bytes += bytes;
    exchange->routes->held_bytes += bytes;
}

static void stop_waiting(ka_exchange *exchange)
{
    for (int part = 0; part < PARTS; part++) {
        if (exchange->requests[part])
            exchange->requests[part]->exchange = NULL;
        exchange->requests[part] = NULL;
    }
    exchange->deadline_ms = 0;
}

static void give_up(ka_exchange *exchange)
{
    stop_waiting(exchange);
    exchange->refusal = &no_answer;
    exchange->ended = true;
    resume(exchange);
}

/* Takes over the command. */
static void ask(ka_exchange *exchange, int part, ka_buffer *command)
{
    ka_routes *routes = exchange->routes;
    ka_http_request *request = exchange->requests[part] = ka_allocate(1, sizeof *request);
    ka_buffer_add(command, "", 0);
    *request =
        (ka_http_request){.http = routes->http,
                          .exchange = exchange,
                          .command = *command,
                          .may_change = exchange->route == COMMAND && exchange->rights == KA_MAY_CHANGE};
    *command = (ka_buffer){0};
    routes->pending++;
    routes->submit(routes->http, request);
}

static void ask_for(ka_exchange *exchange, int part)
{
    ka_buffer command = {0};
    ka_buffer_printf(&command, "{\"cmd\":\"%s\"}", part_names[part]);
    ask(exchange, part, &command);
}

static void send_event(ka_exchange *exchange, ka_http_event *event)
{
    /* End the stream rather than drop an alert; the reader reconnects and gets a fresh overview. */
    if (!exchange->ended && !ka_backlog_add(exchange->backlog, event))
        exchange->ended = true;
    resume(exchange);
}

static ssize_t read_stream(void *user, uint64_t position, char *bytes, size_t size)
{
    (void)position;
    ka_exchange *exchange = user;
    size_t taken = ka_backlog_take(exchange->backlog, bytes, size);
    if (!taken && exchange->ended)
        return MHD_CONTENT_READER_END_OF_STREAM;
    if (!taken)
        suspend(exchange);
    return (ssize_t)taken;
}

static enum MHD_Result open_stream(ka_exchange *exchange)
{
    if (exchange->routes->streams >= KA_HTTP_MAX_STREAMS)
        return ka_respond_refusal(exchange->connection, &crowded);
    exchange->backlog = ka_backlog_new();
    exchange->routes->streams++;
    ask_for(exchange, STATUS);
    ask_for(exchange, OVERVIEW);
    struct MHD_Response *response =
        MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, 16 << 10, read_stream, exchange, NULL);
    if (response) /* nginx would hold events back */
        MHD_add_response_header(response, "X-Accel-Buffering", "no");
    return ka_respond(exchange->connection, MHD_HTTP_OK, "text/event-stream", response);
}

static enum MHD_Result tell_access(const ka_exchange *exchange)
{
    ka_buffer body = {0};
    ka_json_open(&body, NULL, '{');
    ka_json_bool(&body, "may_read", exchange->rights >= KA_MAY_READ);
    ka_json_bool(&body, "may_change", exchange->rights == KA_MAY_CHANGE);
    ka_json_bool(&body, "takes_token", ka_access_has_token(exchange->routes->access));
    ka_buffer_text(&body, "}\n");
    enum MHD_Result result =
        ka_respond_text(exchange->connection, MHD_HTTP_OK, "application/json", body.data);
    ka_buffer_free(&body);
    return result;
}

/* Takes over the body. */
static enum MHD_Result send_body(ka_exchange *exchange, const char *type, ka_buffer *body)
{
    struct MHD_Response *response =
        MHD_create_response_from_buffer(body->size, body->data, MHD_RESPMEM_MUST_FREE);
    if (!response)
        ka_buffer_free(body);
    hold(exchange, body->size);
    *body = (ka_buffer){0};
    return ka_respond(exchange->connection, MHD_HTTP_OK, type, response);
}

static enum MHD_Result send_replies(ka_exchange *exchange)
{
    if (exchange->route == COMMAND)
        return send_body(exchange, "application/json", &exchange->replies[0]);
    if (exchange->route == HEALTH)
        return ka_respond_text(exchange->connection, MHD_HTTP_OK, "text/plain; charset=utf-8", "ok\n");
    if (!ka_metrics_write(&exchange->body, &exchange->replies[STATUS], &exchange->replies[OVERVIEW]))
        return ka_respond_refusal(exchange->connection, &busy);
    return send_body(exchange, "text/plain; version=0.0.4; charset=utf-8", &exchange->body);
}

/* Called once the request is read, and again when its replies are in. */
static enum MHD_Result answer(ka_exchange *exchange, const char *method)
{
    ka_routes *routes = exchange->routes;
    if (exchange->refusal)
        return ka_respond_refusal(exchange->connection, exchange->refusal);
    if (exchange->route == ASSET)
        return ka_respond_asset(exchange->connection, exchange->asset);
    if (exchange->route == ACCESS)
        return tell_access(exchange);
    if (exchange->asked)
        return send_replies(exchange);
    if (routes->stopping || routes->pending + PARTS > KA_HTTP_MAX_PENDING)
        return ka_respond_refusal(exchange->connection, routes->stopping ? &no_answer : &busy);
    if (exchange->route == EVENTS)
        return strcmp(method, "HEAD") == 0
                   ? ka_respond_text(exchange->connection, MHD_HTTP_OK, "text/event-stream", "")
                   : open_stream(exchange);

    exchange->asked = true;
    if (exchange->route == COMMAND) {
        ask(exchange, 0, &exchange->body);
    } else {
        exchange->deadline_ms = now_ms() + 1000 * KA_HTTP_PROBE_S;
        ask_for(exchange, STATUS);
        if (exchange->route == METRICS)
            ask_for(exchange, OVERVIEW);
    }
    suspend(exchange);
    return MHD_YES;
}

static bool find_route(ka_exchange *exchange, const char *path)
{
    static const char *const paths[] = {[ACCESS] = "/api/access",
                                        [HEALTH] = "/healthz",
                                        [METRICS] = "/metrics",
                                        [EVENTS] = "/api/events",
                                        [COMMAND] = "/api/command"};
    for (route candidate = ACCESS; candidate <= COMMAND; candidate++) {
        if (strcmp(path, paths[candidate]) == 0) {
            exchange->route = candidate;
            return true;
        }
    }
    exchange->asset = ka_asset_find(strcmp(path, "/") == 0 ? "/index.html" : path);
    return exchange->asset;
}

/* Requiring JSON blocks cross-site requests: browsers need a CORS preflight for it, which we never grant. */
static bool is_json(const char *type)
{
    return type && strcspn(type, "; ") == 16 && strncasecmp(type, "application/json", 16) == 0;
}

/* Why the headers rule the request out, or NULL. */
static const ka_refusal *admit(ka_exchange *exchange, const char *path, const char *method)
{
    struct MHD_Connection *connection = exchange->connection;
    const ka_access *access = exchange->routes->access;
    const char *host = ka_request_header(connection, "Host");
    if (!ka_access_knows_host(access, host))
        return &foreign_host;
    if (!find_route(exchange, path))
        return &not_found;
    if (exchange->route != ASSET && !ka_access_same_origin(host, ka_request_header(connection, "Origin"),
                                                           ka_request_header(connection, "Sec-Fetch-Site")))
        return &foreign_origin;
    exchange->rights = ka_access_rights(access, ka_request_header(connection, "Authorization"));
    if (exchange->route >= METRICS && exchange->rights == KA_MAY_NOTHING)
        return &no_token;
    if (exchange->route != COMMAND)
        return strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0 ? NULL : &only_get;
    if (strcmp(method, "POST") != 0)
        return &only_post;
    return is_json(ka_request_header(connection, "Content-Type")) ? NULL : &not_json;
}

/* The body of a refused request is read and dropped, so that the client sees the refusal and not a reset
 * connection; but a body of unknown or excessive length is not waited for. */
static enum MHD_Result begin(ka_exchange *exchange, const char *path, const char *method)
{
    struct MHD_Connection *connection = exchange->connection;
    const char *length = ka_request_header(connection, "Content-Length");
    uint64_t size = 0;
    exchange->refusal = admit(exchange, path, method);
    bool chunked = ka_request_header(connection, "Transfer-Encoding");
    if (chunked || (length && !ka_text_to_unsigned(length, KA_HTTP_MAX_BODY_BYTES, &size)))
        return ka_respond_refusal(connection, exchange->refusal ? exchange->refusal
                                              : chunked         ? &no_length
                                                                : &too_large);
    if (exchange->refusal || (exchange->route != METRICS && exchange->route != COMMAND))
        return MHD_YES;
    if (exchange->routes->held_bytes + size > KA_HTTP_MAX_HELD_BYTES)
        exchange->refusal = &busy;
    else
        hold(exchange, size);
    return MHD_YES;
}

static enum MHD_Result on_request(void *user, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *upload,
                                  size_t *upload_size, void **state)
{
    (void)version;
    ka_routes *routes = user;
    ka_exchange *exchange = *state;
    if (!exchange) {
        exchange = *state = ka_allocate(1, sizeof *exchange);
        exchange->routes = routes;
        exchange->connection = connection;
        LIST_INSERT_HEAD(&routes->exchanges, exchange, link);
        return begin(exchange, path, method);
    }
    if (!*upload_size)
        return answer(exchange, method);
    if (!exchange->refusal && exchange->route == COMMAND)
        ka_buffer_add(&exchange->body, upload, *upload_size);
    *upload_size = 0;
    return MHD_YES;
}

static void on_completed(void *user, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode why)
{
    (void)connection;
    (void)why;
    ka_routes *routes = user;
    ka_exchange *exchange = *state;
    if (!exchange)
        return;
    stop_waiting(exchange);
    LIST_REMOVE(exchange, link);
    routes->held_bytes -= exchange->held_bytes;
    routes->streams -= exchange->backlog != NULL;
    ka_backlog_destroy(exchange->backlog);
    ka_buffer_free(&exchange->body);
    for (int part = 0; part < PARTS; part++)
        ka_buffer_free(&exchange->replies[part]);
    free(exchange);
    *state = NULL;
}

static void on_connection(void *user, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode what)
{
    (void)connection;
    (void)state;
    ka_routes *routes = user;
    if (what == MHD_CONNECTION_NOTIFY_STARTED)
        routes->connections++;
    else
        routes->connections--;
}

/* Close connections past the limit. libmicrohttpd's own limit would leave them waiting in the listen queue.
 */
static enum MHD_Result on_accept(void *user, const struct sockaddr *address, socklen_t size)
{
    (void)address;
    (void)size;
    const ka_routes *routes = user;
    return routes->connections < KA_HTTP_MAX_CONNECTIONS ? MHD_YES : MHD_NO;
}

ka_routes *ka_routes_new(int socket, const ka_access *access, void (*submit)(ka_http *, ka_http_request *),
                         ka_http *http)
{
    ka_routes *routes = ka_allocate(1, sizeof *routes);
    routes->access = access;
    routes->submit = submit;
    routes->http = http;
    // clang-format off
    routes->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME, 0, on_accept, routes, on_request, routes,
        MHD_OPTION_LISTEN_SOCKET, socket,
        MHD_OPTION_CONNECTION_LIMIT, 2U * KA_HTTP_MAX_CONNECTIONS,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)KA_HTTP_IDLE_S,
        MHD_OPTION_NOTIFY_CONNECTION, on_connection, routes,
        MHD_OPTION_NOTIFY_COMPLETED, on_completed, routes,
        MHD_OPTION_END);
    // clang-format on
    if (!routes->daemon) {
        free(routes);
        return NULL;
    }
    return routes;
}

void ka_routes_destroy(ka_routes *routes)
{
    if (!routes)
        return;
    routes->stopping = true;
    for (ka_exchange *at = LIST_FIRST(&routes->exchanges); at; at = LIST_NEXT(at, link))
        if (at->backlog)
            give_up(at);

    /* The last replies go out, and the library may not be stopped with a connection suspended. */
    for (int round = 0; round < 3; round++)
        MHD_run(routes->daemon);
    MHD_stop_daemon(routes->daemon);
    free(routes);
}

int ka_routes_descriptor(const ka_routes *routes)
{
    return MHD_get_daemon_info(routes->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
}

int ka_routes_run(ka_routes *routes)
{
    routes->resumed = false;
    MHD_run(routes->daemon);
    MHD_UNSIGNED_LONG_LONG wait_ms;
    if (MHD_get_timeout(routes->daemon, &wait_ms) != MHD_YES)
        wait_ms = UINT64_MAX;
    uint64_t now = now_ms();
    for (ka_exchange *at = LIST_FIRST(&routes->exchanges); at; at = LIST_NEXT(at, link)) {
        if (at->deadline_ms && at->deadline_ms <= now)
            give_up(at);
        else if (at->deadline_ms && at->deadline_ms - now < wait_ms)
            wait_ms = at->deadline_ms - now;
    }
    return routes->resumed ? 0 : wait_ms == UINT64_MAX ? -1 : (int)wait_ms;
}

static void deliver(ka_exchange *exchange, int part, ka_buffer *reply)
{
    exchange->requests[part] = NULL;
    if (!reply->size) {
        give_up(exchange);
    } else if (exchange->backlog) {
        ka_http_event *event = ka_http_event_new(part_names[part], reply->data, reply->size);
        send_event(exchange, event);
        ka_http_event_release(event);
    } else {
        exchange->replies[part] = *reply;
        *reply = (ka_buffer){0};
        if (!exchange->requests[STATUS] && !exchange->requests[OVERVIEW]) {
            exchange->deadline_ms = 0;
            resume(exchange);
        }
    }
}

void ka_routes_finish(ka_routes *routes, ka_http_request *request)
{
    ka_exchange *exchange = request->exchange;
    if (exchange)
        deliver(exchange, exchange->requests[STATUS] == request ? STATUS : OVERVIEW, &request->reply);
    routes->pending--;
    ka_buffer_free(&request->command);
    ka_buffer_free(&request->reply);
    free(request);
}

void ka_routes_publish(ka_routes *routes, ka_http_event *event)
{
    for (ka_exchange *at = LIST_FIRST(&routes->exchanges); at; at = LIST_NEXT(at, link))
        if (at->backlog)
            send_event(at, event);
}

bool ka_routes_has_streams(const ka_routes *routes)
{
    return routes->streams > 0;
}
