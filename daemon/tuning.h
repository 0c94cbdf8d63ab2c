/* Changing the settings of a running daemon. What `configure` sets lies over the flags and the file, and
 * lasts until the setting underneath it is changed. */
#ifndef KA_TUNING_H
#define KA_TUNING_H

#include "daemon.h"
#include "proto/wire/request.h"

/* Settings that have been checked, and are ready to take effect. */
typedef struct {
    ka_settings settings;
    ka_target targets[KA_MAX_LINES];
    cJSON *overrides;
    ka_numbers disabled;
} ka_tuning;

void ka_tuning_destroy(ka_tuning *tuning);

/* Each returns NULL, with nothing changed, if the outcome would be wrong or past the limits. */
ka_tuning *ka_tuning_by_command(ka_daemon *daemon, const ka_request *request, ka_error *error);

/* For `options` at start or reload, given what ka_tuning_write made under the earlier ones, or NULL. */
ka_tuning *ka_tuning_by_options(ka_daemon *daemon, const ka_options *options, const cJSON *saved,
                                ka_error *error);

/* Let it take effect. Takes `tuning`. */
void ka_tuning_apply(ka_daemon *daemon, ka_tuning *tuning);

/* Write what must outlast the process, as JSON: of `tuning`, or with NULL of the settings in force. */
void ka_tuning_write(ka_buffer *out, const ka_daemon *daemon, const ka_tuning *tuning);

/* Take options that have been read again. Returns false, with nothing changed, if they cannot be used.
 * Takes `options` either way. */
bool ka_daemon_reload(ka_daemon *daemon, ka_options *options, ka_error *error);

/* Write the `settings` of a reply. */
void ka_daemon_write_settings(const ka_daemon *daemon, ka_buffer *out);

#endif
