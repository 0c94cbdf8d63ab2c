/* A store in a scratch folder, with calls that wait for their callbacks. */
#ifndef KA_STORE_RIG_H
#define KA_STORE_RIG_H

#include "proto/base/json.h"
#include "store/store.h"
#include "unit.h"

#include <ftw.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define SECOND INT64_C(1000000000)
#define T0 (1700000000 * SECOND)
#define STORE_CASE(name) cmocka_unit_test_setup_teardown(name, rig_set_up, rig_tear_down)

static struct {
    uv_loop_t loop;
    char root[256], folder[300], path[340];
    ka_store *store;
    ka_store_status status;
    ka_error error;
    int waiting;
    bool failed;
    cJSON *reply;
    ka_buffer records;
} rig;

static inline void rig_close(void)
{
    ka_store_close(rig.store);
    rig.store = NULL;
    uv_run(&rig.loop, UV_RUN_DEFAULT);
}

static inline bool rig_open(uint64_t limit_bytes)
{
    rig_close();
    rig.store = ka_store_open(&rig.loop, rig.folder, limit_bytes, &rig.error);
    return rig.store;
}

static inline int rig_set_up(void **state __attribute__((unused)))
{
    signal(SIGXFSZ, SIG_IGN);
    const char *scratch = getenv("TMPDIR");
    snprintf(rig.root, sizeof rig.root, "%s/kalpha-store-XXXXXX", scratch ? scratch : "/tmp");
    assert_non_null(mkdtemp(rig.root));
    snprintf(rig.folder, sizeof rig.folder, "%s/made/on demand", rig.root);
    snprintf(rig.path, sizeof rig.path, "%s/" KA_STORE_FILE, rig.folder);
    uv_loop_init(&rig.loop);
    return !rig_open(1 << 30);
}

static inline int rig_remove(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static inline int rig_tear_down(void **state __attribute__((unused)))
{
    rig_close();
    cJSON_Delete(rig.reply);
    rig.reply = NULL;
    ka_buffer_free(&rig.records);
    return uv_loop_close(&rig.loop) || nftw(rig.root, rig_remove, 8, FTW_DEPTH | FTW_PHYS);
}

static inline void rig_done(void *context, const ka_error *error)
{
    (void)context;
    rig.waiting--;
    rig.failed = error;
    if (error)
        rig.error = *error;
}

/* Returns whether the call, and then its job, succeeded. */
static inline bool rig_wait(bool taken)
{
    for (rig.waiting += taken; rig.waiting;)
        uv_run(&rig.loop, UV_RUN_ONCE);
    return taken && !rig.failed;
}

static inline const ka_store_status *rig_status(void)
{
    ka_store_get_status(rig.store, &rig.status);
    return &rig.status;
}

#define rig_until(condition)                      \
    for (int tries = 0; !(condition); tries++) {  \
        assert_true(tries < 60000 && #condition); \
        uv_sleep(1);                              \
    }

static inline bool rig_commit(ka_store_batch *batch)
{
    return rig_wait(ka_store_commit(rig.store, batch, rig_done, NULL, &rig.error));
}

static inline bool rig_put(const char *kind, int64_t key, const char *text)
{
    ka_store_batch *batch = ka_store_batch_new();
    ka_store_batch_put(batch, kind, key, text, strlen(text));
    return rig_commit(batch);
}

static inline void rig_visit(void *out, const char *kind, int64_t key, const void *bytes, size_t size)
{
    ka_buffer_printf(out, "%s/%lld=%.*s ", kind, (long long)key, (int)(size < 16 ? size : 16),
                     (const char *)bytes);
}

static inline const char *rig_records(const char *kind)
{
    rig.records.size = 0;
    ka_buffer_text(&rig.records, "");
    assert_true(ka_store_load(rig.store, kind, rig_visit, &rig.records, &rig.error));
    return rig.records.data;
}

static inline bool rig_mark(ka_mark mark)
{
    return rig_wait(ka_store_add_mark(rig.store, &mark, rig_done, NULL, &rig.error));
}

static inline void rig_answer(void *context, const char *members, size_t size, const ka_error *error)
{
    rig_done(context, error);
    cJSON_Delete(rig.reply);
    ka_buffer text = {0};
    ka_buffer_printf(&text, "{%.*s}", (int)size, members ? members : "");
    rig.reply = cJSON_Parse(text.data);
    ka_buffer_free(&text);
    assert_non_null(rig.reply);
}

/* An `end_ns` of 0 is for ever. */
static inline bool rig_query(ka_history_query query)
{
    query.end_ns = query.end_ns ? query.end_ns : INT64_MAX;
    return rig_wait(ka_store_query(rig.store, &query, rig_answer, NULL, &rig.error));
}

static inline int rig_length(const char *list)
{
    return cJSON_GetArraySize(ka_json_get(rig.reply, list));
}

/* An index below 0 counts from the end. */
static inline const cJSON *rig_item(const char *list, int index)
{
    return cJSON_GetArrayItem(ka_json_get(rig.reply, list), index < 0 ? rig_length(list) + index : index);
}

static inline double rig_seconds(const char *list, int index)
{
    return ka_json_get_number(rig_item(list, index), "time") - (double)T0 / 1e9;
}

/* `steps` rows for each channel, `period_s` apart, and one for the array with each batch. */
static inline void rig_fill(uint32_t channels, int64_t first_s, int steps, int64_t period_s)
{
    int at_once = 1 + 500 / (int)channels;
    ka_history_row *rows = ka_allocate((size_t)at_once * channels, sizeof *rows);
    for (int step = 0; step < steps;) {
        size_t count = 0;
        for (int end = step + at_once; step < end && step < steps; step++)
            for (uint32_t channel = 0; channel < channels; channel++)
                rows[count++] = (ka_history_row){T0 + (first_s + step * period_s) * SECOND,
                                                 channel,
                                                 KA_OK,
                                                 2.51,
                                                 0.1,
                                                 2.4,
                                                 2.6,
                                                 5898.8,
                                                 6000,
                                                 9.9};
        ka_history_array array = {rows[count - 1].time_ns, 2.5, 2.4, 2.6, 0.95, 100, channels};
        assert_true(ka_store_add_history(rig.store, "MnKAlpha", rows, count, &array));
    }
    free(rows);
}

/* No file can grow past this, as on a full disk. */
static inline void rig_limit_files(rlim_t bytes)
{
    struct rlimit limit;
    getrlimit(RLIMIT_FSIZE, &limit);
    limit.rlim_cur = bytes < limit.rlim_max ? bytes : limit.rlim_max;
    setrlimit(RLIMIT_FSIZE, &limit);
}

/* Change the file as another program would. */
static inline void rig_sql(const char *sql)
{
    sqlite3 *db;
    assert_int_equal(sqlite3_open(rig.path, &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

#endif
