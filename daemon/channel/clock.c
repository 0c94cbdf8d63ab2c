#include "channel/clock.h"

#include <string.h>

bool ka_clock_agrees(const ka_clock *clock, int64_t window_ns, int64_t time_ns, bool backward)
{
    if (!clock->suspect_count)
        return true;
    int64_t previous_ns = clock->suspects[clock->suspect_count - 1].event.time_ns;
    return backward == clock->backward &&
           time_ns >= previous_ns - ka_clock_disorder_ns(&(ka_clock){0}, window_ns);
}

ka_clock_finding ka_clock_suspect(ka_clock *clock, int64_t window_ns, const ka_suspect *suspect,
                                  bool backward)
{
    clock->backward = backward;
    clock->suspects[clock->suspect_count++] = *suspect;
    bool near = !backward && clock->suspects[0].event.time_ns - clock->now_ns <= window_ns;
    if (near && clock->suspect_count >= KA_GAP_EVENTS)
        return KA_CLOCK_GAP;
    return clock->suspect_count == KA_STEP_EVENTS ? KA_CLOCK_STEP : KA_CLOCK_UNSURE;
}

size_t ka_clock_jump(ka_clock *clock, int64_t wall_ns, ka_suspect suspects[KA_STEP_EVENTS])
{
    size_t count = clock->suspect_count;
    memcpy(suspects, clock->suspects, count * sizeof *suspects);
    *clock = (ka_clock){.now_ns = suspects[0].event.time_ns, .wall_ns = wall_ns};
    return count;
}

size_t ka_clock_held(const ka_clock *clock)
{
    size_t held = 0;
    for (size_t i = 0; i < clock->suspect_count; i++)
        held += !clock->suspects[i].counted;
    return held;
}
