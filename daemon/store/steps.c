/* Steps, and each channel's result, histogram and calibration in them. Each of those parts has room of its
 * own, and goes from the oldest steps first. A part's id is the step's, shifted, plus 1 + the channel, or 0
 * for the sum. */
#include "store/database.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    STEP_SHIFT = 33,
    VALUES = 9,
    ROW_BYTES = 24,     /* beside a row's own */
    RESULT_BYTES = 104, /* without its hint */
    STEP_BYTES = 400,   /* with its sum, and without its label */
    PARTS = KA_THINNED_RESULTS + 1
};

/* The 64ths of the store's limit for calibrations, histograms, results, and the steps themselves. */
static const uint64_t shares[PARTS] = {4, 8, 12, 2};

void ka_stored_step_free(ka_stored_step *step)
{
    for (size_t i = 0; i < step->count; i++) {
        free((char *)step->results[i].hint);
        if (step->histograms)
            ka_buffer_free(&step->histograms[i]);
        if (step->calibrations)
            ka_buffer_free(&step->calibrations[i]);
    }
    free(step->entry.label);
    free(step->results);
    free(step->histograms);
    free(step->calibrations);
    *step = (ka_stored_step){0};
}

void ka_stored_steps_free(ka_stored_steps *steps)
{
    for (size_t i = 0; i < steps->count; i++)
        ka_stored_step_free(&steps->items[i]);
    free(steps->items);
    *steps = (ka_stored_steps){0};
}

static int64_t id_of(int64_t step, int64_t channel)
{
    return (step << STEP_SHIFT) + channel + 1;
}

/* A row that ends part way through a page may leave the rest of it empty. */
static int64_t disk_bytes(size_t size)
{
    size_t half_page = KA_DB_PAGE_BYTES / 2;
    return size
               ? (int64_t)(size + ROW_BYTES + (size < half_page ? size * size / KA_DB_PAGE_BYTES : half_page))
               : 0;
}

static void part_bytes(const ka_stored_step *step, size_t at, int64_t bytes[PARTS])
{
    const char *hint = step->results[at].hint;
    bytes[0] += step->calibrations ? disk_bytes(step->calibrations[at].size) : 0;
    bytes[1] += step->histograms ? disk_bytes(step->histograms[at].size) : 0;
    bytes[2] += RESULT_BYTES + (hint ? (int64_t)strlen(hint) : 0);
}

static int64_t room_for(const ka_db *db, int part)
{
    return (int64_t)(db->limit_bytes / 64 * shares[part]);
}

/* Remove a step's parts up to a level. PARTS removes its sum too. */
static void remove_parts(ka_db *db, int64_t step, int level)
{
    int64_t first = id_of(step, -1), last = id_of(step + 1, -1) - 1;
    ka_db_step(db, KA_DB_WITH(db, "DELETE FROM step_calibration WHERE id BETWEEN ? AND ?", first, last));
    if (level >= KA_THINNED_HISTOGRAMS)
        ka_db_step(db, KA_DB_WITH(db, "DELETE FROM step_histogram WHERE id BETWEEN ? AND ?", first, last));
    if (level >= KA_THINNED_RESULTS)
        ka_db_step(db, KA_DB_WITH(db, "DELETE FROM step_result WHERE id BETWEEN ? AND ?",
                                  first + (level < PARTS), last));
}

/* Take a part from the oldest closed step that has it. Returns false if none has. */
static bool thin_part(ka_db *db, int part)
{
    int64_t step =
        ka_db_value(db,
                    KA_DB_WITH(db,
                               "SELECT id FROM step WHERE closed AND CASE ? WHEN 0 THEN calibration_bytes"
                               " WHEN 1 THEN histogram_bytes WHEN 2 THEN result_bytes ELSE 1 END > 0"
                               " ORDER BY id LIMIT 1",
                               part),
                    0);
    if (!step)
        return false;
    remove_parts(db, step, part + 1);
    if (part + 1 < PARTS) {
        ka_db_step(
            db,
            KA_DB_WITH(db,
                       "UPDATE step SET thinned = ?2, calibration_bytes = 0, histogram_bytes ="
                       " histogram_bytes * (?2 < 2), result_bytes = result_bytes * (?2 < 3) WHERE id = ?1",
                       step, part + 1));
        return true;
    }
    ka_db_step(db,
               KA_DB_WITH(db,
                          "INSERT INTO step_forgotten SELECT 0, 1, end_ns FROM step WHERE id = ? ON CONFLICT"
                          " DO UPDATE SET steps = steps + 1, end_ns = max(end_ns, excluded.end_ns)",
                          step));
    ka_db_step(db, KA_DB_WITH(db, "DELETE FROM step WHERE id = ?", step));
    return true;
}

/* The first part that is past its room, with these bytes more; PARTS for none. */
static int crowded_part(ka_db *db, const int64_t more[PARTS])
{
    sqlite3_stmt *sums =
        KA_DB_WITH(db,
                   "SELECT total(calibration_bytes), total(histogram_bytes), total(result_bytes),"
                   " total(? + coalesce(length(CAST(label AS BLOB)), 0)) FROM step",
                   STEP_BYTES);
    int part = ka_db_step(db, sums) ? 0 : PARTS;
    while (part < PARTS && sqlite3_column_int64(sums, part) + more[part] <= room_for(db, part))
        part++;
    sqlite3_reset(sums);
    return part;
}

