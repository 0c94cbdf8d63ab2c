/* The way of one event into the array. */
#include "channel/open_step.h"
#include "channel/prefetch.h"
#include "channel/strays.h"

#include <math.h>
#include <string.h>

#define PAUSE_NS INT64_C(5000000000)

enum { BACKLOG = 1 << 17, BUCKET_BITS = 18 };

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
    if (channel->last_ns && channel->by_index != in->feed->by_index) {
        /* The number now stands for another detector. */
        ka_channel_restart(channel, binning);
        if (channel->pulses && channel->pulses->calibration.state != KA_CALIBRATION_USER)
            ka_array_relearn(in->array, channel, NULL);
    } else if (went_back) {
        ka_array_restart_channel(in->array, channel);
    }
    channel->joined_ns = channel->restored ? 0 : time_ns;
    channel->feed = in->feed;
    channel->by_index = in->feed->by_index;
    return true;
}

static ka_channel *refuse(ka_feed *feed, uint32_t number, ka_fate fate, ka_fate *outcome)
{
    feed->refused_channel[fate] = number;
    *outcome = fate;
    return NULL;
}

/* The channel that takes a feed's event; or NULL, with the event's fate. */
static inline ka_channel *channel_for(const intake *in, uint32_t number, ka_height height, int64_t time_ns,
                                      ka_fate *fate)
{
    ka_array *array = in->array;
    ka_feed *feed = in->feed;
    ka_channel *channel = ka_array_find(array, number);
    if (!channel || channel->feed != feed || channel->height != height ||
        channel->by_index != feed->by_index) {
        if (!ka_array_in_share(array, number))
            return refuse(feed, number, KA_FATE_OTHER_SHARE, fate);
        if (channel && !adopt(in, channel, time_ns))
            return refuse(feed, number, KA_FATE_CONFLICT, fate);
        bool is_new = !channel;
        if (!(channel = ka_array_claim(array, number, height)))
            return refuse(feed, number, KA_FATE_OVER_LIMIT, fate);
        if (is_new)
            adopt(in, channel, time_ns);
    }
    *fate = KA_FATE_DISABLED;
    return channel->disabled ? NULL : channel;
}

ka_channel *ka_array_channel_for(ka_array *array, ka_feed *feed, uint32_t number, ka_height height,
                                 int64_t time_ns, ka_fate *fate)
{
    return channel_for(&(intake){.array = array, .feed = feed}, number, height, time_ns, fate);
}

/* One event, or several that are all near their feed's clock. */
static inline void add_energies(const intake *in, ka_channel *channel, const ka_energy *events, size_t count,
                                uint64_t fates[KA_FATE_COUNT])
{
    if (in->feed->clock.now_ns < channel->step_to_ns && events->time_ns < channel->step_to_ns &&
        events->time_ns - KA_MOST_DISORDER_NS >= channel->step_from_ns)
        ka_channel_add_energies(channel, &in->array->binning, events, count, fates);
    else
        ka_array_add_across_steps(in->array, channel, events, count, fates);
}

static void count_event(const intake *in, const ka_event *event, ka_height height, int64_t time_ns,
                        uint64_t fates[KA_FATE_COUNT])
{
    ka_array *array = in->array;
    ka_fate fate;
    ka_channel *channel = channel_for(in, event->channel, height, time_ns, &fate);
    if (!channel) {
        fates[fate]++;
    } else if (height == KA_HEIGHT_ENERGY) {
        add_energies(in, channel, &(ka_energy){time_ns, event->channel, event->value}, 1, fates);
    } else {
        ka_pulse pulse = {time_ns, event->value, event->baseline, event->residual, event->phase};
        fates[ka_array_add_pulse(array, channel, &pulse)]++;
        if (channel->pulses->log.total - channel->pulses->seen >= KA_MOST_UNSEEN)
            in->feed->round_ns = 0;
    }
}

void ka_array_count_held(ka_array *array, ka_feed *feed, const ka_event *event, ka_height height,
                         uint64_t fates[KA_FATE_COUNT])
{
    count_event(&(intake){.array = array, .feed = feed}, event, height, event->time_ns, fates);
}

/* A counting sort that keeps each channel's order. Channels that share a bucket stay mixed, which does no
 * harm. */
