/* One handler for each command. */
#ifndef KA_HANDLERS_H
#define KA_HANDLERS_H

#include "serve/calls.h"

/* lines.c */

/* Have a worker make the shapes of the new lines that a call names, then call `then`, or refuse the call. */
void ka_call_prepare_lines(ka_call *call, void (*then)(ka_call *call));

/* reports.c */
ka_handler ka_handle_status, ka_handle_get, ka_handle_overview, ka_handle_alerts;

/* Write the members of those replies, for the heartbeat and the dashboards. */
void ka_write_status(ka_daemon *daemon, ka_buffer *out);
void ka_write_overview(ka_daemon *daemon, ka_buffer *out);

/* refits.c */
ka_handler ka_handle_refit, ka_handle_histogram, ka_handle_compare;

/* timeline.c */
ka_handler ka_handle_history, ka_handle_mark;

/* Returns false if there is no store. */
bool ka_call_needs_store(const ka_call *call, ka_error *error);

/* changes.c */
ka_handler ka_handle_reset, ka_handle_configure, ka_handle_calibrate;

#endif
