/* The store when it is full: what writing costs, how the history has thinned, and how long queries take.
 * Usage: bench_store FOLDER [LIMIT_MB [HOURS]]     240 channels each give a row a second. */
#include "proto/base/text.h"
#include "store/store.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define SECOND INT64_C(1000000000)
#define T0 (1700000000 * SECOND)
enum { CHANNELS = 240 };

static ka_store *store;
static bool waiting;
static size_t rows_found;

static void done(void *context, const ka_error *error)
{
    (void)context;
    waiting = false;
    if (error) {
        fprintf(stderr, "%s\n", error->message);
        exit(EXIT_FAILURE);
    }
}

static void answer(void *context, const char *members, size_t size, const ka_error *error)
{
    done(context, error);
    rows_found = 0;
    for (size_t at = 0; at + 7 < size; at++)
        rows_found += memcmp(members + at, "\"line\":", 7) == 0;
}

/* Returns the milliseconds that it took. */
static double ask(ka_history_query query)
{
    ka_error error;
    uint64_t start_ns = uv_hrtime();
    if (!ka_store_query(store, &query, answer, NULL, &error))
        done(NULL, &error);
    for (waiting = true; waiting;)
        uv_run(uv_default_loop(), UV_RUN_ONCE);
    return (double)(uv_hrtime() - start_ns) * 1e-6;
}

/* Returns the largest size seen. */
static uint64_t fill(int64_t seconds)
{
    ka_history_row rows[CHANNELS];
    ka_store_status status;
    uint64_t most_bytes = 0;
    for (int64_t second = 0; second < seconds; second++) {
        int64_t time_ns = T0 + second * SECOND;
        for (uint32_t i = 0; i < CHANNELS; i++)
            rows[i] = (ka_history_row){time_ns, i, KA_OK, 2.51, 0.11, 2.41, 2.61, 5898.8, 24000, 40.1};
        ka_store_add_history(store, "MnKAlpha", rows, CHANNELS,
                             &(ka_history_array){time_ns, 2.5, 2.4, 2.6, 0.95, 9600.1, CHANNELS});
        if (second % 50 == 0 || second == seconds - 1)
            ask((ka_history_query){.limit = 1});
        ka_store_get_status(store, &status);
        most_bytes = status.bytes > most_bytes ? status.bytes : most_bytes;
    }
    return most_bytes;
}

int main(int argc, char **argv)
{
    uint64_t limit_mb = 128, hours = 6;
    if (argc < 2 || argc > 4 || (argc > 2 && !ka_text_to_unsigned(argv[2], 1000000, &limit_mb)) ||
        (argc > 3 && (!ka_text_to_unsigned(argv[3], 10000, &hours) || !hours))) {
        fputs("Usage: bench_store FOLDER [LIMIT_MB [HOURS]]\n", stderr);
        return 2;
    }
    ka_error error;
    store = ka_store_open(uv_default_loop(), argv[1], limit_mb * 1000000, &error);
    if (!store)
        done(NULL, &error);
    int64_t seconds = (int64_t)hours * 3600, end_ns = T0 + seconds * SECOND;
    uint64_t most_bytes = fill(seconds);
    printf("at most %.1f of %d MB; %.1f us of CPU for each row\n", (double)most_bytes / 1e6, (int)limit_mb,
           1e6 * (double)clock() / CLOCKS_PER_SEC / (double)(seconds * CHANNELS));

    const uint32_t one = 100;
    for (int64_t age_s = 225; age_s <= seconds; age_s *= 2) {
        ask((ka_history_query){false, &one, 1, NULL, end_ns - age_s * SECOND, end_ns - age_s * SECOND / 2 - 1,
                               .limit = KA_MAX_HISTORY_ROWS});
        printf("%6.0f to %6.0f s old: a row every %.1f s\n", (double)age_s / 2, (double)age_s,
               (double)age_s / 2 / (double)rows_found);
    }
    const struct {
        const char *name;
        ka_history_query query;
    } queries[] = {
        {"one channel", {false, &one, 1, NULL, 0, INT64_MAX, .limit = 1000}},
        {"all channels", {true, NULL, 0, NULL, 0, INT64_MAX, .limit = 1000}},
        {"all, the first half", {true, NULL, 0, NULL, 0, T0 + seconds * SECOND / 2, .limit = 1000}},
        {"all, at the largest limit", {true, NULL, 0, NULL, 0, INT64_MAX, .limit = KA_MAX_HISTORY_ROWS}}};
    for (size_t i = 0; i < sizeof queries / sizeof *queries; i++) {
        double took_ms = ask(queries[i].query);
        printf("%-26s %6zu rows in %.0f ms\n", queries[i].name, rows_found, took_ms);
    }
    ka_store_close(store);
    return uv_run(uv_default_loop(), UV_RUN_DEFAULT);
}
