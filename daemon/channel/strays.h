/* Channels whose clocks are not their source's. Such a channel is counted on its own time, and moves no
 * other's window. The source's clock follows only what most of its channels say. */
#ifndef KA_STRAYS_H
#define KA_STRAYS_H

#include "channel/array.h"

/* Whether any other enabled channel of the feed has had events within the window. */
bool ka_feed_has_others(const ka_array *array, const ka_feed *feed, uint32_t number);

/* Note that a channel's next event is far from its feed's clock. */
void ka_channel_note_offset(ka_channel *channel, int64_t time_ns);

/* Put the channel on its own clock from this time on; or back on its feed's. */
void ka_array_set_apart(ka_array *array, ka_channel *channel, int64_t time_ns, bool apart);

/* Set the feed's clock to that of its stray channels, if they are most of them, or the only ones left. */
void ka_array_review_clock(ka_array *array, ka_feed *feed, int64_t wall_ns);

#endif
