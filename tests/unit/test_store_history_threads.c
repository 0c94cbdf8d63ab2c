#include "store_rig.h"

static const uint32_t ONE[] = {1};

static bool thinned(void)
{
    return cJSON_IsTrue(ka_json_get(rig.reply, "thinned"));
}

static void expect_json(const cJSON *item, const char *text)
{
    char *printed = cJSON_PrintUnformatted(item);
    assert_string_equal(printed, text);
    free(printed);
}

TEST(rows_come_back_as_they_went_in)
{
    ka_history_row rows[] = {{T0, UINT32_MAX, KA_POOR_FIT, 2.5, 0.25, 2.25, 2.75, 5898.5, 1000, 10.5},
                             {T0 + SECOND / 2 + 1, 0, KA_NO_LINE, NAN, NAN, NAN, NAN, INFINITY, 7, 0}};
    ka_store_add_history(rig.store, "it's \"mine\"", rows, 2, &(ka_history_array){T0, 2.5, 2, 3, 0.5, 20, 2});
    assert_true(rig_open(1 << 30));
    assert_true(rig_query((ka_history_query){.all_channels = true, .limit = 2}));
    expect_json(rig.reply,
                "{\"results\":[{\"channel\":4294967295,\"line\":\"it's \\\"mine\\\"\",\"time\":1700000000,"
                "\"status\":\"poor_fit\",\"fwhm_ev\":2.5,\"fwhm_err_ev\":0.25,\"fwhm_lo_ev\":2.25,"
                "\"fwhm_hi_ev\":2.75,\"peak_ev\":5898.5,\"counts\":1000,\"rate_hz\":10.5},"
                "{\"channel\":0,\"line\":\"it's \\\"mine\\\"\",\"time\":1700000000.5,\"status\":\"no_line\","
                "\"fwhm_ev\":null,\"fwhm_err_ev\":null,\"fwhm_lo_ev\":null,\"fwhm_hi_ev\":null,"
                "\"peak_ev\":null,\"counts\":7,\"rate_hz\":0}],"
                "\"array\":[{\"time\":1700000000,\"median_fwhm_ev\":2.5,\"q25_fwhm_ev\":2,\"q75_fwhm_ev\":3,"
                "\"yield\":0.5,\"channels\":2,\"rate_hz\":20}],\"marks\":[],\"thinned\":false}");
}

TEST(a_query_selects_channels_lines_and_times)
{
    rig_fill(5, 0, 100, 1);
    ka_store_add_history(rig.store, "CuKAlpha", &(ka_history_row){.time_ns = T0, .channel = 1}, 1, NULL);
    rig_query((ka_history_query){.channels = (uint32_t[]){4, 1, 77, 4},
                                 .channel_count = 4,
                                 .line = "MnKAlpha",
                                 .start_ns = T0 + 10 * SECOND,
                                 .end_ns = T0 + 19 * SECOND,
                                 .limit = 20});
    assert_int_equal(rig_length("results"), 20);
    assert_false(thinned());
    assert_near(rig_seconds("results", 0), 10, 0);
    assert_near(rig_seconds("results", -1), 19, 0);
    rig_query((ka_history_query){.channels = ONE, .channel_count = 1, .limit = 1000});
    assert_int_equal(rig_length("results"), 101);
    rig_query((ka_history_query){.all_channels = true, .line = "none", .limit = 1000});
    assert_int_equal(rig_length("results"), 0);
    rig_query((ka_history_query){.limit = 1000});
    assert_int_equal(rig_length("results"), 0);
    assert_int_equal(rig_length("array"), 1);
    assert_false(rig_query((ka_history_query){.limit = KA_MAX_HISTORY_ROWS + 1}));
}

TEST(a_limit_thins_evenly_and_keeps_the_newest)
{
    rig_fill(3, 0, 5000, 1);
    for (int64_t end_s = 4321; end_s < 6000; end_s += 1000) {
        double newest_s = fmin((double)end_s, 4999);
        rig_query((ka_history_query){
            .channels = ONE, .channel_count = 1, .end_ns = T0 + end_s * SECOND, .limit = 50});
        assert_true(thinned());
        assert_int_equal(rig_length("results"), 50);
        assert_near(rig_seconds("results", 0), 0, 0);
        assert_near(rig_seconds("results", -1), newest_s, 0);
        for (int i = 2; i < 49; i++)
            assert_between(rig_seconds("results", i) - rig_seconds("results", i - 1), newest_s / 80,
                           newest_s / 30);
        for (size_t limit = 1; limit < 8; limit++) {
            rig_query(
                (ka_history_query){.all_channels = true, .end_ns = T0 + end_s * SECOND, .limit = limit});
            assert_int_equal(rig_length("results"), limit);
            assert_near(rig_seconds("results", limit < 3 ? 0 : -3), newest_s, 0);
        }
    }
}

