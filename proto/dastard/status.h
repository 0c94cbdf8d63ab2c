/* What DASTARD's status port says of its channels and of the run. */
#ifndef KA_DASTARD_STATUS_H
#define KA_DASTARD_STATUS_H

#include "proto/dastard/triggers.h"

#include <stddef.h>
#include <stdint.h>

enum { KA_MAX_STATUS_SIZE = 16 << 20, KA_LABEL_SIZE = 256 };

/* The one call that is safe to make: all others control the instrument. */
#define KA_SEND_ALL_STATUS "{\"method\": \"SourceControl.SendAllStatus\", \"params\": [\"x\"], \"id\": 1}\n"

typedef struct {
    uint32_t first, count;
} ka_dastard_group;

typedef struct {
    double x, y;
    char name[64];
} ka_dastard_pixel;

/* The state of DASTARD's writing to files. */
typedef struct {
    bool active, paused;
    int64_t label_ns; /* when the label was set, to a microsecond; 0 if unknown */
    char label[KA_LABEL_SIZE];
} ka_dastard_writing;

/* All zeros knows nothing. */
typedef struct {
    int64_t *numbers; /* by index; -1 for a channel that is no detector */
    size_t index_count;
    ka_dastard_group *groups; /* the multiplexer's columns */
    size_t group_count;
    ka_dastard_pixel *pixels; /* in the order of the detectors */
    size_t pixel_count;
    bool has_running, running;
    char state_label[KA_LABEL_SIZE]; /* the last STATELABEL, which need not be the present state */
    ka_dastard_writing writing;
    ka_triggers triggers;
} ka_dastard_status;

typedef enum {
    KA_NEWS_BAD, /* see the error; nothing has changed */
    KA_NEWS_NONE,
    KA_NEWS_NAMES,
    KA_NEWS_STATUS,
    KA_NEWS_MAP,
    KA_NEWS_LABEL,
    KA_NEWS_WRITING,
    KA_NEWS_TRIGGER_RATE, /* not a repeat of the last */
    KA_NEWS_COUPLING,     /* likewise */
    KA_NEWS_ALIVE,
    KA_NEWS_RESTART
} ka_dastard_news;

/* Take in one message: its tag and its JSON. */
ka_dastard_news ka_dastard_status_read(ka_dastard_status *status, const char *tag, size_t tag_size,
                                       const char *body, size_t body_size, ka_error *error);

void ka_dastard_status_free(ka_dastard_status *status);

#endif