static const ka_energy *by_channel(ka_array *array)
{
    ka_pending_energies *pending = &array->pending;
    unsigned bits = array->slot_bits + 1 < BUCKET_BITS ? array->slot_bits + 1 : BUCKET_BITS;
    const ka_energy *events = pending->events, *end = events + pending->count;
    ka_energy *sorted = pending->sorted;
    uint32_t *ends = pending->ends, total = 0;
    if (pending->count < (size_t)1 << (bits - 4))
        return events;
    memset(ends, 0, sizeof *ends << bits);
    for (const ka_energy *event = events; event < end; event++)
        ends[ka_number_hash(event->channel, bits)]++;
    for (size_t bucket = 0; bucket < (size_t)1 << bits; bucket++)
        ends[bucket] = total += ends[bucket];
    while (end-- > events)
        sorted[--ends[ka_number_hash(end->channel, bits)]] = *end;
    return sorted;
}

/* Count the events of up to KA_PREFETCHED channels. Returns the first that is left. */
static const ka_energy *count_runs(const intake *in, const ka_energy *events, const ka_energy *end)
{
    uint32_t numbers[KA_PREFETCHED] = {0};
    size_t lengths[KA_PREFETCHED], runs = 0;
    for (const ka_energy *next = events; next < end && runs < KA_PREFETCHED; runs++) {
        numbers[runs] = next->channel;
        for (lengths[runs] = 0; next < end && next->channel == numbers[runs]; next++)
            lengths[runs]++;
    }
    ka_prefetch_for_energies(in->array, numbers, runs);
    for (size_t run = 0; run < runs; events += lengths[run++]) {
        ka_fate fate;
        ka_channel *channel = channel_for(in, numbers[run], KA_HEIGHT_ENERGY, events->time_ns, &fate);
        if (channel && channel->apart)
            ka_array_set_apart(in->array, channel, events->time_ns, false);
        if (channel)
            add_energies(in, channel, events, lengths[run], in->feed->fates);
        else
            in->feed->fates[fate] += lengths[run];
    }
    return events;
}

/* With thousands of channels, an event by itself costs several misses of the cache and the TLB. Under load,
 * a channel's events share them. */
void ka_array_flush(ka_array *array)
{
    ka_pending_energies *pending = &array->pending;
    if (!pending->count)
        return;
    const intake in = {.array = array, .feed = pending->feed};
    for (const ka_energy *events = by_channel(array), *end = events + pending->count; events < end;)
        events = count_runs(&in, events, end);
    pending->count = 0;
}

static inline bool is_sound(const ka_event *event)
{
    return isfinite(event->value) && event->time_ns >= 0 && event->time_ns <= KA_LATEST_TIME_NS;
}

/* Queue energies for as long as their times are plainly current. Returns the first that is not. */
static const ka_event *defer(const intake *in, const ka_event *event, const ka_event *end)
{
    ka_pending_energies *pending = &in->array->pending;
    const ka_clock *clock = &in->feed->clock;
    if (event->kind != KA_ENERGIES || clock->suspect_count || clock->restarted || !clock->now_ns)
        return event;
    if (pending->feed != in->feed || pending->count == BACKLOG)
        ka_array_flush(in->array);
    if (!pending->events)
        *pending = (ka_pending_energies){.events = ka_allocate(BACKLOG, sizeof(ka_energy)),
                                         .sorted = ka_allocate(BACKLOG, sizeof(ka_energy)),
                                         .ends = ka_allocate(1 << BUCKET_BITS, sizeof(uint32_t))};
    pending->feed = in->feed;
    int64_t window_ns = in->array->binning.window_ns, now_ns = clock->now_ns;
    int64_t behind_ns = ka_clock_disorder_ns(clock, window_ns), ahead_ns = ka_clock_leeway_ns(window_ns);
    ahead_ns = ahead_ns < PAUSE_NS ? ahead_ns : PAUSE_NS;
    ka_energy *next = pending->events + pending->count, *full = pending->events + BACKLOG;
    int64_t round_ns = in->feed->round_ns;
    for (; event < end && next < full && now_ns < round_ns && is_sound(event) && event->kind == KA_ENERGIES;
         event++) {
        int64_t time_ns = event->time_ns ? event->time_ns : in->wall_ns;
        if (time_ns - now_ns > ahead_ns || now_ns - time_ns > behind_ns)
            break;
        now_ns = time_ns > now_ns ? time_ns : now_ns;
        *next++ = (ka_energy){time_ns, event->channel, event->value};
    }
    pending->count = (size_t)(next - pending->events);
    ka_clock_follow(&in->feed->clock, in->wall_ns, now_ns);
    return event;
}

