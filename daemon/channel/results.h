/* A channel's part in a sweep: its results, which follow from its counts and the array's model alone, and its
 * trend. */
#ifndef KA_CHANNEL_RESULTS_H
#define KA_CHANNEL_RESULTS_H

#include "channel/array.h"
#include "channel/snapshot.h"

/* What a channel's latest results are good for. Every reader of them goes by this. */
typedef enum {
    KA_RESULT_NONE,      /* no sweep has met it yet, or it is disabled */
    KA_RESULT_LEFT_OVER, /* from before a restart, while others have events: shown, but no part of the array
                          */
    KA_RESULT_CURRENT
} ka_result_state;

ka_result_state ka_array_result_state(const ka_array *array, const ka_channel *channel, size_t line);

/* What a sweep found at one line. */
typedef struct {
    bool refitted; /* or else only all but the fit was brought up to date */
    ka_snapshot snapshot;
    ka_measurement measurement;
} ka_swept;

/* Fit its window in the usual bins, or in the widened if the line is too broad for those. `counts` receives
 * the histogram that was fitted. These three change nothing that the loop reads, so a worker may call them.
 */
void ka_channel_measure(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                        ka_fitter *fitter, double *counts, ka_swept *swept);

/* The same at a followed line, unless the latest fit still holds. Returns false if the whole result does. */
bool ka_channel_update(const ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                       size_t line, ka_fitter *fitter, double *counts, ka_swept *swept);

/* Show its trend the slices that have closed since it last looked. Call ka_channel_note_trend next. */
void ka_channel_feed_trend(ka_channel *channel, const ka_binning *binning, const ka_fit_setup *setup,
                           ka_fitter *fitter, double *counts);
void ka_channel_note_trend(ka_channel *channel, const ka_binning *binning);

/* The array's model of a line has changed. */
static inline void ka_channel_outdate_fit(ka_channel *channel, size_t line)
{
    channel->latest[line].fitted = false;
}

/* Keep a result, with a copy of its JSON, as the channel's latest. */
void ka_channel_keep_result(ka_channel *channel, size_t line, const ka_swept *swept, const char *json,
                            size_t size);

/* Whether subscribers have yet to get its latest result. They are taken to have it afterwards. */
bool ka_channel_take_unpublished(ka_channel *channel, size_t line);

/* The history has its results as they are now. */
void ka_channel_mark_recorded(ka_channel *channel);

/* A change at a mark is the user's own, so the channel is then no longer held against its past. */
void ka_array_follow_step(const ka_array *array, ka_channel *channel);

/* Whether most of these channels that have a FWHM at a line want the wider range, as their sum then does. */
bool ka_array_wants_wide(const ka_array *array, const ka_numbers *numbers, size_t line);

#endif
