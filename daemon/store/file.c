/* The store's file: its format, and telling a good one from one that is damaged or newer. */
#include "store/database.h"
#include "store/records.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { HEADER_BYTES = 100, NAME_SIZE = PATH_MAX + 64 };

/* A larger file is not read through at the start, which would keep the numbers away for seconds. Damage to
 * its history shows when that part is next used. */
enum { CHECKED_WHOLE_BYTES = 64 << 20 };

static bool execute(ka_db *db, const char *sql)
{
    return ka_db_ok(db) && ka_db_check(db, sqlite3_exec(db->handle, sql, NULL, NULL, NULL), NULL);
}

static off_t size_of(const char *path, const char *suffix)
{
    char name[NAME_SIZE];
    struct stat status;
    snprintf(name, sizeof name, "%s%s", path, suffix);
    return stat(name, &status) == 0 ? status.st_size : -1;
}

static uint32_t big_endian(const unsigned char *at)
{
    return (uint32_t)at[0] << 24 | (uint32_t)at[1] << 16 | (uint32_t)at[2] << 8 | at[3];
}

/* The format in the file's header, or 0. Even to read it, SQLite would make files beside it. */
static int64_t format_in_header(const char *path)
{
    unsigned char header[HEADER_BYTES];
    FILE *file = fopen(path, "rbe");
    if (!file)
        return 0;
    bool whole = fread(header, sizeof header, 1, file) == 1;
    fclose(file);
    bool ours =
        whole && memcmp(header, "SQLite format 3", 16) == 0 && big_endian(header + 68) == KA_APPLICATION_ID;
    return ours ? big_endian(header + 60) : 0;
}

/* Closing would fold the log into the file, which must not happen to one that is damaged or newer. */
static void write_on_close(ka_db *db, bool allowed)
{
    if (db->handle)
        sqlite3_db_config(db->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, !allowed, NULL);
}

/* Alone, a connection needs no shared-memory file, so it can read on a full disk. */
static void connect_to(ka_db *db, int flags, bool alone)
{
    ka_db_disconnect(db);
    db->code = SQLITE_OK;
    if (!ka_db_check(db, sqlite3_open_v2(db->path, &db->handle, flags | SQLITE_OPEN_NOMUTEX, NULL), NULL))
        return;
    write_on_close(db, false);
    sqlite3_busy_timeout(db->handle, 100);
    if (alone)
        execute(db, "PRAGMA locking_mode = EXCLUSIVE");
    execute(db,
            "PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON; PRAGMA secure_delete = OFF;"
            "PRAGMA temp_store = MEMORY; PRAGMA wal_autocheckpoint = 0; SELECT count(*) FROM sqlite_schema");
}

static void create(ka_db *db)
{
    execute(db, "PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL");
    ka_format_upgrade(db, 0);
    write_on_close(db, true);
    if (!ka_db_ok(db))
        ka_db_disconnect(db);
}

static void check_contents(ka_db *db, int64_t format)
{
    if (!ka_format_is_whole(db, format))
        ka_db_check(db, SQLITE_CORRUPT, "a table is missing");
    if (size_of(db->path, "") <= CHECKED_WHOLE_BYTES &&
        !ka_db_run(db, "SELECT quick_check = 'ok' FROM pragma_quick_check(1)"))
        ka_db_check(db, SQLITE_CORRUPT, "it fails SQLite's check");
    ka_records_check(db);
}

bool ka_db_is_damaged(const ka_db *db)
{
    /* The statements are fixed, so a plain error or a broken constraint means that the file is not as it was.
     */
    return db->code == SQLITE_CORRUPT || db->code == SQLITE_NOTADB || db->code == SQLITE_ERROR ||
           db->code == SQLITE_CONSTRAINT;
}

/* Move the file and its log to a name that is not taken. Returns false, with errno, if that fails. */
static bool move_aside(const char *path, char aside[NAME_SIZE])
{
    char stamp[32], from[NAME_SIZE], to[NAME_SIZE];
    struct tm parts;
    time_t now = time(NULL);
    strftime(stamp, sizeof stamp, "%Y%m%dT%H%M%SZ", gmtime_r(&now, &parts));
    snprintf(aside, NAME_SIZE, "%s.damaged-%s", path, stamp);
    for (int number = 2; size_of(aside, "") >= 0 || size_of(aside, "-wal") >= 0; number++)
        snprintf(aside, NAME_SIZE, "%s.damaged-%s.%d", path, stamp, number);
    static const char *const suffixes[] = {"", "-wal", "-shm", "-journal"};
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++) {
        snprintf(from, sizeof from, "%s%s", path, suffixes[i]);
        snprintf(to, sizeof to, "%s%s", aside, suffixes[i]);
        if (rename(from, to) != 0 && errno != ENOENT)
            return false;
    }
    return true;
}

static void put_record(void *batch, const char *kind, int64_t key, const void *bytes, size_t size)
{
    ka_store_batch_put(batch, kind, key, bytes, size);
}

