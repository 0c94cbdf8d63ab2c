/* The checkpoint's records, which are part of the store's format. Numbers are little-endian.
 *
 * settings     key 0: JSON; see ka_tuning_write.
 * clock        key: the source's id. i64 now, wall and resumed, in ns.
 * calibration  key: the channel. JSON; see proto/calibration.h.
 * channel      key: the channel. u8 height, by_index, lines, has_trend; u32 source id; i64 last_ns, slice_ns,
 *              trend_slice; 16 f64 of trend; then for each line f64 low_ev, bin_width_ev; u64 bins; i64
 * start_ns, end_ns, head; u64 the set of slots that hold events. slice        key: (line * 64 + slot) << 32 |
 * channel, so that the slices of one moment lie together. Varints: the slice's number, events, cut; then for
 * each bin that is not empty, the empty bins before it and its count. Only changed slices are written again,
 * and one that its channel's record does not list is left over from earlier. */
#ifndef KA_RECORDS_H
#define KA_RECORDS_H

#include "channel/array.h"
#include "store/store.h"

/* The id under which a source is stored: FNV-1a of its name, and never 0. */
uint32_t ka_source_id(const char *name);

void ka_record_clock(ka_store_batch *batch, uint32_t source_id, const ka_feed *feed);

/* Returns false, with nothing changed, if the record is malformed. */
bool ka_restore_clock(ka_feed *feed, const void *bytes, size_t size);

/* Record what has changed in a channel since the last call; with `whole`, all of it. */
void ka_record_channel(ka_store_batch *batch, ka_channel *channel, const ka_binning *binning,
                       uint32_t source_id, bool whole);

/* A calibration from a command, about to take effect. */
typedef struct {
    uint32_t number;
    ka_height height;
    ka_calibration calibration;
} ka_given_calibration;

/* Record it with an empty window, since the stored one was counted under another. */
void ka_record_given(ka_store_batch *batch, const ka_given_calibration *given);

typedef struct {
    ka_array *array;
    ka_feed *(*find_feed)(void *context, uint32_t source_id);
    void *context;
    size_t other_bins; /* channels whose windows were left out, because the settings have changed */
    size_t unused;     /* records that were malformed, or past the limits */
    ka_buffer listed;  /* the slots that each channel's record lists */
} ka_restoring;

/* Make the array's channels from the store. Returns false if that cannot be read. */
bool ka_restore_channels(ka_restoring *restoring, ka_store *store, ka_error *error);

#endif
