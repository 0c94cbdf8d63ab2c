/* Adding to the history, and thinning it.
 *
 * A frame holds the rows of one level in one span of time, its slot. Frames are numbered by level and then in
 * the order in which they were made, so each level is a queue: writing appends to a few pages however many
 * channels there are, and thinning takes from the far end without trusting any clock. */
#include "store/database.h"

#include <math.h>

/* What one transaction has found and done. */
typedef struct {
    struct {
        int64_t slot, frame;
    } recent[KA_LEVELS];
    int64_t added[KA_LEVELS];
} filing;

static int64_t first_frame(int64_t level)
{
    return level << KA_FRAME_BITS;
}

static int64_t find_frame(ka_db *db, filing *files, int level, int64_t time_ns)
{
    int64_t slot = time_ns >> (level + KA_TICK_BITS);
    if (files->recent[level].frame && files->recent[level].slot == slot)
        return files->recent[level].frame;
    int64_t frame =
        ka_db_value(db, KA_DB_WITH(db, "SELECT id FROM frame WHERE level = ? AND slot = ?", level, slot), 0);
    if (!frame) {
        sqlite3_stmt *last = KA_DB_WITH(db, "SELECT max(id) FROM frame WHERE id > ? AND id < ?",
                                        first_frame(level), first_frame(level + 1));
        frame = ka_db_value(db, last, first_frame(level)) + 1;
        ka_db_step(db, KA_DB_WITH(db, "INSERT INTO frame VALUES (?, ?, ?)", frame, level, slot));
    }
    files->recent[level].slot = slot;
    files->recent[level].frame = frame;
    return frame;
}

ka_db_row ka_history_result_row(int64_t line_id, const ka_history_row *row)
{
    return (ka_db_row){(line_id << KA_CHANNEL_BITS) + row->channel,
                       ka_db_time(row->time_ns),
                       (int)row->status,
                       {row->fwhm_ev, row->fwhm_err_ev, row->fwhm_lo_ev, row->fwhm_hi_ev, row->peak_ev,
                        row->counts, row->rate_hz, NAN}};
}

ka_db_row ka_history_array_row(const ka_history_array *array)
{
    return (ka_db_row){KA_ARRAY_SERIES,
                       ka_db_time(array->time_ns),
                       0,
                       {array->median_fwhm_ev, NAN, array->q25_fwhm_ev, array->q75_fwhm_ev, NAN,
                        array->channels, array->rate_hz, array->yield}};
}

/* A row at the same time as the last takes its place. */
int ka_history_level(ka_db *db, const ka_db_row *row)
{
    int level = KA_LEVELS - 1;
    sqlite3_stmt *last = KA_DB_WITH(db, "SELECT last_ns, last_level FROM series WHERE id = ?", row->series);
    while (ka_db_step(db, last)) {
        uint64_t changed = (uint64_t)(sqlite3_column_int64(last, 0) ^ row->time_ns);
        level = changed ? 63 - __builtin_clzll(changed >> KA_TICK_BITS | 1) : sqlite3_column_int(last, 1);
    }
    if (level < 0 || level >= KA_LEVELS) {
        ka_db_check(db, SQLITE_CORRUPT, "a level of the history is impossible");
        return 0;
    }
    return level;
}

static void add_row(ka_db *db, filing *files, ka_db_row row)
{
    int level = ka_history_level(db, &row);
    ka_db_step(db, KA_DB_WITH(db,
                              "INSERT INTO series VALUES (?1, ?2, ?2, ?3, ?2, ?3) ON CONFLICT DO UPDATE SET"
                              " oldest_ns = min(oldest_ns, ?2), newest_ns = max(newest_ns, ?2), last_ns = ?2,"
                              " newest_level = iif(?2 >= newest_ns, ?3, newest_level), last_level = ?3",
                              row.series, row.time_ns, level));
    int64_t frame = find_frame(db, files, level, row.time_ns);
    static const char *const attempts[] = {
        "INSERT OR IGNORE INTO result VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        "REPLACE INTO result VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"};
    for (int attempt = 0; attempt < 2; attempt++) {
        sqlite3_stmt *insert = KA_DB_WITH(db, attempts[attempt], frame, row.series, row.time_ns, row.status);
        for (int i = 0; i < KA_ROW_VALUES; i++)
            if (isfinite(row.value[i]))
                sqlite3_bind_double(insert, 5 + i, row.value[i]);
        ka_db_step(db, insert);
        if (attempt == 0 && ka_db_ok(db) && sqlite3_changes(db->handle)) {
            files->added[level]++;
            return;
        }
    }
}

static void count_rows(ka_db *db, int64_t level, int64_t change)
{
    if (change)
        ka_db_step(db, KA_DB_WITH(db,
                                  "INSERT INTO level VALUES (?1, ?2)"
                                  " ON CONFLICT DO UPDATE SET row_count = row_count + ?2",
                                  level, change));
}

static int64_t find_line(ka_db *db, const char *name)
{
    sqlite3_stmt *statement = ka_db_prepare(db, "INSERT OR IGNORE INTO line (name) VALUES (?)", NULL, 0);
    sqlite3_bind_text(statement, 1, name, -1, SQLITE_STATIC);
    ka_db_step(db, statement);
    statement = ka_db_prepare(db, "SELECT id FROM line WHERE name = ?", NULL, 0);
    sqlite3_bind_text(statement, 1, name, -1, SQLITE_STATIC);
    return ka_db_value(db, statement, 0) & INT32_MAX;
}

bool ka_history_add(ka_db *db, const char *line, const ka_history_row *rows, size_t count,
                    const ka_history_array *array)
{
    filing files = {0};
    ka_db_begin(db, false);
    int64_t line_id = count ? find_line(db, line) : 0;
    for (size_t i = 0; i < count && ka_db_ok(db); i++)
        add_row(db, &files, ka_history_result_row(line_id, &rows[i]));
    if (array)
        add_row(db, &files, ka_history_array_row(array));
    for (int level = 0; level < KA_LEVELS; level++)
        count_rows(db, level, files.added[level]);
    return ka_db_commit(db);
}

int64_t ka_history_thin(ka_db *db, int64_t most)
{
    int64_t level = ka_db_run(db, "SELECT id FROM level ORDER BY row_count DESC, id LIMIT 1");
    if (level < 0 || level >= KA_LEVELS)
        return 0;
    /* A small share at a time keeps the levels of a small store alike. */
    int64_t share =
        ka_db_value(db, KA_DB_WITH(db, "SELECT row_count FROM level WHERE id = ?", level), 0) / 4 + 1;
    int64_t from = first_frame(level), to = first_frame(level + 1);
    ka_db_step(db, KA_DB_WITH(db,
                              "DELETE FROM result WHERE (frame, series, time_ns) IN (SELECT frame, series,"
                              " time_ns FROM result WHERE frame > ? AND frame < ? ORDER BY frame LIMIT ?)",
                              from, to, share < most ? share : most));
    int64_t removed = ka_db_ok(db) ? sqlite3_changes(db->handle) : 0;
    count_rows(db, level, -removed);
    to = ka_db_value(
        db, KA_DB_WITH(db, "SELECT min(frame) FROM result WHERE frame > ? AND frame < ?", from, to), to);
    ka_db_step(db, KA_DB_WITH(db, "DELETE FROM frame WHERE id > ? AND id < ?", from, to));
    return removed;
}
