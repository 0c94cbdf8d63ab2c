#include "channel/prefetch.h"

enum { CACHE_LINE = 64 };

static void fetch(const void *memory, size_t size)
{
    for (size_t at = 0; at < size; at += CACHE_LINE)
        __builtin_prefetch((const char *)memory + at);
}

/* Fetch the first `bytes` of each channel, and the start of its ring. Returns how many of them exist, which
 * it has put in `channels`. */
static size_t fetch_channels(const ka_array *array, const uint32_t *numbers, size_t count, size_t bytes,
                             const ka_channel *channels[KA_PREFETCHED])
{
    size_t found = 0;
    count = count < KA_PREFETCHED ? count : KA_PREFETCHED;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(&array->slots[ka_number_hash(numbers[i], array->slot_bits)]);
    for (size_t i = 0; i < count; i++) {
        if ((channels[found] = ka_array_find(array, numbers[i])))
            fetch(channels[found++], bytes + CACHE_LINE - 1);
    }
    for (size_t i = 0; i < found; i++)
        fetch(channels[i]->rings[0], 2 * (size_t)CACHE_LINE);
    return found;
}

void ka_prefetch_for_energies(const ka_array *array, const uint32_t *numbers, size_t count)
{
    const ka_channel *channels[KA_PREFETCHED];
    size_t found = fetch_channels(array, numbers, count, offsetof(ka_channel, rings[1]), channels);
    for (size_t i = 0; i < found; i++) {
        if (channels[i]->log.entries)
            __builtin_prefetch(channels[i]->log.entries + channels[i]->log.next);
        ka_ring_prefetch(channels[i]->rings[0]);
    }
}

void ka_prefetch_for_pulses(const ka_array *array, const uint32_t *numbers, size_t count)
{
    const ka_channel *channels[KA_PREFETCHED];
    size_t found = fetch_channels(array, numbers, count, offsetof(ka_channel, rings[1]), channels);
    for (size_t i = 0; i < found; i++)
        __builtin_prefetch(channels[i]->pulses);
    for (size_t i = 0; i < found; i++) {
        const ka_pulses *pulses = channels[i]->pulses;
        if (!pulses || !pulses->log.pulses)
            continue;
        __builtin_prefetch(ka_pulse_log_at(&pulses->log, pulses->log.total));
        const ka_calibration *calibration = &pulses->calibration;
        const void *parts[] = {&calibration->state, &calibration->cuts,       &calibration->drift,
                               &calibration->core,  &calibration->anchors[0], &calibration->anchors[1]};
        for (size_t part = 0; part < sizeof parts / sizeof *parts; part++)
            __builtin_prefetch(parts[part]);
    }
}
