/* A command, read and checked as far as that is possible without the daemon's state. */
#ifndef KA_REQUEST_H
#define KA_REQUEST_H

#include "proto/wire/settings.h"

enum { KA_PROTOCOL = 1, KA_MAX_REQUEST_SIZE = 8 << 20, KA_MAX_REQUEST_CHANNELS = 1 << 20 };

typedef struct {
    bool given;
    uint32_t *numbers;
    size_t count;
} ka_request_channels;

/* A key that is absent or null leaves 0 or NULL. Fit options, settings and any key that is not listed here
 * stay in `json`, for the command to read. */
typedef struct {
    cJSON *json;
    char *id;         /* as JSON */
    bool one_channel; /* `channels` came as `channel` */
    ka_request_channels channels, disable, enable;
    int64_t window_ns, span_ns, start_ns, end_ns, time_ns;
    uint32_t limit;
    bool sum, compare, relearn, forget, by_label;
    const char *text, *mark;
    ka_calibration_point points[KA_MAX_POINTS];
    size_t point_count;
    const cJSON *calibrations;
} ka_request;

typedef enum { KA_TAKES_NO_OPTIONS, KA_TAKES_FIT_OPTIONS, KA_TAKES_SETTINGS } ka_request_options;

/* What a command's request may hold, besides `cmd` and `id`. */
typedef struct {
    const char *name;
    const char *keys; /* with spaces between them; NULL for none */
    ka_request_options options;
} ka_request_form;

/* Parse the JSON and its `id`. Returns the name of the command, or NULL if the request must be refused; `id`
 * is known even then, if it can be. Free the request whatever this returns. */
const char *ka_request_open(ka_request *request, const char *bytes, size_t size, ka_error *error);

/* Check its keys against the command's form, and read their values. Returns false if it must be refused. */
bool ka_request_read(ka_request *request, const ka_request_form *form, ka_error *error);

bool ka_request_form_has_key(const ka_request_form *form, const char *key);

void ka_request_free(ka_request *request);

/* Open the reply's object, with `ok` and the request's `id`. */
void ka_reply_open(ka_buffer *out, const ka_request *request, bool ok);

/* Write a whole refusal. */
void ka_reply_refuse(ka_buffer *out, const ka_request *request, const ka_error *error);

#endif
