/* The store's SQLite connection, and what its parts do with it. One thread at a time may use it.
 * The first error sticks: later calls do nothing until ka_db_recover, so a run of calls is checked once. */
#ifndef KA_STORE_DATABASE_H
#define KA_STORE_DATABASE_H

#include "store/types.h"

#include <limits.h>
#include <sqlite3.h>

enum { KA_DB_PAGE_BYTES = 4096, KA_DB_STATEMENTS = 80 };

enum { KA_DB_MAIN, KA_DB_LOG, KA_DB_INDEX, KA_DB_FILES };

/* One of them as the connection last saw it; all zeros if it has not. Only folding the log makes any shorter.
 */
typedef struct {
    uint64_t inode;
    int64_t size;
} ka_db_file;

typedef struct {
    char path[PATH_MAX];
    sqlite3 *handle; /* NULL while a full disk keeps the file from being made */
    struct {
        const char *sql;
        sqlite3_stmt *prepared;
    } statements[KA_DB_STATEMENTS];

    ka_db_file files[KA_DB_FILES];

    int code; /* SQLite's, for the error that stuck */
    char reason[256];

    uint64_t limit_bytes;
    uint64_t checkpoint_bytes; /* the largest commit of records, for which the log needs room */
    bool crowded;              /* the history is at its smallest, and the rest is too much for the limit */
    unsigned set_aside;
    char set_aside_message[512];

    /* Long work calls this between transactions and statements, to let checkpoints through. */
    void (*give_way)(void *context);
    void *context;
} ka_db;

/* database.c */

static inline bool ka_db_ok(const ka_db *db)
{
    return db->code == SQLITE_OK;
}

/* Make `code` stick if it is an error. `reason` is NULL for SQLite's own. Returns ka_db_ok. */
bool ka_db_check(ka_db *db, int code, const char *reason);

/* Roll back, and forget the error. */
void ka_db_recover(ka_db *db);

/* A cached statement with integers bound to its first parameters. `sql` must be a literal. */
sqlite3_stmt *ka_db_prepare(ka_db *db, const char *sql, const int64_t *values, size_t count);
#define KA_DB_WITH(db, sql, ...) \
    ka_db_prepare(db, sql, (const int64_t[]){__VA_ARGS__}, sizeof((int64_t[]){__VA_ARGS__}) / sizeof(int64_t))

/* Returns true while there is a row. A caller that stops early resets the statement. */
bool ka_db_step(ka_db *db, sqlite3_stmt *statement);

/* Run a statement to its end. Returns the first column of its last row, or `absent` if that is none or NULL.
 */
int64_t ka_db_value(ka_db *db, sqlite3_stmt *statement, int64_t absent);

/* The same for a literal with no parameters, with 0 for `absent`. */
int64_t ka_db_run(ka_db *db, const char *sql);

/* A durable transaction outlasts a power cut; any outlasts the process. Both return ka_db_ok. */
bool ka_db_begin(ka_db *db, bool durable);
bool ka_db_commit(ka_db *db);

void ka_db_disconnect(ka_db *db);

/* Times are kept to the microsecond, as replies give them, so a time from a reply finds its row. */
static inline int64_t ka_db_time(int64_t time_ns)
{
    return time_ns < 0 ? 0 : time_ns > INT64_MAX - 500 ? INT64_MAX : (time_ns + 500) / 1000 * 1000;
}

/* format.c */

enum { KA_APPLICATION_ID = 0x4b414c50 }; /* "KALP" */

/* Whether it has the tables of a format from 1 to KA_STORE_FORMAT. */
bool ka_format_is_whole(ka_db *db, int64_t format);

/* Bring it to the present format, from an earlier one or from 0 for none. Returns ka_db_ok. */
bool ka_format_upgrade(ka_db *db, int64_t format);

/* steps.c */

/* Write the next of a step's results in one transaction. Returns whether more are left. */
bool ka_steps_put(ka_db *db, ka_stored_step *step, size_t *next);

/* Returns ka_db_ok. */
bool ka_steps_read(ka_db *db, const ka_step_query *query, ka_stored_steps *steps);