bool ka_steps_thin(ka_db *db)
{
    int part = crowded_part(db, (const int64_t[PARTS]){0});
    bool thinned = part < PARTS && thin_part(db, part);
    for (part = 0; !thinned && part < PARTS - 1; part++)
        thinned = thin_part(db, part);
    return thinned;
}

static void put_entry(ka_db *db, const ka_stored_step *step, bool closed)
{
    const ka_step_entry *entry = &step->entry;
    sqlite3_stmt *insert = KA_DB_WITH(
        db,
        "INSERT INTO step (id, epoch, start_ns, end_ns, mark_ns, counted, held, closed, empty, label, line)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET epoch = ?2, start_ns = ?3, "
        "end_ns = ?4,"
        " mark_ns = ?5, closed = ?8, empty = ?9, line = coalesce(?11, line)",
        entry->id, entry->epoch, entry->start_ns, entry->end_ns, entry->mark_ns, entry->counted, entry->held,
        closed, entry->empty);
    sqlite3_bind_text(insert, 10, entry->label, -1, SQLITE_STATIC);
    sqlite3_bind_text(insert, 11, *step->line ? step->line : NULL, -1, SQLITE_STATIC);
    ka_db_step(db, insert);
}

static void put_result(ka_db *db, int64_t id, const ka_step_result *result)
{
    const double values[VALUES] = {result->fwhm_ev,    result->fwhm_err_ev,     result->fwhm_lo_ev,
                                   result->fwhm_hi_ev, result->counting_err_ev, result->peak_ev,
                                   result->counts,     result->rate_hz,         result->gain};
    sqlite3_stmt *insert = KA_DB_WITH(
        db, "REPLACE INTO step_result VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", id, result->status);
    for (int i = 0; i < VALUES; i++)
        if (isfinite(values[i]))
            sqlite3_bind_double(insert, 3 + i, values[i]);
    sqlite3_bind_text(insert, 3 + VALUES, result->hint, -1, SQLITE_STATIC);
    ka_db_step(db, insert);
}

static void put_parts(ka_db *db, const ka_stored_step *step, size_t at)
{
    int64_t id = id_of(step->entry.id, step->results[at].channel);
    if (step->thinned < KA_THINNED_RESULTS || step->results[at].channel < 0)
        put_result(db, id, &step->results[at]);
    if (step->thinned < KA_THINNED_HISTOGRAMS && step->histograms && step->histograms[at].size) {
        sqlite3_stmt *insert = KA_DB_WITH(db, "REPLACE INTO step_histogram VALUES (?, ?)", id);
        sqlite3_bind_blob64(insert, 2, step->histograms[at].data, step->histograms[at].size, SQLITE_STATIC);
        ka_db_step(db, insert);
    }
    if (step->thinned < KA_THINNED_CALIBRATIONS && step->calibrations && step->calibrations[at].size) {
        sqlite3_stmt *insert = KA_DB_WITH(db, "REPLACE INTO step_calibration VALUES (?, ?)", id);
        sqlite3_bind_text(insert, 2, step->calibrations[at].data, -1, SQLITE_STATIC);
        ka_db_step(db, insert);
    }
}

/* Make room for a step's parts, and note those for which there can be none. */
static void begin_parts(ka_db *db, ka_stored_step *step)
{
    int64_t bytes[PARTS] = {0};
    for (size_t at = 0; at < step->count; at++)
        part_bytes(step, at, bytes);
    for (int part = 0; part < PARTS - 1; part++)
        step->thinned = bytes[part] > room_for(db, part) ? (ka_thinning)(part + 1) : step->thinned;
    memset(bytes, 0, step->thinned * sizeof *bytes);
    put_entry(db, step, false);
    remove_parts(db, step->entry.id, PARTS);
    ka_db_step(db, KA_DB_WITH(db,
                              "UPDATE step SET thinned = ?, calibration_bytes = ?, histogram_bytes = ?,"
                              " result_bytes = ? WHERE id = ?",
                              step->thinned, bytes[0], bytes[1], bytes[2], step->entry.id));
    for (int part; (part = crowded_part(db, (const int64_t[PARTS]){0})) < PARTS && thin_part(db, part);)
        continue;
}

bool ka_steps_put(ka_db *db, ka_stored_step *step, size_t *next)
{
    ka_db_begin(db, false);
    if (step->count && *next == 0)
        begin_parts(db, step);
    int64_t bytes[PARTS] = {0}, most = (int64_t)ka_db_rows_at_once(db) * RESULT_BYTES;
    for (; *next < step->count && bytes[0] + bytes[1] + bytes[2] < most; ++*next) {
        put_parts(db, step, *next);
        part_bytes(step, *next, bytes);
    }
    /* A step counts as closed only once all of it is there. */
    if (*next == step->count)
        put_entry(db, step, step->entry.closed);
    return ka_db_commit(db) && *next < step->count;
}

