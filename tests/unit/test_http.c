/* The parts of the HTTP server that need no socket. */
#include "unit.h"

#include "proto/files/token.h"
#include "transport/http/access.h"
#include "transport/http/backlog.h"
#include "transport/http/metrics.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static ka_rights rights(const char *token, bool public_read, bool on_loopback, const char *authorization)
{
    ka_error error;
    ka_access *access =
        ka_access_new(&(ka_http_options){.token = token, .public_read = public_read}, on_loopback, &error);
    assert_non_null(access);
    ka_rights granted = ka_access_rights(access, authorization);
    ka_access_destroy(access);
    return granted;
}

TEST(without_a_token_only_loopback_may_change)
{
    assert_int_equal(rights(NULL, false, true, NULL), KA_MAY_CHANGE);
    assert_int_equal(rights(NULL, false, false, NULL), KA_MAY_READ);
    assert_int_equal(rights(NULL, true, false, "Bearer anything"), KA_MAY_READ);
}

TEST(a_token_counts_on_any_address)
{
    const char *wrong[] = {"Bearer ", "Bearer sesam", "Bearer sesamee", "Bearer sesamesesame",
                           "Bearer Sesame"};
    for (int on_loopback = 0; on_loopback < 2; on_loopback++) {
        assert_int_equal(rights("sesame", false, on_loopback, "Bearer sesame"), KA_MAY_CHANGE);
        assert_int_equal(rights("sesame", true, on_loopback, "bearer  sesame"), KA_MAY_CHANGE);
        assert_int_equal(rights("sesame", false, on_loopback, NULL), KA_MAY_NOTHING);
        assert_int_equal(rights("sesame", false, on_loopback, "sesame"), KA_MAY_NOTHING);
        assert_int_equal(rights("sesame", true, on_loopback, NULL), KA_MAY_READ);
        for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++)
            assert_int_equal(rights("sesame", true, on_loopback, wrong[i]), KA_MAY_NOTHING);
    }
}

TEST(hosts_are_addresses_or_listed_names)
{
    ka_error error;
    const char *listed[] = {"Daq.example.org:443"};
    ka_access *access = ka_access_new(&(ka_http_options){.hosts = listed, .host_count = 1}, true, &error);
    char own[256] = "";
    gethostname(own, sizeof own - 1);
    const char *good[] = {own,     "localhost",  "LOCALHOST.:80",   "192.0.2.7:5612",
                          "[::1]", "[::1]:5612", "daq.example.org", "daq.example.org.:5612"};
    const char *bad[] = {"",
                         ":80",
                         "example.org",
                         "daq.example.org.example",
                         "[",
                         "[]",
                         "[example]",
                         "[::1]x",
                         "127.0.0.1.example",
                         "localhost.example",
                         "::1",
                         "localhost:x",
                         "localhost@example.org",
                         "localhost:80@example.org"};
    for (size_t i = 0; i < sizeof good / sizeof *good; i++)
        assert_true(ka_access_knows_host(access, good[i]));
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        assert_false(ka_access_knows_host(access, bad[i]));
    ka_access_destroy(access);

    listed[0] = "http://daq/";
    assert_null(ka_access_new(&(ka_http_options){.hosts = listed, .host_count = 1}, true, &error));
    assert_non_null(strstr(error.message, "http://daq/"));
}

/* The token read from a file of these bytes, or the error. */
static const char *token_in(const char *bytes, size_t size)
{
    static ka_error outcome;
    char path[] = "/tmp/kalpha-token-XXXXXX";
    int file = mkstemp(path);
    assert_int_equal(write(file, bytes, size), size);
    close(file);
    char *token = ka_token_read(path, &outcome);
    unlink(path);
    if (token)
        snprintf(outcome.message, sizeof outcome.message, "%s", token);
    else
        assert_non_null(strstr(outcome.message, path));
    free(token);
    return outcome.message;
}

#define TOKEN_IN(literal) token_in(literal, sizeof(literal) - 1)

