/* One detector: its windows, its recent events, its calibration and its latest results. Other folders may
 * read a channel, but change it only through the functions of this one. */
#ifndef KA_CHANNEL_H
#define KA_CHANNEL_H

#include "alerts/trend.h"
#include "channel/binning.h"
#include "channel/feed.h"
#include "channel/filtering.h"
#include "channel/recent_events.h"
#include "channel/ring.h"
#include "proto/wire/settings.h"

enum {
    KA_FIRST_LEARNING = 100,            /* pulses */
    KA_MOST_UNSEEN = KA_MAX_PULSES / 2, /* before it must learn, so that none leaves the log unseen */
    KA_KEPT_GAINS = 8                   /* earlier calibrations */
};

typedef enum {
    KA_LEARN_NOT_YET,
    KA_LEARN_IN_TURN, /* at the next round that has room for it */
    KA_LEARN_NOW      /* at the next round */
} ka_urgency;

/* The last step of the gain that no mark had announced. */
typedef struct {
    int64_t time_ns;
    double ratio;
    bool unjudged;    /* it is not yet known whether it is worth an alert */
    unsigned alerted; /* how many have been */
} ka_gain_step;

/* What only channels of pulse heights have. */
typedef struct {
    ka_pulse_log log;
    /* Numbers of pulses in the log. */
    uint64_t step_first; /* the first that is in no earlier step, and not among the carried counts */
    uint64_t seen;       /* the first that the calibration has not seen */
    uint64_t converted;  /* the first whose gain is in doubt, so that it counts with no energy */
    uint64_t due_at;     /* learn again once this one has come */
    ka_urgency doubt;    /* set when the calibration cannot be trusted with more pulses */
    ka_gate gate;
    ka_gain_watch watch;
    ka_calibration calibration;
    ka_calibration *earlier; /* of the gains before, oldest first */
    size_t earlier_count;
    struct ka_before_preview *before_preview; /* NULL unless `calibration` is a preview */

    int64_t learned_ns;             /* the channel's time when it last learned */
    ka_element_consensus consensus; /* and the array's then */
    int64_t examined_ns;            /* the latest mark that learning has looked at */
    ka_gain_step gain_step;
    bool identify_afresh; /* what the sources are said to give has changed */
    bool given_by_index;  /* the user calibrated it while it went by index, and so meant this detector */
    bool unsaved;
} ka_pulses;

static inline void ka_pulses_doubt(ka_pulses *pulses, ka_urgency urgency)
{
    pulses->doubt = urgency > pulses->doubt ? urgency : pulses->doubt;
}

/* One channel's part of a step that has ended. */
typedef struct ka_step_part {
    struct ka_step_part *next;
    uint32_t step;
    ka_buffer histogram, calibration; /* encoded; and as JSON, or empty */
} ka_step_part;

enum { KA_RESULT_JSON_BYTES = 1280 }; /* room for an ordinary result */

/* The latest result at one line. */
typedef struct {
    bool fitted;      /* `measurement` is that of `revision` */
    bool widened;     /* it is of the wider range */
    bool unpublished; /* subscribers have not had it */
    uint64_t revision;
    int64_t end_ns;
    double rate_hz, window_events;
    char *json;
    size_t json_size;
    ka_measurement measurement;
} ka_latest;

/* In the multiplexer and in the focal plane. */
typedef struct {
    int32_t column, row; /* -1 if unknown */
    uint32_t pixel;      /* its rank among DASTARD's detectors, from 1; or 0 */
    double x, y;         /* NaN if unknown */
    char name[64];
} ka_place;

/* A run of a channel's events that are all far from its source's clock. */
typedef struct {
    int64_t first_ns, first_clock_ns; /* the first of them, and that clock then */
    int64_t last_ns, offset_ns;       /* the latest, and its lead over that clock */
} ka_straying;

