/* What goes into the store and what comes out of it. */
#ifndef KA_STORE_TYPES_H
#define KA_STORE_TYPES_H

#include "measure/scan.h"
#include "proto/base/buffer.h"
#include "proto/base/error.h"

#define KA_STORE_FILE "kalpha.db"

enum { KA_STORE_FORMAT = 2, KA_MAX_MARK_BYTES = 1024, KA_MAX_HISTORY_ROWS = 100000 };

typedef struct ka_store ka_store;

typedef struct {
    bool failing;          /* writes fail; the store keeps trying, and recovers by itself */
    uint64_t bytes;        /* on disk */
    uint64_t rows_dropped; /* history that a full queue or a failing disk turned away */
    char message[512];     /* why it is failing, or why it cannot keep its limit; else empty */
    /* How often a damaged file was set aside, at opening or since, or one was taken away. Commit every record
     * again when it rises. */
    unsigned set_aside;
    char set_aside_message[512];
} ka_store_status;

/* `error` is NULL on success. */
typedef void ka_store_done(void *context, const ka_error *error);

typedef void ka_store_visit(void *context, const char *kind, int64_t key, const void *bytes, size_t size);

/* Changes to make together, in order. It copies what it is given. */
typedef struct ka_store_batch ka_store_batch;

/* Times in the history are event times, 0 or later. An unknown number is NaN. */
typedef struct {
    int64_t time_ns;
    uint32_t channel;
    ka_status status;
    double fwhm_ev, fwhm_err_ev, fwhm_lo_ev, fwhm_hi_ev, peak_ev, counts, rate_hz;
} ka_history_row;

typedef struct {
    int64_t time_ns;
    double median_fwhm_ev, q25_fwhm_ev, q75_fwhm_ev, yield, rate_hz;
    uint32_t channels;
} ka_history_array;

/* The numbers are stored. */
typedef enum { KA_MARK_NOTE, KA_MARK_STATE, KA_MARK_CALIBRATION, KA_MARK_CLOCK, KA_MARK_KINDS } ka_mark_kind;

typedef struct {
    int64_t time_ns;
    ka_mark_kind kind;
    const char *text;
    int64_t channel; /* -1 for the whole array */
} ka_mark;

typedef struct {
    bool all_channels; /* else those listed, which may be none */
    const uint32_t *channels;
    size_t channel_count;
    const char *line;         /* NULL for every line */
    int64_t start_ns, end_ns; /* both included; 0 and INT64_MAX for everything */
    size_t limit;             /* for each of the three lists; 1 to KA_MAX_HISTORY_ROWS */
    /* Rows that are answered as if they had just been stored, and are not. Either may be NULL. */
    const ka_history_row *present; /* of `line`, without which they are left out; one for a channel at most */
    size_t present_count;
    const ka_history_array *present_array;
} ka_history_query;

/* `members` is `"results":[...],"array":[...],"marks":[...],"thinned":false`, which suits ka_json_raw with no
 * key. It lasts for the call, and is NULL if there is an `error`. */
typedef void ka_store_answer(void *context, const char *members, size_t size, const ka_error *error);

/* `mark` lasts for the call. It is NULL if there is an `error`: "bad_value" if no mark has the text. */
typedef void ka_store_found(void *context, const ka_mark *mark, const ka_error *error);

/* A step with what is kept of it. It owns all that it points to. All zeros is empty. */
typedef struct {
    ka_step_entry entry;
    char line[KA_LINE_NAME_SIZE];
    ka_thinning thinned;
    size_t count;
    ka_step_result *results; /* in order of channel, so any sum comes first; with room for one more */
    ka_buffer *histograms, *calibrations; /* one for each result, which may be empty; or NULL */
} ka_stored_step;

typedef struct {
    ka_stored_step *items; /* in order of time */
    size_t count;
    uint64_t forgotten; /* steps that the store has let go of altogether, if any were in the span */
} ka_stored_steps;

void ka_stored_step_free(ka_stored_step *step);
void ka_stored_steps_free(ka_stored_steps *steps);

typedef struct {
    int64_t start_ns, end_ns;       /* steps that end after the one, and start no later than the other */
    const uint32_t *ids, *channels; /* sorted; or NULL for all. With `channels`, there is no sum. */
    size_t id_count, channel_count;
    bool results, histograms;
} ka_step_query;

/* Takes the steps. They are NULL if there is an `error`. */
typedef void ka_store_steps_found(void *context, ka_stored_steps *steps, const ka_error *error);

#endif