static char *copy_column(sqlite3_stmt *row, int column)
{
    const char *text = (const char *)sqlite3_column_text(row, column);
    return text ? ka_copy_text(text) : NULL;
}

static ka_step_result result_of(sqlite3_stmt *row, int64_t channel)
{
    double values[VALUES];
    for (int i = 0; i < VALUES; i++)
        values[i] = sqlite3_column_type(row, 2 + i) == SQLITE_NULL ? NAN : sqlite3_column_double(row, 2 + i);
    int status = sqlite3_column_int(row, 1);
    return (ka_step_result){
        channel,   status >= 0 && status < KA_STATUS_COUNT ? (ka_status)status : KA_NOT_CONVERGED,
        values[0], values[1],
        values[2], values[3],
        values[4], values[5],
        values[6], values[7],
        values[8], copy_column(row, 2 + VALUES)};
}

static ka_buffer *read_histograms(ka_db *db, const ka_stored_step *step)
{
    ka_buffer *blobs = ka_allocate(step->count, sizeof *blobs);
    for (size_t at = 0; at < step->count; at++) {
        sqlite3_stmt *row = KA_DB_WITH(db, "SELECT bytes FROM step_histogram WHERE id = ?",
                                       id_of(step->entry.id, step->results[at].channel));
        while (ka_db_step(db, row)) {
            const void *bytes = sqlite3_column_blob(row, 0);
            if (bytes)
                ka_buffer_add(&blobs[at], bytes, (size_t)sqlite3_column_bytes(row, 0));
        }
    }
    return blobs;
}

static void read_parts(ka_db *db, const ka_step_query *query, ka_stored_step *step)
{
    int64_t first = id_of(step->entry.id, -1);
    sqlite3_stmt *rows = KA_DB_WITH(db, "SELECT * FROM step_result WHERE id BETWEEN ? AND ? ORDER BY id",
                                    first, id_of(step->entry.id, UINT32_MAX));
    ka_buffer results = {0};
    while (ka_db_step(db, rows)) {
        int64_t channel = sqlite3_column_int64(rows, 0) - first - 1;
        if (query->channels &&
            (channel < 0 || !bsearch(&(uint32_t){(uint32_t)channel}, query->channels, query->channel_count,
                                     sizeof(uint32_t), ka_compare_channels)))
            continue;
        ka_step_result result = result_of(rows, channel);
        ka_buffer_add(&results, &result, sizeof result);
    }
    step->count = results.size / sizeof *step->results;
    step->results = ka_resize(results.data, step->count + 1, sizeof *step->results);
    if (query->histograms)
        step->histograms = read_histograms(db, step);
}

static bool is_wanted(const ka_step_query *query, uint32_t id)
{
    return !query->ids || bsearch(&id, query->ids, query->id_count, sizeof id, ka_compare_channels);
}

bool ka_steps_read(ka_db *db, const ka_step_query *query, ka_stored_steps *steps)
{
    ka_buffer list = {0};
    sqlite3_stmt *rows =
        KA_DB_WITH(db,
                   "SELECT id, epoch, start_ns, end_ns, mark_ns, counted, held, closed, empty, label,"
                   " coalesce(line, ''), thinned & 3 FROM step WHERE end_ns > ? AND start_ns <= ?"
                   " AND id BETWEEN 1 AND 1 << 29 AND start_ns >= 0 ORDER BY epoch, start_ns, id",
                   query->start_ns, query->end_ns);
    while (ka_db_step(db, rows)) {
        if (!is_wanted(query, (uint32_t)sqlite3_column_int64(rows, 0)))
            continue;
        ka_stored_step step = {.entry = {.id = (uint32_t)sqlite3_column_int64(rows, 0),
                                         .epoch = (uint32_t)sqlite3_column_int64(rows, 1),
                                         .start_ns = sqlite3_column_int64(rows, 2),
                                         .end_ns = sqlite3_column_int64(rows, 3),
                                         .mark_ns = sqlite3_column_int64(rows, 4),
                                         .counted = sqlite3_column_int(rows, 5),
                                         .held = sqlite3_column_int(rows, 6),
                                         .closed = sqlite3_column_int(rows, 7),
                                         .empty = sqlite3_column_int(rows, 8),
                                         .label = copy_column(rows, 9)},
                               .thinned = (ka_thinning)sqlite3_column_int(rows, 11)};
        snprintf(step.line, sizeof step.line, "%s", (const char *)sqlite3_column_text(rows, 10));
        ka_buffer_add(&list, &step, sizeof step);
    }
    *steps = (ka_stored_steps){(ka_stored_step *)(void *)list.data, list.size / sizeof *steps->items, 0};
    steps->forgotten = (uint64_t)ka_db_value(
        db, KA_DB_WITH(db, "SELECT steps FROM step_forgotten WHERE end_ns > ?", query->start_ns), 0);
    for (size_t i = 0; query->results && i < steps->count && ka_db_ok(db); i++) {
        if (steps->items[i].entry.closed)
            read_parts(db, query, &steps->items[i]);
        if (ka_db_ok(db))
            db->give_way(db->context);
    }
    return ka_db_ok(db);
}
