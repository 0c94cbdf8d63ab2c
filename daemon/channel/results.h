/* A channel's part in a sweep: when it is fitted, and the results and trend that it keeps. */
#ifndef KA_CHANNEL_RESULTS_H
#define KA_CHANNEL_RESULTS_H

#include "channel/array.h"
#include "channel/snapshot.h"

/* Let old slices expire, and notice if its source has fallen silent or come back. */
void ka_channel_refresh(ka_channel *channel, const ka_binning *binning);

/* A change at a mark is the user's own, so the channel is then no longer held against its past. */
void ka_array_follow_step(const ka_array *array, ka_channel *channel);

/* Whether any of its results still lacks its debiased FWHM. */
bool ka_channel_awaits_debias(const ka_channel *channel, const ka_binning *binning);

/* Whether this sweep should skip it, to wait for its calibration. Call it once for each sweep. */
bool ka_channel_defer(ka_channel *channel);

/* Its counts have been copied for a sweep, so only later events are news. */
void ka_channel_mark_copied(ka_channel *channel);

/* Hand its trend to a worker, and take it back with the first slice that it has not seen. */
ka_trend *ka_channel_lend_trend(ka_channel *channel, const ka_binning *binning);
void ka_channel_return_trend(ka_channel *channel, ka_trend *trend, int64_t next_slice);

/* What a sweep found at one line. */
typedef struct {
    size_t line;
    uint64_t revision; /* of the line's ring, when it was copied */
    bool refit;        /* the counts had changed */
    ka_snapshot snapshot;
    ka_measurement measurement;
} ka_swept;

/* Keep it, with a copy of its JSON, as the channel's latest. */
void ka_channel_keep_result(ka_channel *channel, const ka_swept *swept, const char *json, size_t size);

/* Whether most of these channels that have a FWHM at a line want the wider range, as their sum then does. */
bool ka_array_wants_wide(const ka_array *array, const ka_numbers *numbers, size_t line);

/* None of its present results is still to be written to the history. */
void ka_channel_mark_recorded(ka_channel *channel);

#endif
