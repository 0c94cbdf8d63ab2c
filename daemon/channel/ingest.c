/* The way of one event into the array. */
#include "channel/array.h"

#include <math.h>

#define PAUSE_NS INT64_C(5000000000)

typedef struct {
    ka_array *array;
    ka_feed *feed;
    int64_t wall_ns;
} intake;

/* Whether a feed may add to a channel that it did not have. Two detectors must never share a histogram. */
static bool adopt(const intake *in, ka_channel *channel, int64_t time_ns)
{
    const ka_binning *binning = &in->array->binning;
    const ka_feed *owner = channel->feed;
    if (owner && owner != in->feed && owner->live) {
        int64_t apart_ns = time_ns - owner->clock.now_ns;
        return !owner->exclusive && !in->feed->exclusive && apart_ns > -binning->window_ns &&
               apart_ns < binning->window_ns / 2;
    }
    bool went_back = time_ns < channel->last_ns - ka_clock_disorder_ns(&(ka_clock){0}, binning->window_ns);
    if (channel->last_ns && (went_back || channel->by_index != in->feed->by_index))
        ka_channel_restart(channel, binning);
    channel->feed = in->feed;
    channel->by_index = in->feed->by_index;
    return true;
}

static ka_fate refuse(const intake *in, const ka_event *event, ka_fate fate)
{
    in->feed->refused_channel[fate] = event->channel;
    return fate;
}

static inline ka_fate count_event(const intake *in, ka_channel *channel, const ka_event *event,
                                  ka_height height, int64_t time_ns)
{
    ka_array *array = in->array;
    if (!channel || channel->feed != in->feed || channel->height != height ||
        channel->by_index != in->feed->by_index) {
        if (!ka_array_in_share(array, event->channel))
            return KA_FATE_OTHER_SHARE;
        if (channel && !adopt(in, channel, time_ns))
            return refuse(in, event, KA_FATE_CONFLICT);
        bool is_new = !channel;
        if (!(channel = ka_array_claim(array, event->channel, height)))
            return refuse(in, event, KA_FATE_OVER_LIMIT);
        if (is_new)
            adopt(in, channel, time_ns);
    }
    if (channel->disabled)
        return KA_FATE_DISABLED;

    ka_fate fate;
    if (height == KA_HEIGHT_ENERGY) {
        if (time_ns - channel->last_ns > array->binning.window_ns)
            ka_energy_log_clear(&channel->log); /* before its times can wrap */
        fate = ka_channel_add_energy(channel, &array->binning, time_ns, event->value);
        if (fate != KA_FATE_TOO_OLD)
            ka_energy_log_add(&channel->log, time_ns, event->value);
    } else {
        ka_pulse pulse = {time_ns, event->value, event->baseline, event->residual, event->phase};
        fate = ka_channel_add_pulse(channel, &array->binning, &pulse);
        if (channel->pulses->log.total >= channel->pulses->due_at)
            ka_array_make_due(array, channel);
    }
    channel->events++;
    channel->touched = true;
    if (time_ns > channel->last_ns)
        channel->last_ns = time_ns;
    return fate;
}

/* The run of suspects has been broken, so they were wrong. */
static void dismiss(ka_feed *feed)
{
    feed->fates[feed->clock.backward ? KA_FATE_TOO_OLD : KA_FATE_WILD_TIME] += ka_clock_held(&feed->clock);
    feed->clock.suspect_count = 0;
}

/* Note a suspect event. Returns how many of `again` must be taken in again, because the clock has moved. */
static size_t suspect(const intake *in, ka_channel *channel, ka_suspect doubted, bool backward,
                      ka_suspect again[KA_STEP_EVENTS])
{
    ka_array *array = in->array;
    ka_feed *feed = in->feed;
    int64_t window_ns = array->binning.window_ns, time_ns = doubted.event.time_ns,
            before_ns = feed->clock.now_ns;
    if (!ka_clock_agrees(&feed->clock, window_ns, time_ns, backward))
        dismiss(feed);
    if (backward && !doubted.counted && time_ns > before_ns - window_ns + array->binning.slice_ns) {
        feed->fates[count_event(in, channel, &doubted.event, (ka_height)doubted.height, time_ns)]++;
        doubted.counted = true;
    }
    ka_clock_finding finding = ka_clock_suspect(&feed->clock, window_ns, &doubted, backward);
    if (finding == KA_CLOCK_UNSURE)
        return 0;
    size_t count = ka_clock_jump(&feed->clock, in->wall_ns, again);
    feed->resumed_ns = feed->clock.now_ns;
    if (finding == KA_CLOCK_STEP) {
        feed->steps++;
        feed->step_ns = feed->clock.now_ns - before_ns;
    }
    /* After a step forward, the old counts expire by themselves. */
    for (size_t i = 0; backward && i < array->count; i++) {
        if (array->channels[i]->feed == feed)
            ka_channel_restart(array->channels[i], &array->binning);
    }
    return count;
}

/* Take in one valid event. Returns as `suspect` does. */
static inline size_t take(const intake *in, const ka_event *event, ka_height height, bool counted,
                          ka_suspect again[KA_STEP_EVENTS])
{
    ka_feed *feed = in->feed;
    ka_channel *channel = ka_array_find(in->array, event->channel);
    int64_t time_ns = event->time_ns ? event->time_ns : in->wall_ns;
    ka_time_verdict verdict = ka_clock_judge(&feed->clock, in->array->binning.window_ns, in->wall_ns, time_ns,
                                             channel && channel->feed == feed ? channel->last_ns : 0);
    if (verdict == KA_TIME_CURRENT) {
        if (feed->clock.suspect_count)
            dismiss(feed);
        if (time_ns - feed->clock.now_ns > PAUSE_NS)
            feed->resumed_ns = time_ns;
        ka_clock_follow(&feed->clock, in->wall_ns, time_ns);
    } else if (verdict != KA_TIME_LATE) {
        ka_suspect doubted = {*event, (uint8_t)height, counted};
        doubted.event.time_ns = time_ns;
        return suspect(in, channel, doubted, verdict == KA_TIME_BEHIND, again);
    }
    feed->fates[count_event(in, channel, event, height, time_ns)] += !counted;
    return 0;
}

/* Take in the suspects that moved the clock. They may move it again, but then they are fewer. */
static void take_again(const intake *in, ka_suspect *suspects, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ka_suspect more[KA_STEP_EVENTS];
        size_t more_count =
            take(in, &suspects[i].event, (ka_height)suspects[i].height, suspects[i].counted, more);
        if (more_count)
            take_again(in, more, more_count);
    }
}

void ka_array_ingest(ka_array *array, ka_feed *feed, const ka_event *events, size_t count, ka_height pulses,
                     int64_t wall_ns)
{
    const intake in = {array, feed, wall_ns};
    ka_suspect again[KA_STEP_EVENTS];
    for (const ka_event *event = events; event < events + count; event++) {
        if (!isfinite(event->value)) {
            feed->fates[refuse(&in, event, KA_FATE_INVALID)]++;
        } else if (event->time_ns < 0 || event->time_ns > KA_LATEST_TIME_NS) {
            feed->fates[KA_FATE_WILD_TIME]++;
        } else {
            size_t moved =
                take(&in, event, event->kind == KA_ENERGIES ? KA_HEIGHT_ENERGY : pulses, false, again);
            if (moved)
                take_again(&in, again, moved);
        }
    }
}
