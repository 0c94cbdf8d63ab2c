/* Channels that get whole records. */
#ifndef KA_CHANNEL_FILTERED_CHANNEL_H
#define KA_CHANNEL_FILTERED_CHANNEL_H

#include "channel/array.h"

/* Make a channel ready to filter a feed's record. Returns NULL, having counted its fate, if it is refused.
 */
ka_channel *ka_array_expect_record(ka_array *array, ka_feed *feed, uint32_t number,
                                   const ka_pulse_record *record);

/* A worker has put records through its stream. */
void ka_channel_note_filtered(ka_channel *channel, ka_feed *feed);

/* The checkpoint's record of kind "filter" is a ka_filter as it lies in memory. Returns false if it is no
 * sound one, or if the channel is not one of records. */
bool ka_channel_restore_filter(ka_channel *channel, const void *bytes, size_t size);

#endif
