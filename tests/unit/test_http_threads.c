/* The HTTP server on real sockets, with the test as its loop, which can be late or stand still. */
#include "unit.h"

#include "transport/http/http.h"
#include "transport/http/routes.h"

#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PATIENCE_MS = 60000 };

#define EVENTS "GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n"
#define POST "POST /api/command HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
#define HELD POST "Content-Length: 4\r\n\r\nhold"

static uv_loop_t loop;
static ka_http *http;
static ka_http_request *held;

static void on_command(void *user, const char *json, size_t size, bool may_change, ka_http_request *request)
{
    (void)user;
    (void)may_change;
    if (strcmp(json, "hold") == 0)
        held = request;
    else
        ka_http_reply(request, json, size);
}

static int start(void **state)
{
    (void)state;
    ka_error error;
    uv_loop_init(&loop);
    held = NULL;
    http = ka_http_new(&loop, &(ka_http_options){.address = "127.0.0.1:0", .command = on_command}, &error);
    return http ? 0 : -1;
}

static int stop(void **state)
{
    (void)state;
    ka_http_destroy(http);
    uv_run(&loop, UV_RUN_DEFAULT);
    return uv_loop_close(&loop);
}

static int call(const char *request)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
                                  .sin_port =
                                      htons(strtol(strchr(ka_http_address(http), ':') + 1, NULL, 10))};
    int client = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(client, (struct sockaddr *)&address, sizeof address), 0);
    send(client, request, strlen(request), MSG_NOSIGNAL);
    return client;
}

/* Read until `text` has come, turning the loop if asked to. Returns false if the connection ends first. */
static bool receives(int client, const char *text, bool turn)
{
    char bytes[65536];
    size_t kept = 0;
    for (int waited_ms = 0; waited_ms < PATIENCE_MS;) {
        if (turn)
            uv_run(&loop, UV_RUN_NOWAIT);
        if (poll(&(struct pollfd){.fd = client, .events = POLLIN}, 1, 1) < 1) {
            waited_ms++;
            continue;
        }
        ssize_t got = read(client, bytes + kept, sizeof bytes - kept);
        if (got <= 0)
            return false;
        size_t size = kept + (size_t)got;
        if (memmem(bytes, size, text, strlen(text)))
            return true;
        kept = size < strlen(text) ? size : strlen(text);
        memmove(bytes, bytes + size - kept, kept);
    }
    fail_msg("%s never came", text);
    return false;
}

static bool answers(const char *request, const char *text, bool turn)
{
    int client = call(request);
    bool received = receives(client, text, turn);
    close(client);
    return received;
}

static int call_and_hold(void)
{
    int client = call(HELD);
    for (held = NULL; !held;)
        uv_run(&loop, UV_RUN_ONCE);
    return client;
}

TEST(a_bad_or_taken_address_is_named)
{
    const char *addresses[] = {ka_http_address(http), "5612",     ":5612",
                               "127.0.0.1:65536",     "::1:5612", "[::1]"};
    for (size_t i = 0; i < sizeof addresses / sizeof *addresses; i++) {
        ka_error error;
        assert_null(ka_http_new(&loop, &(ka_http_options){.address = addresses[i]}, &error));
        assert_non_null(strstr(error.message, addresses[i]));
    }
}

TEST(a_reply_may_outlast_its_client_and_a_client_the_server)
{
    close(call_and_hold());
    ka_http_reply(held, "late", 4);

    int stream = call(EVENTS);
    assert_true(receives(stream, "event: overview", true));
    int unheard = call(POST "Content-Length: 2\r\n\r\n{");
    int client = call_and_hold();
    ka_http_reply(held, "last words", 10);
    ka_http_destroy(http);
    http = NULL;
    assert_true(receives(client, "last words", false));
    assert_true(receives(stream, "0\r\n\r\n", false));
    assert_false(receives(unheard, "200", false));
    close(client);
    close(stream);
    close(unheard);
}

