/* One line for each message on standard error, with the journal's priorities when that is where it goes. */
#ifndef KA_LOG_H
#define KA_LOG_H

#include <stdint.h>

typedef enum { KA_LOG_ERROR = 3, KA_LOG_WARNING = 4, KA_LOG_INFO = 6 } ka_log_level;

void ka_log(ka_log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Lets a few messages through at once, then one every ten seconds. Start it as all zeros. */
typedef struct {
    int64_t free_at_ns;
    uint64_t withheld;
} ka_log_gate;

void ka_log_gated(ka_log_gate *gate, ka_log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
