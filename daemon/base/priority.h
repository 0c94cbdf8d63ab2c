/* Threads that work behind the loop. */
#ifndef KA_PRIORITY_H
#define KA_PRIORITY_H

#include <sys/resource.h>
#include <unistd.h>

/* Lower the calling thread's priority: a late fit or write loses nothing, but a late read drops events. */
static inline void ka_yield_to_ingest(void)
{
    enum { NICENESS = 10 };
    id_t thread = (id_t)gettid();
    setpriority(PRIO_PROCESS, thread, getpriority(PRIO_PROCESS, thread) + NICENESS);
}

#endif
