/* The members of the reply to `scan`, for the commands that show them. */
#ifndef KA_COMMANDS_SCAN_H
#define KA_COMMANDS_SCAN_H

#include "commands/call.h"

typedef struct {
    int64_t start_ns, end_ns; /* 0 for no limit */
    double precision_ev;      /* 0 for the default */
    bool by_label, omit_results;
} ka_scan_options;

/* `members` suits ka_json_raw with no key, and lasts for the call. It is NULL if there is an `error`. */
typedef void ka_scan_done(void *context, const ka_buffer *members, const ka_error *error);

/* Scan the channels that the call names, or all. Either it returns false, or it calls `done` once, later. */
bool ka_scan_request(ka_call *call, const ka_scan_options *options, ka_scan_done *done, void *context,
                     ka_error *error);

#endif
