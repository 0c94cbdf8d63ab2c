/* A channel's latest events one by one, from which any histogram of the recent past can be made. */
#ifndef KA_RECENT_EVENTS_H
#define KA_RECENT_EVENTS_H

#include "calibrate/calibration.h"

enum { KA_NS_PER_MS = 1000000 };

typedef struct {
    uint32_t time_ms; /* wraps after 49 days, which is longer than any window */
    float energy_ev;
} ka_logged_energy;

/* All zeros is empty, and has no room. */
typedef struct {
    ka_logged_energy *entries;
    uint32_t capacity, count, next;
    uint32_t lost_ms; /* the latest time that has been overwritten, if `lost` */
    bool lost;
} ka_energy_log;

/* Give it room for `capacity` entries, keeping the newest. 0 frees it. */
void ka_energy_log_resize(ka_energy_log *log, uint32_t capacity);

static inline void ka_energy_log_clear(ka_energy_log *log)
{
    log->count = 0;
    log->lost = false;
}

/* Note that events up to this time may be missing. */
static inline void ka_energy_log_lose(ka_energy_log *log, uint32_t time_ms)
{
    if (!log->lost || (int32_t)(time_ms - log->lost_ms) > 0)
        log->lost_ms = time_ms;
    log->lost = true;
}

static inline void ka_energy_log_add(ka_energy_log *log, int64_t time_ns, float energy_ev)
{
    ka_logged_energy *entry = &log->entries[log->next];
    if (log->count == log->capacity)
        ka_energy_log_lose(log, entry->time_ms);
    else
        log->count++;
    *entry = (ka_logged_energy){(uint32_t)((uint64_t)time_ns / KA_NS_PER_MS), energy_ev};
    if (++log->next == log->capacity)
        log->next = 0;
}

/* Entry 0 is the oldest. */
static inline const ka_logged_energy *ka_energy_log_at(const ka_energy_log *log, uint32_t index)
{
    uint32_t at = log->next + log->capacity - log->count + index;
    return &log->entries[at < log->capacity ? at : at - log->capacity];
}

/* The time of an entry, given one within 24 days of it. */
static inline int64_t ka_energy_log_time_ns(uint32_t time_ms, int64_t near_ns)
{
    int64_t near_ms = near_ns / KA_NS_PER_MS;
    return (near_ms + (int32_t)(time_ms - (uint32_t)near_ms)) * KA_NS_PER_MS;
}

/* Forget what is older than `start_ns`, so that times never wrap. `last_ns` is the latest time added. */
void ka_energy_log_trim(ka_energy_log *log, int64_t start_ns, int64_t last_ns);

/* The last KA_MAX_PULSES pulses. All zeros is empty. Pulses are numbered from 0 as they are added. */
typedef struct {
    ka_pulse *pulses;
    uint64_t total;
    uint64_t least_first; /* earlier pulses were overwritten by some that have been withdrawn */
    uint64_t window_from; /* earlier pulses serve the calibration, but were reset out of the window */
    int64_t lost_ns;      /* the latest time that the window counts and the log lacks, or 0 */
} ka_pulse_log;

void ka_pulse_log_add(ka_pulse_log *log, const ka_pulse *pulse);
void ka_pulse_log_free(ka_pulse_log *log);

/* Take back the pulses at the end that are no older than `time_ns`. */
void ka_pulse_log_withdraw(ka_pulse_log *log, int64_t time_ns);

static inline uint64_t ka_pulse_log_first(const ka_pulse_log *log)
{
    return log->total > log->least_first + KA_MAX_PULSES ? log->total - KA_MAX_PULSES : log->least_first;
}

static inline const ka_pulse *ka_pulse_log_at(const ka_pulse_log *log, uint64_t number)
{
    return &log->pulses[number % KA_MAX_PULSES];
}

/* The first that the window may count. */
static inline uint64_t ka_pulse_log_window_first(const ka_pulse_log *log)
{
    return ka_pulse_log_first(log) > log->window_from ? ka_pulse_log_first(log) : log->window_from;
}

/* The first that is no older than a time, as if they were in order; `total` if there is none. */
uint64_t ka_pulse_log_find(const ka_pulse_log *log, int64_t time_ns);

/* Copy them out, oldest first. Returns how many. */
size_t ka_pulse_log_copy(const ka_pulse_log *log, ka_pulse *pulses);

#endif
