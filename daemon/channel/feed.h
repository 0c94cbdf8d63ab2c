/* What the array knows of one source: its clock, and where its events went. */
#ifndef KA_FEED_H
#define KA_FEED_H

#include "channel/clock.h"

typedef enum {
    KA_FATE_BINNED,
    KA_FATE_OUT_OF_RANGE,
    KA_FATE_UNCALIBRATED,
    KA_FATE_CUT,
    KA_FATE_DISABLED,
    KA_FATE_INVALID,
    KA_FATE_TOO_OLD,
    KA_FATE_WILD_TIME,
    KA_FATE_OVER_LIMIT,
    KA_FATE_OTHER_SHARE,
    KA_FATE_NOT_DETECTOR,
    KA_FATE_NOT_PHOTON,
    KA_FATE_CONFLICT,
    KA_FATE_COUNT
} ka_fate;

/* All zeros is a native source that has sent nothing. */
typedef struct {
    ka_clock clock;
    int64_t round_ns;    /* ingest stops for a round once the clock has reached this; 0 for at once */
    int64_t gap_from_ns; /* and before a gap, so that the history has the end of what came before */
    uint64_t fates[KA_FATE_COUNT]; /* with ka_clock_held, every event, as it arrived */
    int64_t moved[KA_FATE_COUNT];  /* what later calibrations have changed of those; it adds up to 0 */
    bool live;                     /* it has sent events lately */
    bool exclusive;                /* no other source may add to its channels */
    bool by_index;                 /* its channel numbers are DASTARD's indices */
    int64_t resumed_ns;            /* the clock just after its last jump */
    bool has_strays;               /* some channels may be on clocks of their own */
    bool kept_windows;             /* at the last step */
    uint64_t steps;
    int64_t step_ns;                         /* the size of the last step */
    uint32_t refused_channel[KA_FATE_COUNT]; /* of the last event that was refused so */
} ka_feed;

/* Each second of a source's clock ends with a round, in which channels learn and steps close. */
#define KA_ROUND_NS INT64_C(1000000000)

static inline bool ka_feed_round_is_due(const ka_feed *feed)
{
    return feed->clock.now_ns >= feed->round_ns;
}

#endif
