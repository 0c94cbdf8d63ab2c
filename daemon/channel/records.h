/* Channels as the checkpoint's records, which are part of the store's format. Numbers are little-endian.
 *
 * - clock. Key: the source's id. i64 now, wall and resumed, in ns.
 * - calibration. Key: the channel. JSON; see proto/wire/calibration.h.
 * - channel. Key: the channel. u8 height, by_index, lines, has_trend; u32 source id; i64 last_ns, slice_ns,
 *   trend_slice; 16 f64 of trend; then for each line f64 low_ev, bin_width_ev; u64 bins; i64 start_ns,
 * end_ns, head; u64 the set of slots that hold events.
 * - filter. Key: the channel. A ka_filter, as filter/filter.h lays it out.
 * - slice. Key: (line * 64 + slot) << 32 | channel, so that the slices of one moment lie together. Varints:
 *   the slice's number, events, cut; then for each bin that is not empty, the empty bins before it and its
 *   count. Only changed slices are written again. One that its channel's record does not list is obsolete.
 * - step, from format 2. Key: the channel. u32 the id of the step that it is in; then its counts there, as
 *   step_histogram.h says. Without it, a channel has those of its window. */
#ifndef KA_RECORDS_H
#define KA_RECORDS_H

#include "channel/array.h"

/* Takes one record, whose bytes last for the call. */
typedef void ka_record_visitor(void *context, const char *kind, int64_t key, const void *bytes, size_t size);

/* Where records are written. */
typedef struct {
    ka_record_visitor *put;
    void *context;
} ka_record_sink;

/* The id under which a source is stored: FNV-1a of its name, and never 0. */
uint32_t ka_source_id(const char *name);

void ka_record_clock(const ka_record_sink *sink, uint32_t source_id, const ka_feed *feed);

/* Returns false, with nothing changed, if the record is malformed. */
bool ka_restore_clock(ka_feed *feed, const void *bytes, size_t size);

/* Record what has changed in a channel since the last call; with `whole`, all of it. */
void ka_record_channel(const ka_record_sink *sink, ka_channel *channel, const ka_binning *binning,
                       uint32_t source_id, bool whole);

/* Record a calibration from a command, with an empty window, since the stored one was counted under another.
 */
void ka_record_given(const ka_record_sink *sink, const ka_given_calibration *given);

typedef struct {
    ka_array *array;
    ka_feed *(*find_feed)(void *context, uint32_t source_id);
    void *context;
    size_t other_bins; /* channels whose windows were left out, because the settings have changed */
    size_t unused;     /* records that were malformed, or past the limits */
    ka_buffer listed;  /* the slots that each channel's record lists */
} ka_restoring;

/* Give these, in this order, the records of the kinds "channel", "calibration", "filter", "slice" and "step",
 * each in order of key. Their context is a ka_restoring. Then call ka_restoring_finish. */
ka_record_visitor ka_restore_channel, ka_restore_calibration, ka_restore_filter, ka_restore_slice,
    ka_restore_step;
void ka_restoring_finish(ka_restoring *restoring);

/* A record of kind "shelved": the calibration's JSON. Its key is height << 32 | number. */
void ka_record_shelf(const ka_record_sink *sink, const ka_shelf *shelf);
void ka_restore_shelved(void *context, const char *kind, int64_t key, const void *bytes, size_t size);

#endif