TEST(the_same_times_again_replace_their_rows)
{
    for (int run = 0; run < 3; run++)
        rig_fill(2, 0, 300, 1);
    ka_store_add_history(rig.store, "MnKAlpha",
                         &(ka_history_row){.time_ns = T0 + 299 * SECOND, .channel = 1, .fwhm_ev = 9}, 1,
                         NULL);
    rig_query((ka_history_query){.all_channels = true, .limit = 600});
    assert_int_equal(rig_length("results"), 600);
    assert_false(thinned());
    assert_near(ka_json_get_number(rig_item("results", -1), "fwhm_ev"), 9, 0);
}

/* The replies to queries of many limits, spans and channels. */
static ka_buffer replies(ka_history_query query)
{
    static const int64_t spans_s[][2] = {{0, 1000}, {0, 150}, {0, 202}, {202, 1000}, {50, 99}};
    ka_buffer all = {0};
    query.channels = (const uint32_t[]){7, 1, 2};
    query.channel_count = 3;
    for (query.limit = 1; query.limit < 1000; query.limit += 1 + query.limit / 3) {
        for (int i = 0; i < 10; i++) {
            query.all_channels = i % 2;
            query.start_ns = T0 + spans_s[i / 2][0] * SECOND;
            query.end_ns = T0 + spans_s[i / 2][1] * SECOND;
            assert_true(rig_query(query));
            char *printed = cJSON_PrintUnformatted(rig.reply);
            ka_buffer_text(&all, printed);
            free(printed);
        }
    }
    return all;
}

static void expect_same(ka_buffer first, ka_buffer second)
{
    assert_true(first.size == second.size && memcmp(first.data, second.data, first.size) == 0);
    ka_buffer_free(&first);
    ka_buffer_free(&second);
}

TEST(present_rows_are_answered_as_if_stored_and_are_not)
{
    /* Later than the stored rows, at the time of the last once rounded, among them, and of a new channel. */
    const ka_history_row rows[] = {
        {T0 + 203 * SECOND + 777, 0, KA_OK, 3, 0.25, 2.75, 3.25, 5898.5, 1000, 10},
        {T0 + 200 * SECOND + 400, 1, KA_NO_LINE, NAN, NAN, NAN, NAN, INFINITY, 7, 0},
        {.time_ns = T0 + 92 * SECOND, .channel = 2, .fwhm_ev = 4},
        {.time_ns = T0 + 201 * SECOND, .channel = 7, .fwhm_ev = 5}};
    const ka_history_array array = {T0 + 203 * SECOND, 3, 2, 4, 0.5, 20, 4};
    rig_fill(4, 0, 41, 5);
    for (int is_new = 0; is_new < 2; is_new++) {
        ka_history_query plain = {.line = is_new ? "CuKAlpha" : "MnKAlpha"};
        ka_buffer before = replies(plain);
        ka_buffer with_present = replies((ka_history_query){
            .line = plain.line, .present = rows, .present_count = 4, .present_array = &array});
        expect_same(replies(plain), before);
        assert_true(ka_store_add_history(rig.store, plain.line, rows, 4, &array));
        expect_same(replies(plain), with_present);
    }
}

static void fill_within(uint64_t limit_bytes, int64_t first_s, int hundreds)
{
    for (int i = 0; i < hundreds; i++) {
        rig_fill(8, first_s + i * INT64_C(6000), 100, 60);
        assert_in_range(rig_status()->bytes, 0, limit_bytes);
        if (i % 8 == 0)
            rig_query((ka_history_query){.limit = 1});
    }
}

