/* Where each channel sits. A group size wins over a map file, and that over DASTARD. */
#ifndef KA_PIXEL_LAYOUT_H
#define KA_PIXEL_LAYOUT_H

#include "engine/state.h"

/* Give every channel its place, if channels or layouts have changed, and count that in `placings`. */
void ka_pixel_layout_update(ka_engine *engine);

#endif
