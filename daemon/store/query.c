/* Answering `history`. Levels are read from the coarsest down until there are enough rows, so the work goes
 * with the limit and not with the size of the store. */
#include "store/database.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

typedef ka_db_row row;

typedef struct {
    int64_t id;
    int64_t start_ns, end_ns; /* the query's span, cut to the series' own */
    int newest_level;         /* of the row at end_ns; -1 if the query ends before the series does */
    size_t first, count;      /* its rows */
    bool has_present;
    int present_level;
    row present;
} series;

typedef struct {
    ka_db *db;
    const ka_history_query *query;
    int64_t line_id; /* of the query's line; for one with no rows yet, the id that it would get */
    bool level_used[KA_LEVELS];
    series *series;
    size_t series_count;
    row *rows;
    size_t row_count, row_capacity;
    bool thinned;
} search;

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

int ka_compare_channels(const void *a, const void *b)
{
    return COMPARE(*(const uint32_t *)a, *(const uint32_t *)b);
}

bool ka_query_wants(const ka_history_query *query, uint32_t channel)
{
    return query->all_channels ||
           (query->channel_count &&
            bsearch(&channel, query->channels, query->channel_count, sizeof channel, ka_compare_channels));
}

static int newest_first(const void *first, const void *second)
{
    const series *a = first, *b = second;
    return a->end_ns != b->end_ns ? COMPARE(b->end_ns, a->end_ns) : COMPARE(a->id, b->id);
}

static int shortest_first(const void *first, const void *second)
{
    const series *a = first, *b = second;
    return a->count != b->count ? COMPARE(a->count, b->count) : COMPARE(a->id, b->id);
}

static int by_series(const void *first, const void *second)
{
    const row *a = first, *b = second;
    return a->series != b->series ? COMPARE(a->series, b->series) : COMPARE(a->time_ns, b->time_ns);
}

static int by_time(const void *first, const void *second)
{
    const row *a = first, *b = second;
    return a->time_ns != b->time_ns ? COMPARE(a->time_ns, b->time_ns) : COMPARE(a->series, b->series);
}

static int by_id(const void *first, const void *second)
{
    const series *a = first, *b = second;
    return COMPARE(a->id, b->id);
}

/* Give a present row to its series. The first `stored` of the list are in order of id. */
static void add_present(search *s, ka_buffer *list, size_t stored, row present)
{
    series own = {.id = present.series, .start_ns = present.time_ns, .end_ns = present.time_ns};
    series *of = stored ? bsearch(&own, list->data, stored, sizeof own, by_id) : NULL;
    of = of ? of : &own;
    of->start_ns = MIN(of->start_ns, present.time_ns);
    of->end_ns = MAX(of->end_ns, present.time_ns);
    of->has_present = present.time_ns >= s->query->start_ns && present.time_ns <= s->query->end_ns;
    of->present_level = ka_history_level(s->db, &present);
    of->present = present;
    if (of == &own)
        ka_buffer_add(list, &own, sizeof own);
}

/* The series of the channels and lines that are asked for, each with its whole span. */
static void list_series(search *s, bool array)
{
    const ka_history_query *query = s->query;
    int64_t first = KA_ARRAY_SERIES, last = KA_ARRAY_SERIES;
    if (!array) {
        first = query->line ? s->line_id << KA_CHANNEL_BITS : KA_ARRAY_SERIES + 1;
        last = query->line ? first + UINT32_MAX : INT64_MAX;
    }
    sqlite3_stmt *found = KA_DB_WITH(
        s->db,
        "SELECT id, oldest_ns, newest_ns, newest_level FROM series WHERE id BETWEEN ? AND ? ORDER BY id",
        first, last);
    ka_buffer list = {0};
    while (ka_db_step(s->db, found)) {
        series one = {.id = sqlite3_column_int64(found, 0),
                      .start_ns = sqlite3_column_int64(found, 1),
                      .end_ns = sqlite3_column_int64(found, 2),
                      .newest_level = sqlite3_column_int(found, 3)};
        if (array || ka_query_wants(query, (uint32_t)one.id))
            ka_buffer_add(&list, &one, sizeof one);
    }
    size_t stored = list.size / sizeof(series);
    if (array && query->present_array)
        add_present(s, &list, stored, ka_history_array_row(query->present_array));
    for (size_t i = 0; !array && i < query->present_count; i++)
        if (ka_query_wants(query, query->present[i].channel))
            add_present(s, &list, stored, ka_history_result_row(s->line_id, &query->present[i]));
    s->series = (series *)list.data;
    s->series_count = list.size / sizeof(series);
}

