/* A command, read and checked as far as that is possible without the daemon's state. */
#ifndef KA_REQUEST_H
#define KA_REQUEST_H

#include "proto/wire/settings.h"

enum { KA_PROTOCOL = 1, KA_MAX_REQUEST_SIZE = 8 << 20, KA_MAX_REQUEST_CHANNELS = 1 << 20 };

typedef enum {
    KA_CMD_STATUS,
    KA_CMD_GET,
    KA_CMD_OVERVIEW,
    KA_CMD_REFIT,
    KA_CMD_HISTOGRAM,
    KA_CMD_COMPARE,
    KA_CMD_HISTORY,
    KA_CMD_MARK,
    KA_CMD_ALERTS,
    KA_CMD_RESET,
    KA_CMD_CONFIGURE,
    KA_CMD_CALIBRATE,
    KA_CMD_COUNT
} ka_cmd;

typedef struct {
    bool given;
    uint32_t *numbers;
    size_t count;
} ka_request_channels;

/* A key that is absent or null leaves 0 or NULL. Fit options and settings stay in `json`. */
typedef struct {
    cJSON *json;
    char *id; /* as JSON */
    ka_cmd cmd;
    bool changes;     /* whether it would change anything */
    bool one_channel; /* `channels` came as `channel` */
    ka_request_channels channels, disable, enable;
    int64_t window_ns, span_ns, start_ns, end_ns, time_ns;
    uint32_t limit;
    bool sum, compare, relearn, forget;
    const char *text, *mark;
    ka_calibration_point points[KA_MAX_POINTS];
    size_t point_count;
    const cJSON *calibrations;
} ka_request;

/* Returns false if the command must be refused; `id` is known even then, if it can be.
 * Free the request whatever this returns. */
bool ka_request_parse(ka_request *request, const char *bytes, size_t size, ka_error *error);
void ka_request_free(ka_request *request);

/* Open the reply's object, with `ok` and the request's `id`. */
void ka_reply_open(ka_buffer *out, const ka_request *request, bool ok);

/* Write a whole refusal. */
void ka_reply_refuse(ka_buffer *out, const ka_request *request, const ka_error *error);

#endif
