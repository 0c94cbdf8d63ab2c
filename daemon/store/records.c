/* The checkpoint's records, and batches of changes to them. */
#include "store/records.h"
#include "store/database.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    enum { PUT, DELETE, DELETE_KIND } action;
    int64_t key;
    size_t size;
    char *kind; /* the bytes follow its NUL */
    /* For sorting: the deletions of whole kinds up to here, the kind's first letters, and its place. */
    size_t round, place;
    uint64_t initials;
} change;

struct ka_store_batch {
    change *changes;
    size_t count, capacity, rounds;
    uint64_t bytes;
};

/* A record ends part way through a page, and the rest of that page may stay empty. */
static uint64_t disk_bytes(size_t size)
{
    size_t half_page = KA_DB_PAGE_BYTES / 2;
    return size + size / 8 + 64 + (size < half_page ? size * size / half_page : half_page);
}

/* FNV-1a. SQLite checks the structure of its pages, but not the values in them. */
static int64_t checksum(const char *kind, int64_t key, const unsigned char *bytes, size_t size)
{
    const uint64_t prime = 0x100000001b3;
    uint64_t hash = 0xcbf29ce484222325;
    for (; *kind; kind++)
        hash = (hash ^ (unsigned char)*kind) * prime;
    for (int shift = 0; shift < 64; shift += 8)
        hash = (hash ^ ((uint64_t)key >> shift & 0xff)) * prime;
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ bytes[i]) * prime;
    return (int64_t)(hash >> 1);
}

ka_store_batch *ka_store_batch_new(void)
{
    return ka_allocate(1, sizeof(ka_store_batch));
}

void ka_store_batch_destroy(ka_store_batch *batch)
{
    if (!batch)
        return;
    for (size_t i = 0; i < batch->count; i++)
        free(batch->changes[i].kind);
    free(batch->changes);
    free(batch);
}

static void add(ka_store_batch *batch, change made, const char *kind, const void *bytes)
{
    if (batch->count == batch->capacity) {
        batch->capacity = 2 * batch->capacity + 16;
        batch->changes = ka_resize(batch->changes, batch->capacity, sizeof(change));
    }
    size_t kind_size = strlen(kind) + 1;
    made.kind = ka_resize(NULL, kind_size + made.size, 1);
    memcpy(made.kind, kind, kind_size);
    if (bytes)
        memcpy(made.kind + kind_size, bytes, made.size);
    memcpy(&made.initials, kind, kind_size < sizeof made.initials ? kind_size : sizeof made.initials);
    batch->rounds += made.action == DELETE_KIND;
    made.round = batch->rounds;
    made.place = batch->count;
    batch->changes[batch->count++] = made;
    batch->bytes += disk_bytes(made.size);
}

void ka_store_batch_put(ka_store_batch *batch, const char *kind, int64_t key, const void *bytes, size_t size)
{
    add(batch, (change){.action = PUT, .key = key, .size = size}, kind, bytes);
}

void ka_store_batch_delete(ka_store_batch *batch, const char *kind, int64_t key)
{
    add(batch, (change){.action = DELETE, .key = key}, kind, NULL);
}

void ka_store_batch_delete_kind(ka_store_batch *batch, const char *kind)
{
    add(batch, (change){.action = DELETE_KIND, .key = INT64_MIN}, kind, NULL);
}

uint64_t ka_store_batch_bytes(const ka_store_batch *batch)
{
    return batch->bytes;
}

static void apply(ka_db *db, const change *made)
{
    sqlite3_stmt *statement;
    if (made->action == PUT) {
        const unsigned char *bytes = (const unsigned char *)made->kind + strlen(made->kind) + 1;
        statement = KA_DB_WITH(db,
                               "INSERT INTO record VALUES (?3, ?1, ?2, ?4)"
                               " ON CONFLICT DO UPDATE SET checksum = ?2, bytes = ?4",
                               made->key, checksum(made->kind, made->key, bytes, made->size));
        ka_db_check(db, sqlite3_bind_blob64(statement, 4, bytes, made->size, SQLITE_STATIC), NULL);
    } else {
        statement = made->action == DELETE
                        ? KA_DB_WITH(db, "DELETE FROM record WHERE kind = ?3 AND key = ?1", made->key)
                        : ka_db_prepare(db, "DELETE FROM record WHERE kind = ?3", NULL, 0);
    }
    sqlite3_bind_text(statement, 3, made->kind, -1, SQLITE_STATIC);
    ka_db_step(db, statement);
}

/* Changes to one record keep their order. */
static int by_record(const void *left, const void *right)
{
    const change *a = left, *b = right;
    if (a->round != b->round)
        return a->round < b->round ? -1 : 1;
    if (a->initials != b->initials)
        return a->initials < b->initials ? -1 : 1;
    if (a->key != b->key)
        return a->key < b->key ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

bool ka_records_commit(ka_db *db, ka_store_batch *batch)
{
    /* Rows lie in the order in which they first came. All channels' slices of one time then share a few
     * pages, and the next checkpoint writes those, not a page for each channel. */
    if (batch->count)
        qsort(batch->changes, batch->count, sizeof *batch->changes, by_record);
    ka_db_begin(db, true);
    for (size_t i = 0; i < batch->count && ka_db_ok(db); i++)
        apply(db, &batch->changes[i]);
    return ka_db_commit(db);
}

bool ka_records_visit(ka_db *db, const char *kind, ka_store_visit *visit, void *context)
{
    sqlite3_stmt *rows =
        ka_db_prepare(db,
                      kind ? "SELECT kind, key, checksum, bytes FROM record WHERE kind = ? ORDER BY key"
                           : "SELECT kind, key, checksum, bytes FROM record ORDER BY kind, key",
                      NULL, 0);
    if (kind)
        sqlite3_bind_text(rows, 1, kind, -1, SQLITE_STATIC);
    while (ka_db_step(db, rows)) {
        const char *name = (const char *)sqlite3_column_text(rows, 0);
        int64_t key = sqlite3_column_int64(rows, 1);
        const void *bytes = sqlite3_column_blob(rows, 3);
        size_t size = bytes ? (size_t)sqlite3_column_bytes(rows, 3) : 0;
        if (name && checksum(name, key, bytes, size) == sqlite3_column_int64(rows, 2))
            visit(context, name, key, bytes ? bytes : "", size);
        else
            ka_db_check(db, SQLITE_CORRUPT, "a record of the checkpoint fails its checksum");
    }
    return ka_db_ok(db);
}

static void measure(void *total, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind, (void)key, (void)bytes;
    *(uint64_t *)total += disk_bytes(size);
}

bool ka_records_check(ka_db *db)
{
    db->checkpoint_bytes = 0;
    return ka_records_visit(db, NULL, measure, &db->checkpoint_bytes);
}