/* In a transaction, remove one part of one old step. Returns false if there is none. */
bool ka_steps_thin(ka_db *db);

/* file.c */

/* Connect to `path`, or make it, setting a damaged file aside. Returns false if the daemon should not start.
 * If a new file cannot be written, it returns true with the error stuck and no handle. */
bool ka_db_open(ka_db *db, ka_error *error);

bool ka_db_is_damaged(const ka_db *db);

/* Set the damaged file aside, and go on in a new one with what can be saved. Returns ka_db_ok. */
bool ka_db_replace(ka_db *db);

/* space.c */

/* The size of the store's files. */
uint64_t ka_db_bytes(const ka_db *db);

/* How many rows of history one transaction may add or remove. */
size_t ka_db_rows_at_once(const ka_db *db);

/* Empty the write-ahead log into the file if it is long, or `always`. Returns ka_db_ok. */
bool ka_db_fold_log(ka_db *db, bool always);

/* Take one short step towards the limit, with `extra_bytes` to spare. Returns false if there was none to
 * take. */
bool ka_db_make_room(ka_db *db, uint64_t extra_bytes);

/* Whether `bytes` can be written. Returns ka_db_ok. */
bool ka_db_probe(ka_db *db, uint64_t bytes);

/* records.c. Those that return a bool return ka_db_ok. */

/* About what the batch takes on disk. */
uint64_t ka_store_batch_bytes(const ka_store_batch *batch);
bool ka_records_commit(ka_db *db, ka_store_batch *batch);
bool ka_records_visit(ka_db *db, const char *kind, ka_store_visit *visit, void *context);

/* Check every record, and set `checkpoint_bytes`. */
bool ka_records_check(ka_db *db);

/* history.c */

/* Rows are filed by level. A row's level is that of the longest span, of 2^(level + KA_TICK_BITS) ns, of
 * which it is its series' first. So the rows from any level up are evenly spaced, and each level down doubles
 * them. */
enum { KA_TICK_BITS = 20, KA_LEVELS = 44, KA_FRAME_BITS = 40 };

/* A series is one line on one channel. Series 0 is the array. */
enum { KA_ARRAY_SERIES = 0, KA_CHANNEL_BITS = 32 };

enum { KA_FWHM_AT, KA_FWHM_ERR_AT, KA_LO_AT, KA_HI_AT, KA_PEAK_AT, KA_COUNTS_AT, KA_RATE_AT, KA_YIELD_AT };
enum { KA_ROW_VALUES = KA_YIELD_AT + 1 };

/* A row as the table `result` has it. */
typedef struct {
    int64_t series, time_ns;
    int status;
    double value[KA_ROW_VALUES];
} ka_db_row;

ka_db_row ka_history_result_row(int64_t line_id, const ka_history_row *row);
ka_db_row ka_history_array_row(const ka_history_array *array);

/* The level that this row gets if it is its series' next. */
int ka_history_level(ka_db *db, const ka_db_row *row);

bool ka_history_add(ka_db *db, const char *line, const ka_history_row *rows, size_t count,
                    const ka_history_array *array);

/* In a transaction, remove up to `most` of the rows stored longest ago from the fullest level.
 * Returns how many. */
int64_t ka_history_thin(ka_db *db, int64_t most);

/* marks.c */

/* Call it in a transaction. */
void ka_marks_add(ka_db *db, const ka_mark *mark);

/* Write the member `marks`. The query's channels are sorted. Returns true if some were left out. */
bool ka_marks_query(ka_db *db, const ka_history_query *query, ka_buffer *out);

/* Fill in `mark`, but for its text. Returns false if there is none. */
bool ka_marks_find(ka_db *db, const char *text, ka_mark *mark);

/* query.c */

int ka_compare_channels(const void *a, const void *b);

/* Whether the query, whose channels are sorted, asks for this one. */
bool ka_query_wants(const ka_history_query *query, uint32_t channel);

/* Write the members of the reply. Returns ka_db_ok. */
bool ka_history_answer(ka_db *db, const ka_history_query *query, ka_buffer *out);

#endif