/* Keep the series with rows that may be wanted. Of more than the limit, those heard from last are taken. */
static void choose_series(search *s)
{
    const ka_history_query *query = s->query;
    size_t kept = 0;
    for (size_t i = 0; i < s->series_count; i++) {
        series one = s->series[i];
        one.newest_level = one.end_ns <= query->end_ns ? one.newest_level : -1;
        one.start_ns = MAX(one.start_ns, MAX(query->start_ns, 0));
        one.end_ns = MIN(one.end_ns, query->end_ns);
        if (one.start_ns <= one.end_ns)
            s->series[kept++] = one;
    }
    s->series_count = kept;
    if (s->series_count > query->limit) {
        qsort(s->series, s->series_count, sizeof(series), newest_first);
        s->series_count = query->limit;
        s->thinned = true;
    }
}

static void append(search *s, const row *one)
{
    if (s->row_count == s->row_capacity) {
        s->row_capacity = 2 * s->row_capacity + 256;
        s->rows = ka_resize(s->rows, s->row_capacity, sizeof(row));
    }
    s->rows[s->row_count++] = *one;
}

/* Append up to `most` of a series' stored rows at one level, from `start_ns` on, newest first, but not one
 * that the present row replaces. Returns how many. */
static size_t read_rows(search *s, const series *of, int level, int64_t start_ns, size_t most)
{
    if (!s->level_used[level] || start_ns > of->end_ns)
        return 0;
    int shift = level + KA_TICK_BITS;
    sqlite3_stmt *found = KA_DB_WITH(
        s->db,
        "SELECT time_ns, status, fwhm_ev, fwhm_err_ev, fwhm_lo_ev, fwhm_hi_ev, peak_ev, counts, rate_hz, "
        "yield"
        " FROM frame CROSS JOIN result ON result.frame = frame.id WHERE level = ? AND slot BETWEEN ? AND ?"
        " AND series = ? AND time_ns BETWEEN ? AND ? ORDER BY slot DESC, time_ns DESC",
        level, start_ns >> shift, of->end_ns >> shift, of->id, start_ns, of->end_ns);
    size_t count = 0;
    while (count < most && ka_db_step(s->db, found)) {
        row made = {of->id, sqlite3_column_int64(found, 0), sqlite3_column_int(found, 1), {0}};
        if (of->has_present && made.time_ns == of->present.time_ns)
            continue;
        for (int i = 0; i < KA_ROW_VALUES; i++)
            made.value[i] =
                sqlite3_column_type(found, 2 + i) == SQLITE_NULL ? NAN : sqlite3_column_double(found, 2 + i);
        append(s, &made);
        count++;
    }
    sqlite3_reset(found);
    if (ka_db_ok(s->db))
        s->db->give_way(s->db->context);
    return count;
}

static void read_newest(search *s, const series *of)
{
    if (of->newest_level >= 0 && of->newest_level < KA_LEVELS &&
        read_rows(s, of, of->newest_level, of->end_ns, 1))
        return;
    size_t at = s->row_count;
    int64_t start_ns = of->start_ns;
    if (of->has_present) {
        append(s, &of->present);
        start_ns = of->present.time_ns;
        if (start_ns == of->end_ns)
            return;
    }
    for (int level = KA_LEVELS - 1; level >= 0; level--) {
        if (read_rows(s, of, level, start_ns, 1)) {
            s->rows[at] = s->rows[s->row_count - 1];
            s->row_count = at + 1;
            start_ns = s->rows[at].time_ns;
        }
    }
}

static void read_levels(search *s)
{
    /* More than the limit to choose from makes the spacing more even. */
    size_t limit = s->query->limit, enough = limit + (limit < 10000 ? limit : 10000);
    for (int level = KA_LEVELS - 1; level >= 0 && s->row_count <= enough; level--) {
        for (series *of = s->series; of < s->series + s->series_count; of++) {
            /* A level doubles a series, unless its times were run through again and again. */
            size_t most = 4 * of->count + 4 + (s->row_count < enough ? enough - s->row_count : 0);
            if (of->has_present && of->present_level == level) {
                append(s, &of->present);
                of->count++;
                most--;
            }
            of->count += read_rows(s, of, level, of->start_ns, most);
        }
    }
    s->thinned |= s->row_count > enough;
}

/* Sort the rows by series, keep one for each time, and let `series` list the runs. */
static void group_rows(search *s)
{
    qsort(s->rows, s->row_count, sizeof(row), by_series);
    size_t kept = 0;
    s->series_count = 0;
    for (size_t i = 0; i < s->row_count; i++) {
        if (kept && by_series(&s->rows[kept - 1], &s->rows[i]) == 0)
            continue;
        if (!kept || s->rows[kept - 1].series != s->rows[i].series)
            s->series[s->series_count++] = (series){.id = s->rows[i].series, .first = kept};
        s->series[s->series_count - 1].count++;
        s->rows[kept++] = s->rows[i];
    }
    s->row_count = kept;
}

