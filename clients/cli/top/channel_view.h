/* One channel on the whole screen of `top`: its result, hints and alerts in full, and its spectrum. */
#ifndef KA_TOP_CHANNEL_VIEW_H
#define KA_TOP_CHANNEL_VIEW_H

#include "clients/cli/top/channel_table.h"
#include "clients/cli/top/paint.h"

/* `histogram` is the reply to that command, which may be a refusal; NULL until it comes.
 * `alerts` are the active ones of all channels. */
void ka_channel_view_draw(const ka_tile *tile, const cJSON *histogram, const cJSON *alerts, ka_area area,
                          attr_t style);

#endif
