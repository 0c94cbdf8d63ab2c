/* Threads that work behind the loop. */
#ifndef KA_PRIORITY_H
#define KA_PRIORITY_H

#include <sys/resource.h>
#include <unistd.h>

/* Lower the calling thread's priority: a late read drops events. But only a little, since events wait for
 * these threads too, and at 10 other programs would leave them a tenth of their share. */
static inline void ka_yield_to_ingest(void)
{
    enum { NICENESS = 3 };
    id_t thread = (id_t)gettid();
    setpriority(PRIO_PROCESS, thread, getpriority(PRIO_PROCESS, thread) + NICENESS);
}

#endif