/* The held timestamps were outliers, not a clock step; discard them. */
static void dismiss(ka_feed *feed)
{
    feed->fates[feed->clock.backward ? KA_FATE_TOO_OLD : KA_FATE_WILD_TIME] += ka_clock_held(&feed->clock);
    feed->clock.suspect_count = 0;
}

static void count_stray(const intake *in, ka_channel *channel, const ka_event *event, ka_height height,
                        int64_t time_ns, uint64_t fates[KA_FATE_COUNT])
{
    if (time_ns / KA_ROUND_NS > channel->last_ns / KA_ROUND_NS)
        in->feed->round_ns = 0; /* the feed's own clock may have stopped */
    ka_channel_note_offset(channel, time_ns);
    count_event(in, event, height, time_ns, fates);
    channel->straying.last_ns = channel->last_ns;
}

/* If the suspects are all of one channel among others, they show that channel's clock and not the feed's. */
static bool set_apart(const intake *in)
{
    ka_clock *clock = &in->feed->clock;
    const ka_suspect *first = clock->suspects, *end = first + clock->suspect_count;
    for (const ka_suspect *doubted = first; doubted < end; doubted++)
        if (doubted->event.channel != first->event.channel)
            return false;
    if (clock->restarted || !ka_feed_has_others(in->array, in->feed, first->event.channel))
        return false;
    ka_fate fate;
    ka_channel *channel =
        channel_for(in, first->event.channel, (ka_height)first->height, first->event.time_ns, &fate);
    bool own = channel && channel->feed == in->feed;
    if (own)
        ka_array_set_apart(in->array, channel, first->event.time_ns, true);
    bool emptied = own && !channel->last_ns;
    uint64_t again_fates[KA_FATE_COUNT] = {0};
    for (const ka_suspect *doubted = first; doubted < end; doubted++) {
        uint64_t *fates = doubted->counted ? again_fates : in->feed->fates;
        if (own && (emptied || !doubted->counted))
            count_stray(in, channel, &doubted->event, (ka_height)doubted->height, doubted->event.time_ns,
                        fates);
        else if (!doubted->counted)
            count_event(in, &doubted->event, (ka_height)doubted->height, doubted->event.time_ns, fates);
    }
    clock->suspect_count = 0;
    ka_array_review_clock(in->array, in->feed, in->wall_ns);
    return true;
}

/* Note a suspect event. Returns how many of `again` must be taken in again, because the clock has moved. */
static size_t suspect(const intake *in, ka_suspect doubted, bool backward, ka_suspect again[KA_STEP_EVENTS])
{
    ka_array *array = in->array;
    ka_feed *feed = in->feed;
    int64_t window_ns = array->binning.window_ns, time_ns = doubted.event.time_ns,
            before_ns = feed->clock.now_ns;
    if (!ka_clock_agrees(&feed->clock, window_ns, time_ns, backward))
        dismiss(feed);
    if (backward && !doubted.counted && time_ns > before_ns - window_ns + array->binning.slice_ns) {
        count_event(in, &doubted.event, (ka_height)doubted.height, time_ns, feed->fates);
        doubted.counted = true;
    }
    ka_clock_finding finding = ka_clock_suspect(&feed->clock, window_ns, &doubted, backward);
    /* A clock that is put right by a little costs no window; a publisher that starts again may repeat itself.
     */
    bool slight = backward && !feed->clock.restarted &&
                  before_ns - feed->clock.suspects->event.time_ns <= ka_clock_leeway_ns(window_ns);
    if (finding == KA_CLOCK_UNSURE || (!slight && set_apart(in)))
        return 0;
    size_t count = ka_clock_jump(&feed->clock, in->wall_ns, again);
    feed->resumed_ns = feed->clock.now_ns;
    feed->round_ns = 0;
    if (finding == KA_CLOCK_STEP) {
        feed->steps++;
        feed->step_ns = feed->clock.now_ns - before_ns;
        feed->kept_windows = slight;
    }
    /* After a step forward, the old counts expire by themselves. */
    for (size_t i = 0; backward && !slight && i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        if (channel->feed == feed && !channel->apart)
            ka_array_restart_channel(array, channel);
    }
    return slight ? 0 : count;
}