/* Copy the checkpoint, if all of it is sound, and the notes that can be read. Returns whether it was. */
static bool salvage(ka_db *db, const char *aside)
{
    ka_db old = {0};
    snprintf(old.path, sizeof old.path, "%s", aside);
    connect_to(&old, SQLITE_OPEN_READONLY, false);
    bool ours = ka_db_run(&old, "PRAGMA application_id") == KA_APPLICATION_ID &&
                ka_db_run(&old, "PRAGMA user_version") <= KA_STORE_FORMAT;
    ka_store_batch *batch = ka_store_batch_new();
    bool saved = ours && ka_records_visit(&old, NULL, put_record, batch) && ka_records_commit(db, batch);
    ka_store_batch_destroy(batch);
    ka_db_recover(&old);
    if (ours && ka_db_begin(db, true)) {
        sqlite3_stmt *notes = KA_DB_WITH(&old,
                                         "SELECT time_ns, coalesce(channel, -1), text FROM mark"
                                         " NOT INDEXED WHERE kind = ? AND text NOT NULL ORDER BY id",
                                         KA_MARK_NOTE);
        while (ka_db_step(&old, notes))
            ka_marks_add(db, &(ka_mark){sqlite3_column_int64(notes, 0), KA_MARK_NOTE,
                                        (const char *)sqlite3_column_text(notes, 2),
                                        sqlite3_column_int64(notes, 1)});
        ka_db_commit(db);
    }
    ka_db_disconnect(&old);
    return saved;
}

/* Returns false if the damaged file is still in place. */
static bool start_again(ka_db *db)
{
    char aside[NAME_SIZE], damage[sizeof db->reason], text[128];
    memcpy(damage, db->reason, sizeof damage);
    write_on_close(db, false);
    ka_db_disconnect(db);
    if (!move_aside(db->path, aside)) {
        db->code = SQLITE_CANTOPEN;
        snprintf(db->reason, sizeof db->reason, "it is damaged (%s) and cannot be set aside: %s", damage,
                 strerror_r(errno, text, sizeof text));
        return false;
    }
    connect_to(db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, false);
    create(db);
    bool saved = ka_db_ok(db) && size_of(aside, "") > 0 && salvage(db, aside);
    db->set_aside++;
    snprintf(db->set_aside_message, sizeof db->set_aside_message,
             "the store was damaged (%s) and is set aside as %s; %s", damage, aside,
             saved ? "its checkpoint was sound and is kept" : "its checkpoint could not be saved");
    return true;
}

bool ka_db_replace(ka_db *db)
{
    start_again(db);
    return ka_db_ok(db);
}

static bool refuse_newer(ka_db *db, int64_t format, ka_error *error)
{
    ka_db_disconnect(db);
    ka_db_check(db, SQLITE_CANTOPEN, "it has a newer format");
    return ka_fail_as(
        error, "store_failed",
        "%s has format %lld, from a newer kalphad; this one knows format %d. Upgrade, or choose "
        "another --state-dir",
        db->path, (long long)format, KA_STORE_FORMAT);
}

static bool out_of_space(const ka_db *db)
{
    return db->code == SQLITE_FULL || db->code == SQLITE_IOERR;
}

bool ka_db_open(ka_db *db, ka_error *error)
{
    db->code = SQLITE_OK;
    int64_t format = format_in_header(db->path);
    if (format > KA_STORE_FORMAT)
        return refuse_newer(db, format, error);

    bool is_new = size_of(db->path, "") <= 0;
    if (is_new && size_of(db->path, "-wal") > 0) {
        ka_db_check(db, SQLITE_CORRUPT, "only its log is left");
    } else {
        connect_to(db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, false);
        if (out_of_space(db))
            connect_to(db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, true);
    }
    if (ka_db_ok(db) && sqlite3_db_readonly(db->handle, "main"))
        ka_db_check(db, SQLITE_READONLY, "it is not writable");

    bool ours = ka_db_run(db, "PRAGMA application_id") == KA_APPLICATION_ID;
    format = ka_db_run(db, "PRAGMA user_version");
    if (ours && format > KA_STORE_FORMAT)
        return refuse_newer(db, format, error);
    if (format == 0 && ka_db_run(db, "SELECT count(*) FROM sqlite_schema") == 0 && ka_db_ok(db)) {
        is_new = true;
        create(db);
    } else if (!ours || format < 1) {
        ka_db_check(db, SQLITE_NOTADB, "it is not a Kalpha store");
    } else {
        check_contents(db, format);
        ka_format_upgrade(db, format);
    }
    if (ka_db_is_damaged(db))
        is_new = start_again(db);
    if (ka_db_ok(db)) {
        write_on_close(db, true);
        return true;
    }
    ka_db_disconnect(db);
    /* With no room even for an empty file, SQLite says only that it cannot open one. */
    if (is_new && (out_of_space(db) || strstr(db->reason, strerror(ENOSPC))))
        return true;
    return ka_fail_as(error, "store_failed", "cannot open %s: %s", db->path, db->reason);
}
