/* Calibrations that a user set and that no channel can use at present, because its heights are of another
 * kind or it is outside the limits. Each goes back to its channel when it can. */
#ifndef KA_CHANNEL_SHELF_H
#define KA_CHANNEL_SHELF_H

#include "channel/channel.h"

/* A calibration for one channel's heights of one kind. */
typedef struct {
    uint32_t number;
    ka_height height; /* KA_HEIGHT_AUTO suits any pulses */
    ka_calibration calibration;
} ka_given_calibration;

/* All zeros is empty. */
typedef struct {
    ka_given_calibration *items;
    size_t count;
    uint64_t revision; /* changes with them */
} ka_shelf;

/* It replaces one of the same number and height. */
void ka_shelf_put(ka_shelf *shelf, const ka_given_calibration *given);

/* Put a copy of the channel's calibration there, if the user set it. Returns whether they did. */
bool ka_shelf_keep(ka_shelf *shelf, const ka_channel *channel);

/* Take off the one that suits the channel as it is now. Returns false if there is none. */
bool ka_shelf_take(ka_shelf *shelf, const ka_channel *channel, ka_calibration *calibration);

/* Throw away those of one channel. */
void ka_shelf_forget(ka_shelf *shelf, uint32_t number);

/* Throw away all. */
void ka_shelf_clear(ka_shelf *shelf);

#endif
