#include "store/database.h"
#include "store_rig.h"

#include <glob.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>

static ka_buffer read_file(const char *path)
{
    ka_buffer bytes = {0};
    char part[4096];
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    for (size_t size = sizeof part; file && size == sizeof part;) {
        size = fread(part, 1, sizeof part, file);
        ka_buffer_add(&bytes, part, size);
    }
    if (file)
        fclose(file);
    return bytes;
}

/* Frees `bytes`. */
static void expect_file(const char *path, ka_buffer bytes)
{
    ka_buffer found = read_file(path);
    assert_int_equal(found.size, bytes.size);
    assert_memory_equal(found.data, bytes.data, bytes.size);
    ka_buffer_free(&found);
    ka_buffer_free(&bytes);
}

static void overwrite(long offset, size_t size)
{
    FILE *file = fopen(rig.path, "r+b");
    assert_non_null(file);
    fseek(file, offset, offset < 0 ? SEEK_END : SEEK_SET);
    while (size--)
        fputc('!', file);
    fclose(file);
}

/* The path of the only file that the last message names. */
static const char *set_aside_path(void)
{
    static char path[512];
    const char *start = strstr(rig_status()->set_aside_message, rig.path);
    assert_non_null(start);
    snprintf(path, sizeof path, "%.*s", (int)strcspn(start, ";"), start);
    return path;
}

static void reopen_damaged(void)
{
    ka_buffer before = read_file(rig.path);
    assert_true(rig_open(1 << 30));
    assert_int_equal(rig_status()->set_aside, 1);
    assert_false(rig.status.failing);
    expect_file(set_aside_path(), before);
}

TEST(a_batch_applies_in_order_and_closing_flushes)
{
    ka_store_batch *batch = ka_store_batch_new();
    ka_store_batch_put(batch, "window", 7, "old", 3);
    ka_store_batch_delete_kind(batch, "window");
    ka_store_batch_put(batch, "window", -1, NULL, 0);
    ka_store_batch_put(batch, "window", 2, "two", 3);
    ka_store_batch_put(batch, "window", 3, "three", 5);
    ka_store_batch_put(batch, "window", 2, "again", 5);
    ka_store_batch_put(batch, "settings", 3, "{}", 2);
    ka_store_batch_delete(batch, "window", 3);
    rig.waiting += ka_store_commit(rig.store, batch, rig_done, NULL, &rig.error);
    assert_true(rig_open(1 << 30));
    assert_int_equal(rig.waiting, 0);
    assert_string_equal(rig_records(NULL), "settings/3={} window/-1= window/2=again ");
    assert_string_equal(rig_records("settings"), "settings/3={} ");
    assert_int_equal(rig_status()->set_aside, 0);
}

TEST(a_folder_in_use_or_unusable_is_refused)
{
    assert_null(ka_store_open(&rig.loop, rig.folder, 1 << 30, &rig.error));
    assert_non_null(strstr(rig.error.message, "in use by another kalphad"));
    assert_null(ka_store_open(&rig.loop, rig.path, 1 << 30, &rig.error));
    assert_non_null(strstr(rig.error.message, "Not a directory"));
    assert_true(rig_put("settings", 0, "still mine"));
}

TEST(a_newer_format_is_refused_untouched)
{
    rig_close();
    rig_sql("PRAGMA user_version = 3; DROP TABLE record");
    ka_buffer before = read_file(rig.path);
    assert_false(rig_open(1 << 30));
    assert_non_null(strstr(rig.error.message, "format 3, from a newer kalphad"));
    expect_file(rig.path, before);
    glob_t files;
    char pattern[400];
    snprintf(pattern, sizeof pattern, "%s/*", rig.folder);
    assert_int_equal(glob(pattern, 0, NULL, &files), 0);
    assert_int_equal(files.gl_pathc, 1);
    globfree(&files);
}

