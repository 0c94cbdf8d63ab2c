/* Leaving one core to a publisher on this machine. One that holds only a few milliseconds of messages drops
 * some whenever its threads queue behind ours, at whatever priority those run. */
#ifndef KA_CORES_H
#define KA_CORES_H

#include <sched.h>
#include <stdbool.h>
#include <stdint.h>

/* All zeros uses every core. */
typedef struct {
    bool leaving;
    cpu_set_t allowed, used; /* while it is leaving one */
    int64_t needed_until_ns;
} ka_cores;

/* Move all of the process's threads off one core while that is `wanted`, and the daemon is not `behind`
 * with its own work. If it falls behind on the others, it takes the core back for a minute. */
void ka_cores_update(ka_cores *cores, bool wanted, bool behind, int64_t now_ns);

#endif