TEST(old_rows_thin_under_the_limit_whatever_the_clock_says)
{
    enum { LIMIT = 2000000, LAST_S = 100 * 6000 - 60 };
    assert_true(rig_open(LIMIT));
    rig_mark((ka_mark){T0, KA_MARK_NOTE, "cooled down", -1});
    fill_within(LIMIT, 0, 20);
    rig_fill(8, 5000000000, 1, 1);
    fill_within(LIMIT, 20 * 6000, 80);
    rig_query((ka_history_query){
        .channels = ONE, .channel_count = 1, .end_ns = T0 + LAST_S * SECOND, .limit = 100000});
    assert_in_range(rig_length("results"), 800, 2000);
    assert_int_equal(rig_length("marks"), 1);
    assert_near(rig_seconds("results", 0), 0, 0);
    assert_near(rig_seconds("results", -60), LAST_S - 59 * 60, 0);
    for (int i = 1; i < rig_length("results"); i += 7) {
        double age_s = LAST_S - rig_seconds("results", i - 1);
        assert_between(rig_seconds("results", i) - rig_seconds("results", i - 1), 60, 60 + age_s / 30);
    }

    /* A replay of long ago is the newest thing in the store. */
    fill_within(LIMIT, -100000000, 1);
    rig_query((ka_history_query){.channels = ONE, .channel_count = 1, .end_ns = T0 - SECOND, .limit = 1000});
    assert_int_equal(rig_length("results"), 100);
}

TEST(a_lower_limit_or_a_larger_checkpoint_shrinks_the_history)
{
    rig_fill(8192, 0, 8, 1);
    rig_query((ka_history_query){.limit = 1});
    assert_in_range(rig_status()->bytes, 4000000, 20000000);
    ka_store_set_limit(rig.store, 3000000);
    rig_until(rig_status()->bytes <= 3000000);
    static char window[8000];
    for (int round = 0; round < 4; round++) {
        ka_store_batch *batch = ka_store_batch_new();
        memset(window, 'a' + round, sizeof window);
        for (int key = 0; key < (round < 3 ? 50 : 500); key++)
            ka_store_batch_put(batch, "window", key, window, sizeof window);
        assert_true(rig_commit(batch));
        if (round < 3)
            assert_in_range(rig_status()->bytes, 0, 3000000);
    }
    rig_until(strstr(rig_status()->message, "--history-limit"));
    assert_false(rig.status.failing);
    rig_query((ka_history_query){.all_channels = true, .limit = 100000});
    assert_in_range(rig_length("results"), 1000, 4000);
}

static void found(void *time_ns, const ka_mark *mark, const ka_error *error)
{
    rig_done(NULL, error);
    *(int64_t *)time_ns = mark ? mark->time_ns : -1;
}

TEST(notes_outlive_a_flood_of_automatic_marks)
{
    assert_true(rig_open(1000000));
    const char *text = "'); DROP TABLE mark; -- µ";
    assert_true(rig_mark((ka_mark){T0 + SECOND, KA_MARK_NOTE, text, -1}));
    assert_true(rig_mark((ka_mark){T0, KA_MARK_NOTE, text, -1}));
    assert_true(rig_mark((ka_mark){T0, KA_MARK_STATE, "A", -1}));
    for (int64_t i = 0; i < 5000; i++)
        assert_true(ka_store_add_mark(rig.store,
                                      &(ka_mark){T0 + i * SECOND, KA_MARK_CALIBRATION, "again", i % 2}, NULL,
                                      NULL, &rig.error));
    rig_query((ka_history_query){.all_channels = true, .limit = 1000});
    assert_in_range(rig_length("marks"), 200, 400);
    rig_query((ka_history_query){.channels = ONE, .channel_count = 1, .limit = 4});
    assert_true(thinned());
    assert_string_equal(ka_json_get_string(rig_item("marks", 0), "text"), text);
    expect_json(rig_item("marks", 3),
                "{\"time\":1700004999,\"kind\":\"calibration\",\"text\":\"again\",\"channel\":1}");
    rig_query((ka_history_query){.limit = 1000});
    assert_int_equal(rig_length("marks"), 3);

    int64_t time_ns = 0;
    assert_true(rig_wait(ka_store_find_mark(rig.store, text, found, &time_ns, &rig.error)));
    assert_int_equal(time_ns, T0);
    assert_false(rig_wait(ka_store_find_mark(rig.store, "%", found, &time_ns, &rig.error)));
    assert_string_equal(rig.error.code, "bad_value");
    char long_text[KA_MAX_MARK_BYTES + 2] = {0};
    memset(long_text, 'x', sizeof long_text - 1);
    assert_false(rig_mark((ka_mark){T0, KA_MARK_NOTE, long_text, -1}));
    assert_string_equal(rig.error.code, "too_large");
}

/* The thread does nothing while a load has the connection. */
static void flood(void *taken, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind, (void)key, (void)bytes, (void)size;
    ka_history_query query = {.end_ns = INT64_MAX, .limit = 1};
    while (ka_store_query(rig.store, &query, rig_answer, NULL, &rig.error))
        ++*(int *)taken;
    assert_false(ka_store_add_history(rig.store, "", &(ka_history_row){0}, 1, NULL));
    assert_true(ka_store_commit(rig.store, ka_store_batch_new(), rig_done, NULL, &rig.error));
}

