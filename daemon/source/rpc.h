/* Asks a DASTARD to send its whole status again, without blocking, and as seldom as it can: the answer goes
 * to every subscriber of the status port, and during a slow start it can crash the operators' program. */
#ifndef KA_RPC_H
#define KA_RPC_H

#include <stdbool.h>
#include <uv.h>

/* All zeros asks nothing. Times are steady ones. */
typedef struct {
    struct ka_rpc *call; /* while one is under way */
    unsigned calls;
    int64_t ask_at_ns; /* 0 for never */
    int64_t wait_ns;
} ka_asker;

/* Ask once, soon; and again, ever more seldom, until there is an answer. */
void ka_asker_begin(ka_asker *asker, int64_t now_ns);
void ka_asker_stop(ka_asker *asker);

/* A status has come. */
void ka_asker_note_answer(ka_asker *asker);

/* Whether its first call has yet to be made, answered or given up. */
bool ka_asker_awaits_reply(const ka_asker *asker);

/* Call a few times a second. `address` is numeric. */
void ka_asker_tick(ka_asker *asker, uv_loop_t *loop, const char *address, unsigned port, int64_t now_ns);

#endif
