/* Changing the settings of a running engine. A value set by `configure` overrides the file and the flags,
 * also after a restart. Editing that setting in the file or the flags drops the override. */
#ifndef KA_ENGINE_SETTINGS_CHANGE_H
#define KA_ENGINE_SETTINGS_CHANGE_H

#include "engine/host.h"
#include "proto/wire/request.h"

/* Settings on their way to taking effect. */
typedef struct {
    ka_settings settings;
    cJSON *overrides; /* what commands have set, by key */
    ka_numbers disabled;
    uint64_t max_bytes;                /* for the channels */
    ka_fit_setup setups[KA_MAX_LINES]; /* once it is prepared */
} ka_settings_change;

void ka_settings_change_destroy(ka_settings_change *change);

/* What a `configure` asks for. Returns NULL if a value is wrong. */
ka_settings_change *ka_settings_change_by_command(const ka_engine *engine, const ka_request *request,
                                                  ka_error *error);

/* For `options` at start, given what ka_settings_change_write stored in the last run, or NULL. */
ka_settings_change *ka_settings_change_at_start(const ka_options *options, const cJSON *saved,
                                                ka_error *error);

/* For options that have been read again. */
ka_settings_change *ka_settings_change_by_reload(const ka_engine *engine, const ka_options *options,
                                                 ka_error *error);

/* Returns false if the settings make no sense together, or pass the limits. It builds any shape that is
 * missing, which is slow: once the loop runs, call ka_engine_build_shapes first. */
bool ka_settings_change_prepare(ka_engine *engine, ka_settings_change *change, ka_error *error);

/* Let a prepared change take effect, at the start or in ka_engine_change. Takes `change`. */
void ka_settings_change_apply(ka_engine *engine, ka_settings_change *change);

/* Write the checkpoint's "settings" record, whose key is 0: of `change`, or with NULL of the settings in
 * force. */
void ka_settings_change_write(ka_buffer *out, const ka_engine *engine, const ka_settings_change *change);

/* Write the `settings` of a reply. */
void ka_engine_write_settings(const ka_engine *engine, ka_buffer *out);

#endif