/* Whether an event carries on from those of a channel that has its own clock. */
static bool stays_apart(const intake *in, const ka_channel *channel, int64_t time_ns, ka_time_verdict verdict)
{
    int64_t leeway_ns = ka_clock_leeway_ns(in->array->binning.window_ns),
            ahead_ns = time_ns - channel->last_ns;
    return verdict != KA_TIME_CURRENT && ahead_ns >= -leeway_ns && ahead_ns <= leeway_ns;
}

/* Take in one valid event. Returns as `suspect` does. */
static inline size_t take(const intake *in, const ka_event *event, ka_height height, bool counted,
                          ka_suspect again[KA_STEP_EVENTS])
{
    ka_feed *feed = in->feed;
    ka_channel *channel = ka_array_find(in->array, event->channel);
    ka_channel *own = channel && channel->feed == feed ? channel : NULL;
    int64_t time_ns = event->time_ns ? event->time_ns : in->wall_ns, window_ns = in->array->binning.window_ns;
    uint64_t again_fates[KA_FATE_COUNT], *fates = feed->fates;
    if (counted) /* an event is accounted for only once */
        fates = memset(again_fates, 0, sizeof again_fates);
    if (channel ? channel->disabled : ka_numbers_has(&in->array->disabled, event->channel)) {
        count_event(in, event, height, time_ns, fates);
        return 0;
    }
    ka_time_verdict verdict =
        ka_clock_judge(&feed->clock, window_ns, in->wall_ns, time_ns, own ? own->last_ns : 0);
    bool straying = own && (own->apart ? stays_apart(in, own, time_ns, verdict)
                                       : verdict == KA_TIME_LATE &&
                                             feed->clock.now_ns - time_ns > ka_clock_leeway_ns(window_ns));
    if (straying) {
        count_stray(in, own, event, height, time_ns, fates);
        return 0;
    }
    if (verdict == KA_TIME_CURRENT) {
        if (feed->clock.suspect_count)
            dismiss(feed);
        if (time_ns - feed->clock.now_ns > PAUSE_NS)
            feed->resumed_ns = time_ns;
        ka_clock_follow(&feed->clock, in->wall_ns, time_ns);
    } else if (verdict != KA_TIME_LATE) {
        ka_suspect doubted = {*event, (uint8_t)height, counted};
        doubted.event.time_ns = time_ns;
        return suspect(in, doubted, verdict == KA_TIME_BEHIND, again);
    }
    if (own && own->apart)
        ka_array_set_apart(in->array, own, time_ns, false);
    count_event(in, event, height, time_ns, fates);
    return 0;
}

/* Take in the held events that moved the clock. They may move it again, but then they are fewer. */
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

static void prefetch_pulses(const ka_array *array, const ka_event *events, size_t count)
{
    uint32_t numbers[KA_PREFETCHED] = {0};
    for (size_t i = 0; i < count && i < KA_PREFETCHED; i++)
        numbers[i] = events[i].channel;
    ka_prefetch_for_pulses(array, numbers, count);
}

size_t ka_array_ingest(ka_array *array, ka_feed *feed, const ka_event *events, size_t count, ka_height pulses,
                       int64_t wall_ns)
{
    const intake in = {array, feed, wall_ns};
    ka_suspect again[KA_STEP_EVENTS];
    const ka_event *event = events, *end = events + count;
    if (count && events->kind == KA_PULSE_HEIGHTS)
        prefetch_pulses(array, events, count);
    array->has_events |= count > 0;
    while (event < end && !(event > events && ka_feed_round_is_due(feed))) {
        const ka_event *next = defer(&in, event, end);
        if (next > event) {
            event = next;
            continue;
        }
        int64_t now_ns = feed->clock.now_ns;
        if (now_ns && event->time_ns > now_ns + PAUSE_NS && feed->gap_from_ns != now_ns) {
            feed->gap_from_ns = now_ns;
            feed->round_ns = 0;
            break;
        }
        if (!isfinite(event->value)) {
            feed->refused_channel[KA_FATE_INVALID] = event->channel;
            feed->fates[KA_FATE_INVALID]++;
        } else if (!is_sound(event)) {
            feed->fates[KA_FATE_WILD_TIME]++;
        } else {
            ka_array_flush(array);
            ka_height height = event->kind == KA_ENERGIES ? KA_HEIGHT_ENERGY : pulses;
            take_again(&in, again, take(&in, event, height, false, again));
        }
        event++;
    }
    return (size_t)(event - events);
}