typedef struct ka_channel {
    /* What every event touches comes first. */
    ka_feed *feed; /* NULL until a source claims it */
    int64_t last_ns;
    uint64_t events;
    uint8_t height; /* a ka_height */
    bool disabled;
    bool touched;  /* its results are out of date */
    bool by_index; /* `number` is DASTARD's index, for want of its name */
    uint32_t number;
    ka_energy_log log;
    ka_pulses *pulses;                /* NULL for energies */
    int64_t step_from_ns, step_to_ns; /* of the step that it is in, on its own clock */
    uint32_t step;                    /* that step's id; 0 before its first event */
    bool apart;                       /* it is counted on a clock of its own; see strays.h */
    ka_ring *rings[KA_MAX_LINES];

    uint32_t trend_step; /* the step that its trend has been told of */
    ka_carried *carried; /* NULL until it has a height; see open_step.h */
    ka_straying straying;

    ka_step_part *parts; /* of the steps that it has left, until they close */

    bool unsaved;        /* changed since the checkpoint */
    bool restored;       /* from the checkpoint, or retired */
    bool stale;          /* in its latest results */
    int64_t recorded_ns; /* the time of its last row of history */
    ka_latest *latest;   /* one for each line */
    ka_trend *trend;     /* NULL until it has a slice to look at */
    int64_t trend_slice; /* the first that the trend has not seen */
    bool has_trend_numbers;
    double trend_numbers[KA_TREND_NUMBERS]; /* as of the last sweep, for the checkpoint */
    ka_trend_verdict verdict;
    ka_place place;
    int64_t joined_ns; /* the time of its first event from its source; 0 if that was on another clock */
    int64_t last_before_reset_ns; /* what `last_ns` was */
    ka_filtering *filtering;      /* NULL unless it gets whole records */
} ka_channel;

ka_channel *ka_channel_new(uint32_t number, const ka_binning *binning);
void ka_channel_destroy(ka_channel *channel);

/* The most memory that a channel takes at ordinary rates. */
size_t ka_channel_bytes(const ka_binning *binning, bool pulses);

/* Say what its events are. A change from one known height to another starts the channel afresh. */
void ka_channel_set_height(ka_channel *channel, const ka_binning *binning, ka_height height);

typedef struct {
    int64_t time_ns;
    uint32_t channel;
    float energy_ev;
} ka_energy;

static inline void ka_channel_note_events(ka_channel *channel, size_t count, int64_t last_ns)
{
    channel->events += count;
    channel->touched = true;
    if (last_ns > channel->last_ns)
        channel->last_ns = last_ns;
}

/* Count events of the channel's height in its windows and its log, and in `fates`. */
void ka_channel_add_energies(ka_channel *channel, const ka_binning *binning, const ka_energy *events,
                             size_t count, uint64_t fates[KA_FATE_COUNT]);
ka_fate ka_channel_add_pulse(ka_channel *channel, const ka_binning *binning, const ka_pulse *pulse);

void ka_channel_set_place(ka_channel *channel, const ka_place *place);

/* Let old slices expire as its source's clock moves. */
void ka_channel_advance(ka_channel *channel, const ka_binning *binning);

/* Empty its windows. The calibration stays. */
void ka_channel_reset(ka_channel *channel, const ka_binning *binning);

/* Begin on another clock, with no events. The calibration stays until the pulses show another gain. */
void ka_channel_restart(ka_channel *channel, const ka_binning *binning);

/* Forget the counts that its step has beside the window and the log. */
void ka_channel_clear_carried(ka_channel *channel, const ka_binning *binning);

/* Free its part of a step; or with 0, of all. */
void ka_channel_drop_part(ka_channel *channel, uint32_t step);

/* The calibration of the gain at a time. Its state is KA_CALIBRATION_NONE if that is not kept. */
const ka_calibration *ka_pulses_calibration_at(const ka_pulses *pulses, int64_t time_ns);

/* The same, from copies. */
const ka_calibration *ka_calibration_in_force(const ka_calibration *present, const ka_calibration *earlier,
                                              size_t earlier_count, int64_t time_ns);

/* Keep a calibration for the pulses up to the next gain, in place of any from its time on. */
void ka_pulses_keep_gain(ka_pulses *pulses, const ka_calibration *calibration);

