/* What is done to the simulated array, and when. Times are seconds from its first event. */
#ifndef KA_SIM_SCHEDULE_H
#define KA_SIM_SCHEDULE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* What never happens is at INFINITY. */
typedef struct {
    double change_at_s; /* the noise changes */
    /* A scan visits each bias in turn from `scan_at_s`, and then stays at the middle one. Before that the
     * array is at the first. */
    uint64_t biases; /* 0 for no scan */
    double scan_at_s, step_s;
    double magnet_at_s, magnet_s; /* the refrigerator's magnet is cycled, and the detectors are normal */
} ka_schedule;

enum { KA_LABEL_SIZE = 32 };

/* The bias at a time, counting from 0. */
size_t ka_schedule_bias(const ka_schedule *schedule, double time_s);
void ka_bias_label(size_t bias, char label[KA_LABEL_SIZE]);

/* The experiment's state at a time. A magnet cycle has no label, as nobody is there to set one. */
void ka_schedule_label(const ka_schedule *schedule, double time_s, char label[KA_LABEL_SIZE]);

/* The first moment after `time_s` at which the label may change. */
double ka_schedule_next_label_s(const ka_schedule *schedule, double time_s);

bool ka_schedule_is_cycling(const ka_schedule *schedule, double time_s);

/* The factor that a past magnet cycle puts on every gain. */
double ka_schedule_magnet_gain(const ka_schedule *schedule, double time_s);

#endif
