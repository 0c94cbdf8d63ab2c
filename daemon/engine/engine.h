/* The array, its sources and its settings, with the sweeps and the learning that keep its results up to date.
 * Call everything from the loop's thread. */
#ifndef KA_ENGINE_ENGINE_H
#define KA_ENGINE_ENGINE_H

#include "engine/turns.h"
#include "source/sources.h"

enum { KA_ENGINE_TICK_MS = 200 };

/* Give it settings with ka_settings_change_apply before it works. */
ka_engine *ka_engine_new(const ka_engine_host *host);

/* Returns false, with the flag and the cause. */
bool ka_engine_open_source(ka_engine *engine, const ka_source_kind *kind, const char *address,
                           ka_error *error);

/* Call it once it is stopping, with no job left and no socket open. The loop needs another turn afterwards.
 */
void ka_engine_destroy(ka_engine *engine);

/* Call every KA_ENGINE_TICK_MS, to look after the sources' connections and to time their silence. */
void ka_engine_tick(ka_engine *engine);

const ka_array *ka_engine_array(const ka_engine *engine);
const ka_sources *ka_engine_sources(const ka_engine *engine);
const ka_settings *ka_engine_settings(const ka_engine *engine);
const ka_fit_setup *ka_engine_setup(const ka_engine *engine); /* of the first line */
ka_engine_counts ka_engine_get_counts(const ka_engine *engine);

/* It changes whenever settings are applied. */
uint64_t ka_engine_settings_revision(const ka_engine *engine);

/* For the checkpoint alone, which restores channels and notes what it has saved of them. */
ka_array *ka_engine_array_to_store(ka_engine *engine);

/* The channels in order of number. The list lasts until one comes or goes. */
const ka_channel *const *ka_engine_channels(ka_engine *engine);

/* The numbers of all enabled channels. */
ka_numbers ka_engine_enabled(ka_engine *engine);

/* Write the latest summary of the array, or null, as a member of an open object. */
void ka_engine_write_array(const ka_engine *engine, ka_buffer *out);

/* The next two are for ka_engine_change. */

/* Empty the windows of these channels, or with NULL of all. With `forget`, remove the channels
 * too. Returns how many they were. */
size_t ka_engine_reset(ka_engine *engine, const ka_numbers *numbers, bool forget);

/* Give channels these calibrations, or with `relearn` have them learn afresh. */
void ka_engine_calibrate(ka_engine *engine, const ka_given_calibration *given, size_t count, bool relearn);

#endif