typedef struct {
    ka_fate fate;     /* KA_FATE_BINNED stands for any energy, in range or not */
    double energy_ev; /* or NaN */
} ka_reading;

/* What a calibration makes of a pulse. Unless it is `trusted` with it, that has no energy. */
ka_reading ka_read_pulse(const ka_calibration *calibration, const ka_pulse *pulse, bool trusted);

/* Fit it anew at the next sweep. */
void ka_channel_refit(ka_channel *channel, const ka_binning *binning);

/* The same, and forget its trend: the new fits cannot be compared with the old. */
void ka_channel_forget_fits(ka_channel *channel, const ka_binning *binning);

/* A new ring that has its window in other bins or slices. */
ka_ring *ka_channel_rebinned(const ka_channel *channel, const ka_binning *from, const ka_histogram *bins,
                             int64_t slice_ns);

/* Move to other bins or slices, keeping as much of the windows as can be kept. */
void ka_channel_rebin(ka_channel *channel, const ka_binning *from, const ka_binning *to);

/* Take a calibration, and count the logged pulses again under it. Unless it is a `refinement` of the last,
 * older counts are dropped. */
void ka_channel_calibrate(ka_channel *channel, const ka_binning *binning, const ka_calibration *calibration,
                          bool refinement);

/* The same, but with the pulses from number `converted` on left in doubt, and no fit forgotten. */
void ka_channel_recount(ka_channel *channel, const ka_binning *binning, const ka_calibration *calibration,
                        uint64_t converted, bool keep_older);

/* Take the pulses from this time on out of its log, to come again with other heights. Meanwhile they count as
 * uncalibrated. */
void ka_channel_withdraw(ka_channel *channel, const ka_binning *binning, int64_t time_ns);

/* The time from which its log holds every event of the window; 0 if it holds them all. */
int64_t ka_channel_logged_from_ns(const ka_channel *channel);

/* Call `visit` for each logged event from `from_ns` up to `to_ns`; one without an energy has NaN. */
typedef void ka_event_visitor(void *context, int64_t time_ns, double energy_ev, bool cut);
void ka_channel_visit(const ka_channel *channel, int64_t from_ns, int64_t to_ns, ka_event_visitor *visit,
                      void *context);

/* The same for the pulses from number `first` up to `end`, of whatever gain. */
void ka_pulses_visit(const ka_pulses *pulses, uint64_t first, uint64_t end, int64_t from_ns, int64_t to_ns,
                     ka_event_visitor *visit, void *context);

/* The tally of its last few hundred pulses. */
ka_tally ka_channel_recent_pulses(const ka_channel *channel);

/* Whether it is only left over from before a restart: it has had no event since, and its source is gone or
 * has moved on past its window. */
bool ka_channel_is_left_over(const ka_channel *channel);

/* How far its latest event lay ahead of its source's clock; 0 if it was near. */
static inline int64_t ka_channel_offset_ns(const ka_channel *channel)
{
    return channel->straying.last_ns == channel->last_ns ? channel->straying.offset_ns : 0;
}

/* Whether it has stayed that far off while the source's clock went on. */
static inline bool ka_channel_strays_for_good(const ka_channel *channel)
{
    int64_t offset_ns = ka_channel_offset_ns(channel);
    return offset_ns && channel->last_ns - offset_ns > channel->straying.first_clock_ns;
}

/* A time of its source's clock, on its own. */
static inline int64_t ka_channel_own_time(const ka_channel *channel, int64_t time_ns)
{
    int64_t own_ns;
    bool off = channel->apart && ka_channel_strays_for_good(channel);
    return off && !__builtin_add_overflow(time_ns, channel->straying.offset_ns, &own_ns) ? own_ns : time_ns;
}

/* Its source no longer has it, so it is left over from now on. */
void ka_channel_retire(ka_channel *channel);

static inline bool ka_channel_has_users_calibration(const ka_channel *channel)
{
    return channel->pulses && channel->pulses->calibration.state == KA_CALIBRATION_USER;
}

static inline bool ka_channel_is_stale(const ka_channel *channel)
{
    return !channel->feed || !channel->feed->live;
}

#endif
