/* Keeping the store's files, log included, under their limit. */
#include "store/database.h"

#include <stdio.h>
#include <sys/stat.h>

enum {
    MAX_LOG_BYTES = 4 << 20,
    SLACK_BYTES = 288 << 10, /* the shared-memory file, and the pages that even a small transaction touches */
    ROW_BYTES = 80,
};

static uint64_t file_bytes(const ka_db *db, const char *suffix)
{
    char name[PATH_MAX + 8];
    struct stat status;
    snprintf(name, sizeof name, "%s%s", db->path, suffix);
    return stat(name, &status) == 0 ? (uint64_t)status.st_size : 0;
}

uint64_t ka_db_bytes(const ka_db *db)
{
    return file_bytes(db, "") + file_bytes(db, "-wal") + file_bytes(db, "-shm");
}

/* The length at which the log is folded. One transaction of history adds no more than this again. */
static uint64_t log_bytes(const ka_db *db)
{
    return db->limit_bytes / 12 < MAX_LOG_BYTES ? db->limit_bytes / 12 : MAX_LOG_BYTES;
}

size_t ka_db_rows_at_once(const ka_db *db)
{
    size_t rows = log_bytes(db) / 4 / ROW_BYTES;
    return rows < 4096 ? rows : 4096;
}

bool ka_db_fold_log(ka_db *db, bool always)
{
    if (!ka_db_ok(db) || !db->handle || (!always && file_bytes(db, "-wal") < log_bytes(db)))
        return ka_db_ok(db);
    sqlite3_busy_timeout(db->handle, 0);
    int code = sqlite3_wal_checkpoint_v2(db->handle, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    db->files[KA_DB_MAIN].size = db->files[KA_DB_LOG].size = 0;
    if (code != SQLITE_BUSY)
        ka_db_check(db, code, NULL);
    else if (file_bytes(db, "-wal") > log_bytes(db) && ka_db_bytes(db) + log_bytes(db) > db->limit_bytes)
        ka_db_check(db, code, "another program is reading it, so its log cannot be kept within the limit");
    sqlite3_busy_timeout(db->handle, 100);
    return ka_db_ok(db);
}

static int64_t pages(ka_db *db)
{
    return ka_db_run(db, "PRAGMA page_count");
}

static int64_t free_pages(ka_db *db)
{
    return ka_db_run(db, "PRAGMA freelist_count");
}

static int64_t rows_to_spare(ka_db *db)
{
    return ka_db_run(db, "SELECT sum(row_count) FROM level") - (int64_t)(db->limit_bytes / 16 / ROW_BYTES);
}

bool ka_db_make_room(ka_db *db, uint64_t extra_bytes)
{
    /* Beside the file: a full log, one more transaction in it, and what that adds to the file. */
    uint64_t reserved = 5 * log_bytes(db) / 2 + SLACK_BYTES + db->checkpoint_bytes + extra_bytes;
    int64_t target = ((int64_t)db->limit_bytes - (int64_t)reserved) / KA_DB_PAGE_BYTES;
    int64_t step = (int64_t)log_bytes(db) / 4 / KA_DB_PAGE_BYTES;
    int64_t total = pages(db), unused = free_pages(db);
    bool over = total - unused > target, thin = over && rows_to_spare(db) > 0;
    if (over && !thin && ka_db_begin(db, false)) {
        bool thinned = ka_steps_thin(db);
        if (ka_db_commit(db) && thinned)
            return ka_db_fold_log(db, false);
    }
    if (!thin)
        db->crowded = over;

    if (total > target + step && (unused >= step || (!thin && !over && unused > 0))) {
        char sql[64];
        snprintf(sql, sizeof sql, "PRAGMA incremental_vacuum(%lld)", (long long)step);
        if (ka_db_begin(db, false))
            ka_db_check(db, sqlite3_exec(db->handle, sql, NULL, NULL, NULL), NULL);
        /* The file shrinks only when the log is folded. */
        if (ka_db_commit(db) && ka_db_fold_log(db, true) && pages(db) < total)
            return true;
    }
    if (!thin || !ka_db_begin(db, false))
        return false;
    int64_t most = (int64_t)ka_db_rows_at_once(db), left = most, removed = 1;
    while (left > 0 && removed > 0) {
        removed = ka_history_thin(db, left);
        left -= removed;
    }
    return ka_db_commit(db) && ka_db_fold_log(db, false) && left < most;
}

bool ka_db_probe(ka_db *db, uint64_t bytes)
{
    ka_db_fold_log(db, true);
    ka_db_begin(db, false);
    ka_db_value(db, KA_DB_WITH(db, "REPLACE INTO record VALUES ('', 0, 0, zeroblob(?))", (int64_t)bytes), 0);
    ka_db_run(db, "DELETE FROM record WHERE kind = ''");
    ka_db_commit(db);
    return ka_db_fold_log(db, true);
}
