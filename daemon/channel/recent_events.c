#include "channel/recent_events.h"

#include "proto/base/buffer.h"

#include <stdlib.h>
#include <string.h>

void ka_energy_log_resize(ka_energy_log *log, uint32_t capacity)
{
    if (capacity == log->capacity)
        return;
    ka_energy_log resized = {0};
    if (capacity) {
        resized = (ka_energy_log){.entries = ka_resize(NULL, capacity, sizeof *log->entries),
                                  .capacity = capacity,
                                  .lost_ms = log->lost_ms,
                                  .lost = log->lost};
        for (uint32_t i = 0; i < log->count; i++) {
            const ka_logged_energy *entry = ka_energy_log_at(log, i);
            ka_energy_log_add(&resized, (int64_t)entry->time_ms * KA_NS_PER_MS, entry->energy_ev);
        }
    }
    free(log->entries);
    *log = resized;
}

void ka_energy_log_trim(ka_energy_log *log, int64_t start_ns, int64_t last_ns)
{
    start_ns -= start_ns % KA_NS_PER_MS;
    while (log->count && ka_energy_log_time_ns(ka_energy_log_at(log, 0)->time_ms, last_ns) < start_ns)
        log->count--;
    if (log->lost && ka_energy_log_time_ns(log->lost_ms, last_ns) < start_ns)
        log->lost = false;
}

void ka_pulse_log_add(ka_pulse_log *log, const ka_pulse *pulse)
{
    if (!log->pulses)
        log->pulses = ka_resize(NULL, KA_MAX_PULSES, sizeof *pulse);
    ka_pulse *place = &log->pulses[log->total % KA_MAX_PULSES];
    uint64_t kept_from = log->window_from > log->least_first ? log->window_from : log->least_first;
    if (log->total >= kept_from + KA_MAX_PULSES && place->time_ns > log->lost_ns)
        log->lost_ns = place->time_ns;
    *place = *pulse;
    log->total++;
}

void ka_pulse_log_free(ka_pulse_log *log)
{
    free(log->pulses);
    *log = (ka_pulse_log){0};
}

void ka_pulse_log_withdraw(ka_pulse_log *log, int64_t time_ns)
{
    log->least_first = ka_pulse_log_first(log);
    while (log->total > log->least_first && ka_pulse_log_at(log, log->total - 1)->time_ns >= time_ns)
        log->total--;
}

uint64_t ka_pulse_log_find(const ka_pulse_log *log, int64_t time_ns)
{
    uint64_t low = ka_pulse_log_first(log), high = log->total;
    while (low < high) {
        uint64_t middle = (low + high) / 2;
        if (ka_pulse_log_at(log, middle)->time_ns < time_ns)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t ka_pulse_log_copy(const ka_pulse_log *log, ka_pulse *pulses)
{
    size_t count = (size_t)(log->total - ka_pulse_log_first(log));
    size_t oldest = (size_t)(ka_pulse_log_first(log) % KA_MAX_PULSES);
    size_t to_end = count < KA_MAX_PULSES - oldest ? count : KA_MAX_PULSES - oldest;
    if (count) {
        memcpy(pulses, log->pulses + oldest, to_end * sizeof *pulses);
        memcpy(pulses + to_end, log->pulses, (count - to_end) * sizeof *pulses);
    }
    return count;
}
