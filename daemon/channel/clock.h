/* One source's event time. It tells a wild timestamp from a clock that has stepped and stays. */
#ifndef KA_CLOCK_H
#define KA_CLOCK_H

#include "proto/wire/events.h"

enum { KA_GAP_EVENTS = 3, KA_STEP_EVENTS = 32 };

/* How far one channel's events may be out of order, unless the window is shorter. */
#define KA_MOST_DISORDER_NS INT64_C(5000000000)

/* Times lie from 0 to this, which leaves room to add a window. */
#define KA_LATEST_TIME_NS INT64_C(9000000000000000000)

typedef struct {
    ka_event event;
    uint8_t height; /* a ka_height */
    bool counted;   /* it lay inside the window, so it was not kept waiting */
} ka_suspect;

/* All zeros has not started. */
typedef struct {
    int64_t now_ns;  /* the latest time believed */
    int64_t wall_ns; /* when that arrived */
    bool restarted;  /* the publisher has started again, so that any step back is suspect */
    bool backward;   /* which way the suspects lie */
    size_t suspect_count;
    ka_suspect suspects[KA_STEP_EVENTS]; /* in a row, and in order among themselves */
} ka_clock;

typedef enum { KA_TIME_CURRENT, KA_TIME_LATE, KA_TIME_AHEAD, KA_TIME_BEHIND } ka_time_verdict;

/* How far one channel's events may be out of order. */
static inline int64_t ka_clock_disorder_ns(const ka_clock *clock, int64_t window_ns)
{
    return clock->restarted ? 0 : window_ns < KA_MOST_DISORDER_NS ? window_ns : KA_MOST_DISORDER_NS;
}

/* How far ahead of the clock a time is believed at once. */
static inline int64_t ka_clock_leeway_ns(int64_t window_ns)
{
    return window_ns / 20;
}

/* Judge a time, given the latest of the same channel. A late time is believed, but says nothing of the
 * clock: publishers may send one channel after another. */
static inline ka_time_verdict ka_clock_judge(const ka_clock *clock, int64_t window_ns, int64_t wall_ns,
                                             int64_t time_ns, int64_t channel_ns)
{
    int64_t lead_ns = time_ns - clock->now_ns, disorder_ns = ka_clock_disorder_ns(clock, window_ns);
    if (lead_ns > ka_clock_leeway_ns(window_ns)) {
        bool waited_as_long = lead_ns - ka_clock_leeway_ns(window_ns) <= wall_ns - clock->wall_ns;
        return !clock->now_ns || waited_as_long ? KA_TIME_CURRENT : KA_TIME_AHEAD;
    }
    if (lead_ns >= -disorder_ns)
        return KA_TIME_CURRENT;
    return lead_ns < -window_ns || time_ns < channel_ns - disorder_ns ? KA_TIME_BEHIND : KA_TIME_LATE;
}

/* Believe a current time. */
static inline void ka_clock_follow(ka_clock *clock, int64_t wall_ns, int64_t time_ns)
{
    if (time_ns > clock->now_ns) {
        clock->now_ns = time_ns;
        clock->wall_ns = wall_ns;
        clock->restarted = false;
    }
}

/* Whether a suspect time carries on the run of suspects, if there is one. */
bool ka_clock_agrees(const ka_clock *clock, int64_t window_ns, int64_t time_ns, bool backward);

typedef enum { KA_CLOCK_UNSURE, KA_CLOCK_GAP, KA_CLOCK_STEP } ka_clock_finding;

/* Add a suspect that agrees. Unless the answer is KA_CLOCK_UNSURE, call ka_clock_jump next. */
ka_clock_finding ka_clock_suspect(ka_clock *clock, int64_t window_ns, const ka_suspect *suspect,
                                  bool backward);

/* Set the clock to the first suspect, and hand them all over. Returns how many. */
size_t ka_clock_jump(ka_clock *clock, int64_t wall_ns, ka_suspect suspects[KA_STEP_EVENTS]);

/* How many suspects wait uncounted. */
size_t ka_clock_held(const ka_clock *clock);

#endif
