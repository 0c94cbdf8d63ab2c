/* Counts whose pulses are gone, moved to another energy scale. */
#ifndef KA_RESCALE_H
#define KA_RESCALE_H

#include "channel/channel.h"

/* Move the channel's window, and the counts that its step carries, from its calibration's scale to that of
 * `given`. Returns false, with nothing changed, if they would be wrong there. */
bool ka_channel_rescale(ka_channel *channel, const ka_binning *binning, const ka_calibration *given);

#endif