/* Share the limit among the series; what a short one leaves goes to the longer ones. */
static void thin_rows(search *s)
{
    size_t limit = s->query->limit, count = 0;
    if (s->row_count <= limit)
        return;
    row *kept = ka_allocate(limit, sizeof(row));
    qsort(s->series, s->series_count, sizeof(series), shortest_first);
    for (size_t i = 0; i < s->series_count; i++) {
        const series *of = &s->series[i];
        size_t share = (limit - count) / (s->series_count - i), last = of->count - 1;
        share = share < of->count ? share : of->count;
        for (size_t k = 0; k < share; k++)
            kept[count++] = s->rows[of->first + last - (k ? (k * last + (share - 1) / 2) / (share - 1) : 0)];
    }
    free(s->rows);
    s->rows = kept;
    s->row_count = count;
    s->thinned = true;
}

static void find_rows(search *s, bool array)
{
    sqlite3_stmt *levels = ka_db_prepare(s->db, "SELECT id FROM level WHERE row_count > 0", NULL, 0);
    while (ka_db_step(s->db, levels))
        s->level_used[(unsigned)sqlite3_column_int(levels, 0) % KA_LEVELS] = true;
    list_series(s, array);
    choose_series(s);
    if (!s->series_count)
        return;
    read_levels(s);
    for (size_t i = 0; s->thinned && i < s->series_count; i++)
        read_newest(s, &s->series[i]);
    if (!s->row_count)
        return;
    group_rows(s);
    thin_rows(s);
    qsort(s->rows, s->row_count, sizeof(row), by_time);
}

static void write_time(ka_buffer *out, int64_t time_ns)
{
    if (time_ns)
        ka_json_time(out, "time", time_ns);
    else
        ka_json_integer(out, "time", 0);
}

static void write_results(const search *s, ka_buffer *out)
{
    static const char *const keys[] = {"fwhm_ev", "fwhm_err_ev", "fwhm_lo_ev", "fwhm_hi_ev",
                                       "peak_ev", "counts",      "rate_hz"};
    int64_t line = s->line_id;
    char *name = ka_copy_text(s->query->line ? s->query->line : "");
    for (size_t at = 0; at < s->row_count; at++) {
        const row *r = &s->rows[at];
        if (r->series >> KA_CHANNEL_BITS != line) {
            line = r->series >> KA_CHANNEL_BITS;
            sqlite3_stmt *found = KA_DB_WITH(s->db, "SELECT coalesce(name, '') FROM line WHERE id = ?", line);
            free(name);
            name = ka_copy_text(ka_db_step(s->db, found) ? (const char *)sqlite3_column_text(found, 0) : "");
            sqlite3_reset(found);
        }
        ka_json_open(out, NULL, '{');
        ka_json_integer(out, "channel", (uint32_t)r->series);
        ka_json_string(out, "line", name);
        write_time(out, r->time_ns);
        bool known = r->status >= 0 && r->status < KA_STATUS_COUNT;
        ka_json_string(out, "status", ka_status_name(known ? (ka_status)r->status : KA_NOT_CONVERGED));
        for (int i = KA_FWHM_AT; i <= KA_RATE_AT; i++)
            ka_json_number(out, keys[i], r->value[i]);
        ka_json_close(out, '}');
    }
    free(name);
}

static void write_array(const search *s, ka_buffer *out)
{
    for (size_t at = 0; at < s->row_count; at++) {
        const double *value = s->rows[at].value;
        ka_json_open(out, NULL, '{');
        write_time(out, s->rows[at].time_ns);
        ka_json_number(out, "median_fwhm_ev", value[KA_FWHM_AT]);
        ka_json_number(out, "q25_fwhm_ev", value[KA_LO_AT]);
        ka_json_number(out, "q75_fwhm_ev", value[KA_HI_AT]);
        ka_json_number(out, "yield", value[KA_YIELD_AT]);
        ka_json_number(out, "channels", value[KA_COUNTS_AT]);
        ka_json_number(out, "rate_hz", value[KA_RATE_AT]);
        ka_json_close(out, '}');
    }
}

static int64_t line_id(ka_db *db, const char *name)
{
    sqlite3_stmt *found = ka_db_prepare(
        db, "SELECT coalesce((SELECT id FROM line WHERE name = ?), max(id) + 1, 1) FROM line", NULL, 0);
    sqlite3_bind_text(found, 1, name, -1, SQLITE_STATIC);
    return ka_db_value(db, found, 1) & INT32_MAX;
}

/* Returns true if rows were left out. */
static bool write_list(ka_db *db, const ka_history_query *query, bool array, ka_buffer *out)
{
    search s = {.db = db, .query = query, .line_id = query->line ? line_id(db, query->line) : -1};
    if (array || query->all_channels || query->channel_count)
        find_rows(&s, array);
    ka_json_open(out, array ? "array" : "results", '[');
    (array ? write_array : write_results)(&s, out);
    ka_json_close(out, ']');
    free(s.series);
    free(s.rows);
    return s.thinned;
}

bool ka_history_answer(ka_db *db, const ka_history_query *query, ka_buffer *out)
{
    bool thinned = write_list(db, query, false, out);
    thinned |= write_list(db, query, true, out);
    thinned |= ka_marks_query(db, query, out);
    ka_json_bool(out, "thinned", thinned);
    return ka_db_ok(db);
}
