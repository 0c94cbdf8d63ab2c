#include "store/database.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

_Static_assert(SQLITE_VERSION_NUMBER >= 3035000, "the store needs SQLite 3.35 or later");

bool ka_db_check(ka_db *db, int code, const char *reason)
{
    if (!ka_db_ok(db) || code == SQLITE_OK || code == SQLITE_ROW || code == SQLITE_DONE)
        return ka_db_ok(db);
    db->code = code & 0xff;
    int cause = db->handle ? sqlite3_system_errno(db->handle) : 0;
    char text[128];
    if (!reason)
        reason = db->handle && sqlite3_errcode(db->handle) == code ? sqlite3_errmsg(db->handle)
                                                                   : sqlite3_errstr(code);
    if (cause && (db->code == SQLITE_IOERR || db->code == SQLITE_CANTOPEN))
        snprintf(db->reason, sizeof db->reason, "%s (%s)", reason, strerror_r(cause, text, sizeof text));
    else
        snprintf(db->reason, sizeof db->reason, "%s", reason);
    return false;
}

void ka_db_recover(ka_db *db)
{
    for (size_t i = 0; i < KA_DB_STATEMENTS; i++)
        sqlite3_reset(db->statements[i].prepared);
    if (db->handle && !sqlite3_get_autocommit(db->handle))
        sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
    db->code = SQLITE_OK;
}

sqlite3_stmt *ka_db_prepare(ka_db *db, const char *sql, const int64_t *values, size_t count)
{
    if (!ka_db_check(db, db->handle ? SQLITE_OK : SQLITE_CANTOPEN, "the file could not be made"))
        return NULL;
    size_t at = 0;
    while (at < KA_DB_STATEMENTS && db->statements[at].sql && db->statements[at].sql != sql)
        at++;
    if (!ka_db_check(db, at < KA_DB_STATEMENTS ? SQLITE_OK : SQLITE_INTERNAL, "too many statements"))
        return NULL;
    sqlite3_stmt **statement = &db->statements[at].prepared;
    if (!*statement && !ka_db_check(db, sqlite3_prepare_v2(db->handle, sql, -1, statement, NULL), NULL))
        return NULL;
    db->statements[at].sql = sql;
    sqlite3_reset(*statement);
    sqlite3_clear_bindings(*statement);
    for (size_t i = 0; i < count; i++)
        sqlite3_bind_int64(*statement, (int)i + 1, values[i]);
    return *statement;
}

bool ka_db_step(ka_db *db, sqlite3_stmt *statement)
{
    if (!ka_db_ok(db))
        return false;
    int code = sqlite3_step(statement);
    ka_db_check(db, code, NULL);
    return code == SQLITE_ROW;
}

int64_t ka_db_value(ka_db *db, sqlite3_stmt *statement, int64_t absent)
{
    int64_t value = absent;
    while (ka_db_step(db, statement))
        value =
            sqlite3_column_type(statement, 0) == SQLITE_NULL ? absent : sqlite3_column_int64(statement, 0);
    return value;
}

int64_t ka_db_run(ka_db *db, const char *sql)
{
    return ka_db_value(db, ka_db_prepare(db, sql, NULL, 0), 0);
}

bool ka_db_begin(ka_db *db, bool durable)
{
    /* This pragma acts when it is compiled, so it cannot be cached. */
    const char *pragma = durable ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL";
    if (db->handle && ka_db_ok(db))
        ka_db_check(db, sqlite3_exec(db->handle, pragma, NULL, NULL, NULL), NULL);
    ka_db_run(db, "BEGIN IMMEDIATE");
    return ka_db_ok(db);
}

bool ka_db_commit(ka_db *db)
{
    ka_db_run(db, "COMMIT");
    return ka_db_ok(db);
}

void ka_db_disconnect(ka_db *db)
{
    for (size_t i = 0; i < KA_DB_STATEMENTS; i++)
        sqlite3_finalize(db->statements[i].prepared);
    memset(db->statements, 0, sizeof db->statements);
    sqlite3_close(db->handle);
    db->handle = NULL;
    memset(db->files, 0, sizeof db->files);
}