TEST(each_damaged_store_is_set_aside_under_its_own_name)
{
    char previous[512] = "";
    for (int damage = 0; damage < 5; damage++) {
        assert_true(rig_put("settings", 0, "a needle"));
        rig_close();
        ka_buffer bytes = read_file(rig.path);
        if (damage == 0)
            overwrite(0, 100);
        else if (damage == 1)
            assert_int_equal(truncate(rig.path, 5000), 0);
        else if (damage == 2)
            overwrite((char *)memmem(bytes.data, bytes.size, "needle", 6) - bytes.data, 1);
        else
            rig_sql(damage == 3 ? "DROP TABLE record" : "PRAGMA application_id = 1; PRAGMA user_version = 9");
        ka_buffer_free(&bytes);
        reopen_damaged();
        assert_string_equal(rig_records(NULL), "");
        assert_string_not_equal(set_aside_path(), previous);
        snprintf(previous, sizeof previous, "%s", set_aside_path());
    }
}

static void fill_and_close(void)
{
    rig_put("settings", 0, "kept");
    rig_mark((ka_mark){T0, KA_MARK_NOTE, "kept too", -1});
    rig_fill(50, 0, 200, 1);
    rig_close();
}

static void expect_salvage(void)
{
    assert_string_equal(rig_records(NULL), "settings/0=kept ");
    assert_true(rig_query((ka_history_query){.all_channels = true, .limit = 10}));
    assert_int_equal(rig_length("marks"), 1);
    assert_int_equal(rig_length("results"), 0);
}

TEST(damaged_history_costs_neither_settings_nor_notes)
{
    fill_and_close();
    overwrite(-40960, 40960);
    reopen_damaged();
    expect_salvage();
}

TEST(damage_that_appears_later_is_set_aside_then)
{
    fill_and_close();
    assert_true(rig_open(1 << 30));
    rig_put("other", 0, "");
    rig_sql("DELETE FROM record WHERE kind = 'other'; DROP TABLE frame");
    assert_false(rig_query((ka_history_query){.all_channels = true, .limit = 10}));
    assert_string_equal(rig.error.code, "unavailable");
    assert_int_equal(rig_status()->set_aside, 1);
    expect_salvage();
}

TEST(a_full_disk_fails_whole_batches_and_recovers)
{
    static char large[400000];
    rig_put("settings", 0, "before");
    ka_store_batch *batch = ka_store_batch_new();
    ka_store_batch_put(batch, "settings", 0, "after", 5);
    ka_store_batch_put(batch, "window", 0, large, sizeof large);
    rig_limit_files(300000);
    bool committed = rig_commit(batch);
    rig_fill(10, 0, 1, 1);
    bool answered = rig_query((ka_history_query){.all_channels = true,
                                                 .line = "MnKAlpha",
                                                 .limit = 100,
                                                 .present = &(ka_history_row){.time_ns = T0},
                                                 .present_count = 1});
    rig_status();
    rig_limit_files(RLIM_INFINITY);
    assert_false(committed);
    assert_string_equal(rig.error.code, "store_failed");
    assert_true(answered && rig.status.failing);
    assert_int_equal(rig_length("results"), 1);
    assert_int_equal(rig.status.rows_dropped, 10);
    assert_non_null(strstr(rig.status.message, rig.path));
    rig_until(!rig_status()->failing);
    assert_string_equal(rig_records(NULL), "settings/0=before ");
    rig_fill(10, 0, 1, 1);
    rig_query((ka_history_query){.all_channels = true, .limit = 100});
    assert_int_equal(rig_length("results"), 10);
}

TEST(a_full_disk_does_not_stop_the_start)
{
    for (int is_new = 0; is_new < 2; is_new++) {
        rig_put("settings", 0, "x");
        rig_close();
        if (is_new)
            remove(rig.path);
        rig_limit_files(0);
        bool opened = rig_open(1 << 30), committed = opened && rig_put("settings", 0, "y");
        rig_limit_files(RLIM_INFINITY);
        assert_true(opened && !committed);
        assert_string_equal(rig_records(NULL), is_new ? "" : "settings/0=x ");
        rig_until(!rig_status()->failing);
        assert_true(rig_put("settings", 0, "z"));
        assert_int_equal(rig.status.set_aside, 0);
    }
}

