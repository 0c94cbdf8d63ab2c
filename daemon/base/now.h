/* The machine's two clocks. */
#ifndef KA_NOW_H
#define KA_NOW_H

#include <stdint.h>
#include <time.h>

#define KA_SECOND_NS INT64_C(1000000000)

static inline int64_t ka_read_clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * KA_SECOND_NS + now.tv_nsec;
}

/* Unix time. */
static inline int64_t ka_wall_ns(void)
{
    return ka_read_clock_ns(CLOCK_REALTIME);
}

/* For intervals: it never steps. */
static inline int64_t ka_steady_ns(void)
{
    return ka_read_clock_ns(CLOCK_MONOTONIC);
}

/* The time by which a task that starts now should yield to the event loop. */
static inline int64_t ka_turn_end_ns(void)
{
    return ka_steady_ns() + 1000000;
}

#endif
