/* Follows the experiment's state through DASTARD's STATELABEL and WRITING messages. Anybody's SendAllStatus
 * repeats the last of each, however old and in any order, so a message alone does not say that the state has
 * changed. */
#ifndef KA_SOURCE_DASTARD_LABELS_H
#define KA_SOURCE_DASTARD_LABELS_H

#include "proto/base/buffer.h"
#include "proto/dastard/status.h"

/* What tells a change from a repeat, also across a restart. A plain value; all zeros knows nothing. */
typedef struct {
    ka_dastard_writing writing;      /* the last WRITING */
    char state_label[KA_LABEL_SIZE]; /* the last STATELABEL */
    char label[KA_LABEL_SIZE];       /* the newer of their labels */
    char present[KA_LABEL_SIZE];     /* that, or PAUSE */
} ka_label_memory;

typedef struct {
    /* Called for each change of state. `time_ns` is DASTARD's own stamp, or 0. */
    void (*announce)(void *context, const char *label, int64_t time_ns);
    void *context;

    ka_label_memory known;
    int64_t repeating_until_ns; /* messages up to this steady time may be part of a SendAllStatus */
    bool joining;               /* the first such burst of a connection is not over */
    bool saw_writing, saw_label, label_is_new; /* in that burst */
} ka_labels;

/* There is a new connection. */
void ka_labels_join(ka_labels *labels);

/* Give it every message. */
void ka_labels_take(ka_labels *labels, const ka_dastard_status *status, ka_dastard_news news, int64_t now_ns);

/* Call a few times a second. `asking` says that the connection's first call has had no reply yet. */
void ka_labels_tick(ka_labels *labels, bool asking, int64_t now_ns);

/* NULL if none is known. */
const char *ka_labels_present(const ka_labels *labels);

/* `known` as bytes: active and paused, the writing's i64 time, then its four labels, each ended by a NUL. */
void ka_labels_save(const ka_labels *labels, ka_buffer *out);
void ka_labels_restore(ka_labels *labels, const char *bytes, size_t size);

#endif
