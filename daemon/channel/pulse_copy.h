/* A copy of a channel's kept events, for a worker to convert and print. */
#ifndef KA_PULSE_COPY_H
#define KA_PULSE_COPY_H

#include "channel/snapshot.h"

typedef struct {
    uint32_t number;
    ka_height height;
    ka_pulse *pulses; /* in order of arrival; an energy is held as the height */
    size_t count;
    size_t kept;                                        /* in the span, before the limit */
    ka_calibration calibration, earlier[KA_KEPT_GAINS]; /* as in ka_pulses */
    size_t earlier_count;
} ka_pulse_copy;

/* The most events that a copy of this channel can have. */
size_t ka_channel_kept(const ka_channel *channel);

/* Copy the newest `limit` events of a span, or with 0 all of them. */
void ka_pulse_copy_init(ka_pulse_copy *copy, const ka_channel *channel, const ka_span *span, size_t limit);
void ka_pulse_copy_free(ka_pulse_copy *copy);

/* What the calibration makes of one pulse. An unknown is NaN. */
typedef struct {
    double height_raw, height_corrected, energy_ev;
    bool cut;
} ka_pulse_outcome;

/* Any thread may call it. */
ka_pulse_outcome ka_pulse_copy_convert(const ka_pulse_copy *copy, const ka_pulse *pulse);

#endif