TEST(health_needs_the_loop)
{
    const char *request = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";
    assert_true(answers(request, "HTTP/1.1 503", false));
    assert_true(answers(request, "HTTP/1.1 200", true));
}

TEST(streams_and_connections_past_their_limits_are_refused)
{
    int clients[KA_HTTP_MAX_CONNECTIONS];
    for (int i = 0; i < KA_HTTP_MAX_CONNECTIONS; i++) {
        clients[i] = call(EVENTS);
        assert_true(
            receives(clients[i], i < KA_HTTP_MAX_STREAMS ? "event: overview" : "too many streams", true));
    }
    assert_false(answers(EVENTS, "HTTP/1.1", true));
    for (int i = 0; i < KA_HTTP_MAX_CONNECTIONS; i++)
        close(clients[i]);
    for (int waited_ms = 0; ka_http_has_listeners(http); waited_ms++) {
        assert_true(waited_ms < PATIENCE_MS);
        ka_http_publish(http, "status", "{}", 2);
        usleep(1000);
    }
    assert_true(answers(EVENTS, "event: overview", true));
}

TEST(bodies_past_the_limits_are_refused_before_they_are_held)
{
    assert_true(answers(POST "Content-Length: 8388609\r\n\r\n", "too_large", false));
    assert_true(answers(POST "Transfer-Encoding: chunked\r\n\r\n", "HTTP/1.1 411", false));
    int clients[KA_HTTP_MAX_HELD_BYTES / KA_HTTP_MAX_BODY_BYTES];
    for (size_t i = 0; i < sizeof clients / sizeof *clients; i++) {
        clients[i] = call(POST "Expect: 100-continue\r\nContent-Length: 8388608\r\n\r\n");
        assert_true(receives(clients[i], "100 Continue", false));
    }
    const char *small = POST "Content-Length: 4\r\n\r\necho";
    assert_true(answers(small, "\"busy\"", false));
    for (size_t i = 0; i < sizeof clients / sizeof *clients; i++) {
        shutdown(clients[i], SHUT_WR);
        assert_false(receives(clients[i], "200", false));
        close(clients[i]);
    }
    assert_true(answers(small, "echo", true));
}

TEST(a_reader_that_stalls_holds_nobody_up_and_then_skips_to_the_newest)
{
    enum { ROUNDS = 100, SIZE = 1 << 20 };
    int stalled = call(EVENTS), reader = call(EVENTS);
    assert_true(receives(stalled, "event: overview", true));
    assert_true(receives(reader, "event: overview", true));
    char *json = ka_allocate(SIZE, 1), mark[32];
    memset(json, ' ', SIZE);
    for (int round = 1; round <= ROUNDS; round++) {
        memcpy(json, mark, (size_t)snprintf(mark, sizeof mark, "[%d]", round));
        ka_http_publish(http, "overview", json, SIZE);
        assert_true(receives(reader, mark, true));
    }
    ka_http_publish(http, "alert", "\"end\"", 5);
    assert_true(receives(reader, "\"end\"", true));

    /* All that was kept for it comes before the alert. */
    ka_buffer kept = {0};
    while (!kept.size || !strstr(kept.data, "\"end\"")) {
        ssize_t got = read(stalled, json, SIZE);
        assert_true(got > 0);
        ka_buffer_add(&kept, json, (size_t)got);
    }
    assert_between(kept.size, SIZE, 2.1 * SIZE);
    assert_non_null(strstr(kept.data, mark));
    ka_buffer_free(&kept);
    free(json);
    close(stalled);
    close(reader);
}

#define SERVED(test) cmocka_unit_test_setup_teardown(test, start, stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVED(a_bad_or_taken_address_is_named),
        SERVED(a_reply_may_outlast_its_client_and_a_client_the_server),
        SERVED(health_needs_the_loop),
        SERVED(streams_and_connections_past_their_limits_are_refused),
        SERVED(bodies_past_the_limits_are_refused_before_they_are_held),
        SERVED(a_reader_that_stalls_holds_nobody_up_and_then_skips_to_the_newest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