TEST(a_reader_that_never_lets_go_cannot_break_the_limit)
{
    assert_true(rig_open(1000000));
    sqlite3 *reader;
    sqlite3_open(rig.path, &reader);
    assert_int_equal(sqlite3_exec(reader, "BEGIN; SELECT * FROM result", NULL, NULL, NULL), SQLITE_OK);
    rig_fill(10, 0, 3000, 1);
    rig_query((ka_history_query){.limit = 1});
    assert_non_null(strstr(rig_status()->message, "another program is reading"));
    assert_in_range(rig.status.bytes, 0, 1050000);
    sqlite3_close(reader);
    rig_until(!rig_status()->failing);
}

/* Every later release must pass this, with the SQL as it stands. */
static int statements_to_live;

static int count_down(unsigned event, void *context, void *statement, void *sql)
{
    (void)event, (void)context, (void)statement;
    static bool upgrading;
    upgrading |= strncmp(sql, "BEGIN", 5) == 0;
    if (upgrading && statements_to_live-- == 0)
        raise(SIGKILL);
    return 0;
}

static int watch_statements(sqlite3 *handle, char **error, const void *routines)
{
    (void)error, (void)routines;
    return sqlite3_trace_v2(handle, SQLITE_TRACE_STMT, count_down, NULL);
}

/* Returns whether the process lived to finish the upgrade. */
static bool upgrade_for(int statements)
{
    pid_t child = fork();
    if (child == 0) {
        ka_db db = {.limit_bytes = 1 << 30};
        ka_error error;
        snprintf(db.path, sizeof db.path, "%s", rig.path);
        statements_to_live = statements;
        sqlite3_auto_extension((void (*)(void))watch_statements);
        _exit(!ka_db_open(&db, &error));
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    return status == 0;
}

TEST(a_store_of_format_1_opens_whole_though_its_upgrade_is_killed_at_each_statement)
{
    rig_close();
    remove(rig.path);
    ka_buffer sql = read_file(KALPHA_SOURCE_DIR "/tests/unit/store_format_1.sql");
    rig_sql(sql.data);
    ka_buffer_free(&sql);
    int statements = 0;
    while (!upgrade_for(statements))
        statements++;
    assert_in_range(statements, 8, 20);
    assert_true(rig_open(1 << 30));
    assert_int_equal(rig_status()->set_aside, 0);
    assert_string_equal(rig_records(NULL), "example/-7=bytes ");
    rig_fill(1, 10, 1, 1);
    rig_query((ka_history_query){.all_channels = true, .line = "MnKAlpha", .limit = 100});
    assert_int_equal(rig_length("results"), 7);
    assert_int_equal(rig_length("array"), 2);
    static const char *const statuses[] = {"ok",      "poor_fit",     "too_few_counts",
                                           "no_line", "uncalibrated", "not_converged"};
    for (int i = 0; i < 6; i++)
        assert_string_equal(ka_json_get_string(rig_item("results", i), "status"), statuses[i]);
    assert_near(ka_json_get_number(rig_item("results", 0), "fwhm_hi_ev"), 2.75, 0);
    assert_near(ka_json_get_number(rig_item("array", 0), "yield"), 0.5, 0);
    static const char *const kinds[] = {"note", "state", "calibration", "clock"};
    for (int i = 0; i < 4; i++)
        assert_string_equal(ka_json_get_string(rig_item("marks", i), "kind"), kinds[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_CASE(a_batch_applies_in_order_and_closing_flushes),
        STORE_CASE(a_folder_in_use_or_unusable_is_refused),
        STORE_CASE(a_newer_format_is_refused_untouched),
        STORE_CASE(each_damaged_store_is_set_aside_under_its_own_name),
        STORE_CASE(damaged_history_costs_neither_settings_nor_notes),
        STORE_CASE(damage_that_appears_later_is_set_aside_then),
        STORE_CASE(a_full_disk_fails_whole_batches_and_recovers),
        STORE_CASE(a_full_disk_does_not_stop_the_start),
        STORE_CASE(a_reader_that_never_lets_go_cannot_break_the_limit),
        STORE_CASE(a_store_of_format_1_opens_whole_though_its_upgrade_is_killed_at_each_statement),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
