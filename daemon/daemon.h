/* The running daemon: its parts, wired together. For main.c alone. */
#ifndef KA_DAEMON_DAEMON_H
#define KA_DAEMON_DAEMON_H

#include "config/options.h"

typedef struct ka_daemon ka_daemon;

/* Takes `options`. Returns NULL, with one line that names the cause, if it cannot start. */
ka_daemon *ka_daemon_new(uv_loop_t *loop, ka_options *options, ka_error *error);

/* Save the state and close everything. It runs the loop until that is empty, so call it from outside the
 * loop, with the caller's own handles closing. Returns false if the state could not be saved. */
bool ka_daemon_destroy(ka_daemon *daemon);

/* Keep commands from changing anything until the next reload ends. Returns false if a change is under way. */
bool ka_daemon_begin_reload(ka_daemon *daemon);

/* End that reload with options that have been read again, which it takes, or with NULL to give it up.
 * With options, `done` is called once, perhaps before this returns; after an error nothing has changed. */
void ka_daemon_reload(ka_daemon *daemon, ka_options *options, void (*done)(const ka_error *error));

#endif