static void note_place(void *place, const ka_error *error)
{
    *(int *)place = rig.waiting;
    rig_done(NULL, error);
}

static void commit_after_flood(void *counts, const char *kind, int64_t key, const void *bytes, size_t size)
{
    flood(counts, kind, key, bytes, size);
    assert_true(ka_store_commit(rig.store, ka_store_batch_new(), note_place, (int *)counts + 1, &rig.error));
}

TEST(the_queue_is_bounded_and_commits_overtake_it)
{
    int counts[2] = {0};
    rig_put("settings", 0, "x");
    assert_true(ka_store_load(rig.store, NULL, commit_after_flood, counts, &rig.error));
    assert_string_equal(rig.error.code, "busy");
    assert_in_range(counts[0], 100, 200);
    assert_int_equal(rig_status()->rows_dropped, 1);
    rig.waiting = counts[0] + 1;
    assert_true(rig_wait(true));
    assert_int_equal(counts[1], counts[0] + 1);
}

static void fill_until_busy(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)context, (void)kind, (void)key, (void)bytes, (void)size;
    enum { CHANNELS = 65536, STEP_BYTES = 64 << 20 };
    for (int64_t second = 0; !ka_store_is_busy(rig.store); second++)
        rig_fill(1000, second, 1, 1);

    ka_stored_step step = {.count = 1,
                           .results = ka_allocate(2, sizeof *step.results),
                           .histograms = ka_allocate(1, sizeof(ka_buffer)),
                           .calibrations = ka_allocate(1, sizeof(ka_buffer))};
    step.histograms[0] = (ka_buffer){.data = ka_allocate(1, STEP_BYTES), .size = STEP_BYTES};
    assert_true(ka_store_put_step(rig.store, &step));
    for (int line = 0; line < 8; line++)
        rig_fill(CHANNELS, line, 1, 1);
    char text[KA_MAX_MARK_BYTES + 1] = {0};
    memset(text, 'x', KA_MAX_MARK_BYTES);
    for (int i = 0; i < 5000; i++)
        assert_true(ka_store_add_mark(rig.store, &(ka_mark){T0, KA_MARK_STATE, text, -1}, NULL, NULL, NULL));
    assert_true(ka_store_is_busy(rig.store));
    rig_limit_files(0); /* writing it all would take long */
}

TEST(a_tick_still_fits_when_the_store_turns_busy)
{
    rig_put("settings", 0, "x");
    assert_true(ka_store_load(rig.store, NULL, fill_until_busy, NULL, &rig.error));
    rig_query((ka_history_query){.limit = 1});
    rig_limit_files(RLIM_INFINITY);
    rig_until(!rig_status()->failing);
    assert_false(ka_store_is_busy(rig.store));
}

static void flood_while_failing(void *counts, const char *kind, int64_t key, const void *bytes, size_t size)
{
    rig_limit_files(RLIM_INFINITY);
    flood(counts, kind, key, bytes, size);
    assert_true(rig_status()->failing);
    assert_false(ka_store_is_busy(rig.store));
}

TEST(a_failing_store_is_never_busy)
{
    int queries = 0;
    rig_put("settings", 0, "x");
    rig_limit_files(0);
    rig_put("settings", 0, "y");
    assert_true(ka_store_load(rig.store, NULL, flood_while_failing, &queries, &rig.error));
    rig.waiting = queries;
    assert_true(rig_wait(true));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_CASE(rows_come_back_as_they_went_in),
        STORE_CASE(a_query_selects_channels_lines_and_times),
        STORE_CASE(a_limit_thins_evenly_and_keeps_the_newest),
        STORE_CASE(the_same_times_again_replace_their_rows),
        STORE_CASE(present_rows_are_answered_as_if_stored_and_are_not),
        STORE_CASE(old_rows_thin_under_the_limit_whatever_the_clock_says),
        STORE_CASE(a_lower_limit_or_a_larger_checkpoint_shrinks_the_history),
        STORE_CASE(notes_outlive_a_flood_of_automatic_marks),
        STORE_CASE(the_queue_is_bounded_and_commits_overtake_it),
        STORE_CASE(a_tick_still_fits_when_the_store_turns_busy),
        STORE_CASE(a_failing_store_is_never_busy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
