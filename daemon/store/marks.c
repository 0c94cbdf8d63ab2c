/* Marks on the timeline. Each kind has its own room, so a flood of one kind never displaces another. */
#include "store/database.h"
#include "store/store.h"

#include <stdlib.h>
#include <string.h>

enum { OVERHEAD_BYTES = 48, MAX_KIND_BYTES = 8 << 20 };

void ka_mark_write(ka_buffer *out, const char *key, const ka_mark *mark)
{
    static const char *const names[KA_MARK_KINDS] = {"note", "state", "calibration", "clock"};
    ka_json_open(out, key, '{');
    if (mark->time_ns)
        ka_json_time(out, "time", mark->time_ns);
    else
        ka_json_integer(out, "time", 0);
    ka_json_string(out, "kind", names[mark->kind]);
    ka_json_string(out, "text", mark->text);
    if (mark->channel >= 0)
        ka_json_integer(out, "channel", mark->channel);
    else
        ka_json_string(out, "channel", NULL);
    ka_json_close(out, '}');
}

/* Returns the bytes that the kind now takes. */
static int64_t count_bytes(ka_db *db, ka_mark_kind kind, int64_t change)
{
    ka_db_step(
        db,
        KA_DB_WITH(db, "INSERT INTO mark_kind VALUES (?1, ?2) ON CONFLICT DO UPDATE SET bytes = bytes + ?2",
                   kind, change));
    return ka_db_value(db, KA_DB_WITH(db, "SELECT bytes FROM mark_kind WHERE id = ?", kind), 0);
}

void ka_marks_add(ka_db *db, const ka_mark *mark)
{
    sqlite3_stmt *insert =
        KA_DB_WITH(db, "INSERT INTO mark (kind, time_ns, channel, text) VALUES (?, ?, nullif(?, -1), ?)",
                   mark->kind, ka_db_time(mark->time_ns), mark->channel < 0 ? -1 : mark->channel);
    sqlite3_bind_text(insert, 4, mark->text, -1, SQLITE_STATIC);
    ka_db_step(db, insert);

    uint64_t room = db->limit_bytes / (mark->kind == KA_MARK_NOTE ? 16 : 64);
    room = room < MAX_KIND_BYTES ? room : MAX_KIND_BYTES;
    int64_t bytes = count_bytes(db, mark->kind, (int64_t)strlen(mark->text) + OVERHEAD_BYTES);
    while (bytes > (int64_t)room) {
        int64_t oldest =
            ka_db_value(db, KA_DB_WITH(db, "SELECT min(id) FROM mark WHERE kind = ?", mark->kind), 0);
        int64_t length = ka_db_value(
            db, KA_DB_WITH(db, "DELETE FROM mark WHERE id = ? RETURNING length(CAST(text AS BLOB))", oldest),
            -1);
        if (length < 0)
            return;
        bytes = count_bytes(db, mark->kind, -length - OVERHEAD_BYTES);
    }
}

typedef struct {
    ka_mark mark;
    int64_t id;
    char *text;
} found_mark;

static int by_time(const void *first, const void *second)
{
    const found_mark *a = first, *b = second;
    if (a->mark.time_ns != b->mark.time_ns)
        return a->mark.time_ns < b->mark.time_ns ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}

bool ka_marks_query(ka_db *db, const ka_history_query *query, ka_buffer *out)
{
    static const ka_mark_kind by_worth[] = {KA_MARK_NOTE, KA_MARK_STATE, KA_MARK_CLOCK, KA_MARK_CALIBRATION};
    ka_buffer list = {0};
    size_t count = 0;
    bool thinned = false;
    for (size_t i = 0; i < KA_MARK_KINDS && !thinned; i++) {
        sqlite3_stmt *rows =
            KA_DB_WITH(db,
                       "SELECT id, time_ns, coalesce(channel, -1), coalesce(text, '') FROM mark"
                       " WHERE kind = ? AND time_ns BETWEEN ? AND ? ORDER BY id DESC",
                       by_worth[i], query->start_ns, query->end_ns);
        while (!thinned && ka_db_step(db, rows)) {
            int64_t channel = sqlite3_column_int64(rows, 2);
            if (channel >= 0 && !ka_query_wants(query, (uint32_t)channel))
                continue;
            thinned = count == query->limit;
            if (thinned)
                break;
            char *text = ka_copy_text((const char *)sqlite3_column_text(rows, 3));
            found_mark found = {{sqlite3_column_int64(rows, 1), by_worth[i], text, channel},
                                sqlite3_column_int64(rows, 0),
                                text};
            ka_buffer_add(&list, &found, sizeof found);
            count++;
        }
        sqlite3_reset(rows);
    }
    found_mark *marks = (found_mark *)list.data;
    if (count)
        qsort(marks, count, sizeof *marks, by_time);
    ka_json_open(out, "marks", '[');
    for (size_t i = 0; i < count; i++) {
        ka_mark_write(out, NULL, &marks[i].mark);
        free(marks[i].text);
    }
    ka_json_close(out, ']');
    ka_buffer_free(&list);
    return thinned;
}

bool ka_marks_find(ka_db *db, const char *text, ka_mark *mark)
{
    sqlite3_stmt *rows =
        KA_DB_WITH(db,
                   "SELECT time_ns, kind, coalesce(channel, -1) FROM mark"
                   " WHERE +kind BETWEEN 0 AND ? AND coalesce(text = ?, 1) ORDER BY id DESC LIMIT 1",
                   text ? KA_MARK_KINDS - 1 : KA_MARK_STATE);
    sqlite3_bind_text(rows, 2, text, -1, SQLITE_STATIC);
    bool found = false;
    for (; ka_db_step(db, rows); found = true) {
        mark->time_ns = sqlite3_column_int64(rows, 0);
        mark->kind = (ka_mark_kind)sqlite3_column_int(rows, 1);
        mark->channel = sqlite3_column_int64(rows, 2);
    }
    return found;
}
