/* Where each channel sits. A group size wins over a map file, and that over DASTARD. */
#ifndef KA_PLACES_H
#define KA_PLACES_H

#include "daemon.h"

/* Give every channel its place, if channels or layouts have changed. Returns whether they had. */
bool ka_places_update(ka_daemon *daemon);

#endif
