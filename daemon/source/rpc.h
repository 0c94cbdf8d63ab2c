/* Asks a DASTARD to send its whole status again, without blocking. The answer comes on the status port. */
#ifndef KA_RPC_H
#define KA_RPC_H

#include <uv.h>

typedef struct ka_rpc ka_rpc;

/* Start one call. `*slot` holds it until it ends, well or badly, and is NULL again then. */
void ka_rpc_ask_status(ka_rpc **slot, uv_loop_t *loop, const char *host, unsigned port);

/* Give up the call in `*slot`, if there is one. */
void ka_rpc_cancel(ka_rpc **slot);

#endif
