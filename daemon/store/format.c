/* The store's tables, which docs/history.md describes, and the way from each format to the next. */
#include "store/database.h"

#include <stdio.h>

/* What each format adds to the one before. */
static const struct {
    int tables; /* so far */
    const char *sql;
} formats[KA_STORE_FORMAT] = {
    {8, "CREATE TABLE record (kind TEXT NOT NULL, key INTEGER NOT NULL, checksum INTEGER NOT NULL,"
        " bytes BLOB NOT NULL, PRIMARY KEY (kind, key));"
        "CREATE TABLE line (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);"
        "CREATE TABLE series (id INTEGER PRIMARY KEY, oldest_ns INTEGER NOT NULL, newest_ns INTEGER NOT NULL,"
        " newest_level INTEGER NOT NULL, last_ns INTEGER NOT NULL, last_level INTEGER NOT NULL);"
        "CREATE TABLE level (id INTEGER PRIMARY KEY, row_count INTEGER NOT NULL);"
        "CREATE TABLE frame (id INTEGER PRIMARY KEY, level INTEGER NOT NULL, slot INTEGER NOT NULL,"
        " UNIQUE (level, slot));"
        "CREATE TABLE result (frame INTEGER, series INTEGER, time_ns INTEGER, status INTEGER, fwhm_ev REAL,"
        " fwhm_err_ev REAL, fwhm_lo_ev REAL, fwhm_hi_ev REAL, peak_ev REAL, counts REAL, rate_hz REAL,"
        " yield REAL, PRIMARY KEY (frame, series, time_ns)) WITHOUT ROWID;"
        "CREATE TABLE mark (id INTEGER PRIMARY KEY, kind INTEGER NOT NULL, time_ns INTEGER NOT NULL,"
        " channel INTEGER, text TEXT NOT NULL);"
        "CREATE INDEX mark_by_kind ON mark (kind);"
        "CREATE TABLE mark_kind (id INTEGER PRIMARY KEY, bytes INTEGER NOT NULL);"},
    {13,
     "CREATE TABLE step (id INTEGER PRIMARY KEY, epoch INTEGER NOT NULL, start_ns INTEGER NOT NULL,"
     " end_ns INTEGER NOT NULL, mark_ns INTEGER NOT NULL, counted INTEGER NOT NULL, held INTEGER NOT NULL,"
     " closed INTEGER NOT NULL, empty INTEGER NOT NULL, label TEXT, line TEXT,"
     " thinned INTEGER NOT NULL DEFAULT 0, calibration_bytes INTEGER NOT NULL DEFAULT 0,"
     " histogram_bytes INTEGER NOT NULL DEFAULT 0, result_bytes INTEGER NOT NULL DEFAULT 0);"
     "CREATE TABLE step_result (id INTEGER PRIMARY KEY, status INTEGER NOT NULL, fwhm_ev REAL,"
     " fwhm_err_ev REAL, fwhm_lo_ev REAL, fwhm_hi_ev REAL, counting_err_ev REAL, peak_ev REAL, counts REAL,"
     " rate_hz REAL, gain REAL, hint TEXT);"
     "CREATE TABLE step_histogram (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);"
     "CREATE TABLE step_calibration (id INTEGER PRIMARY KEY, json TEXT NOT NULL);"
     "CREATE TABLE step_forgotten (id INTEGER PRIMARY KEY, steps INTEGER NOT NULL, end_ns INTEGER NOT "
     "NULL);"},
};

bool ka_format_is_whole(ka_db *db, int64_t format)
{
    return ka_db_run(
               db, "SELECT count(*) FROM sqlite_schema WHERE type = 'table' AND name IN ('record', 'line',"
                   " 'series', 'level', 'frame', 'result', 'mark', 'mark_kind', 'step', 'step_result',"
                   " 'step_histogram', 'step_calibration', 'step_forgotten')") == formats[format - 1].tables;
}

/* One transaction does it all, so a process that is killed leaves the old format whole. */
bool ka_format_upgrade(ka_db *db, int64_t format)
{
    if (format == KA_STORE_FORMAT || !ka_db_ok(db))
        return ka_db_ok(db);
    char version[128];
    snprintf(version, sizeof version, "PRAGMA application_id = %d; PRAGMA user_version = %d",
             KA_APPLICATION_ID, KA_STORE_FORMAT);
    ka_db_begin(db, true);
    for (; format <= KA_STORE_FORMAT && ka_db_ok(db); format++)
        ka_db_check(db,
                    sqlite3_exec(db->handle, format < KA_STORE_FORMAT ? formats[format].sql : version, NULL,
                                 NULL, NULL),
                    NULL);
    ka_db_commit(db);
    /* An older release looks for the format in the file's own header. */
    return ka_db_fold_log(db, true);
}