TEST(a_token_file_reads_however_it_was_saved)
{
    assert_string_equal(TOKEN_IN("xyz"), "xyz");
    assert_string_equal(TOKEN_IN("\xEF\xBB\xBF xyz \r\n\r\n"), "xyz");
    assert_string_equal(TOKEN_IN("\xFF\xFEx\0y\0z\0\r\0\n\0"), "xyz");
    assert_non_null(strstr(TOKEN_IN(" \n"), "empty"));
    assert_non_null(strstr(TOKEN_IN("one\ntwo\n"), "one word"));
    assert_non_null(strstr(TOKEN_IN("one two\n"), "one word"));
    char endless[5000];
    memset(endless, 'x', sizeof endless);
    assert_non_null(strstr(token_in(endless, sizeof endless), "longer"));
}

static bool add(ka_backlog *backlog, const char *name, const char *json)
{
    ka_http_event *event = ka_http_event_new(name, json, strlen(json));
    bool added = ka_backlog_add(backlog, event);
    ka_http_event_release(event);
    return added;
}

static const char *take(ka_backlog *backlog, size_t size)
{
    static char text[256];
    text[ka_backlog_take(backlog, text, size)] = '\0';
    return text;
}

TEST(a_slow_reader_gets_every_alert_and_the_newest_of_the_rest)
{
    ka_backlog *backlog = ka_backlog_new();
    assert_string_equal(take(backlog, 255), "retry: 1000\n\n");
    add(backlog, "status", "1");
    assert_string_equal(take(backlog, 9), "event: st");
    for (char number[] = "2"; number[0] < '4'; number[0]++) {
        add(backlog, "status", number);
        add(backlog, "overview", number);
        add(backlog, "alert", number);
    }
    assert_string_equal(take(backlog, 255),
                        "atus\ndata: 1\n\nevent: status\ndata: 3\n\nevent: overview\ndata: 3\n\n"
                        "event: alert\ndata: 2\n\nevent: alert\ndata: 3\n\n");
    add(backlog, "status", "[\r\n]");
    assert_string_equal(take(backlog, 255), "event: status\ndata: [  ]\n\n");

    for (int i = 0; i < KA_MAX_BACKLOG_ALERTS; i++)
        assert_true(add(backlog, "alert", "0"));
    assert_false(add(backlog, "alert", "0"));
    ka_backlog_destroy(backlog);
}

TEST(metrics_escape_labels_and_leave_out_unknowns)
{
    ka_buffer status = {0}, overview = {0}, out = {0};
    ka_buffer_text(&status, "{\"ok\":true,\"version\":\"1\",\"events_received\":123456789012345,"
                            "\"sources\":[{\"endpoint\":\"ipc://a\\\"b\\\\c\\n\",\"connected\":true}]}");
    ka_buffer_text(&overview, "{\"ok\":true,\"channels\":{\"channel\":[4294967295,2,3],"
                              "\"fwhm_ev\":[2.61,null,4],\"disabled\":[false,false,true]}}");
    assert_true(ka_metrics_write(&out, &status, &overview));
    assert_non_null(strstr(out.data, "\nkalpha_events_received_total 123456789012345\n"));
    assert_non_null(strstr(out.data, "\nkalpha_source_connected{endpoint=\"ipc://a\\\"b\\\\c\\n\"} 1\n"));
    assert_non_null(strstr(out.data, "gauge\nkalpha_channel_fwhm_ev{channel=\"4294967295\"} 2.61\n#"));
    ka_buffer_free(&out);

    overview.size = 0;
    ka_buffer_text(&overview, "{\"ok\":false}");
    assert_false(ka_metrics_write(&out, &status, &overview));
    assert_int_equal(out.size, 0);
    ka_buffer_free(&status);
    ka_buffer_free(&overview);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(without_a_token_only_loopback_may_change),
        cmocka_unit_test(a_token_counts_on_any_address),
        cmocka_unit_test(hosts_are_addresses_or_listed_names),
        cmocka_unit_test(a_token_file_reads_however_it_was_saved),
        cmocka_unit_test(a_slow_reader_gets_every_alert_and_the_newest_of_the_rest),
        cmocka_unit_test(metrics_escape_labels_and_leave_out_unknowns),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
