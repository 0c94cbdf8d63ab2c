/* Work on the workers, who read the array in place. The engine is held meanwhile, so nothing changes under
 * them, and their answers are taken in the order of the channels, however they finish. */
#ifndef KA_ENGINE_PASS_H
#define KA_ENGINE_PASS_H

#include "engine/state.h"

typedef struct {
    ka_numbers numbers;  /* it is taken; those of no channel are passed over */
    size_t most_at_once; /* channels in one job */
    /* On a worker: write the channel's answer to `out`, which is empty. */
    void (*work)(void *context, ka_worker *worker, ka_channel *channel, ka_buffer *out);
    /* On the loop. It may change that channel alone. The answer is aligned for any type. */
    void (*take)(void *context, ka_channel *channel, const void *answer, size_t size);
    void (*done)(void *context); /* may be NULL, and may be called at once */
    void *context;
} ka_pass;

void ka_engine_run_pass(ka_engine *engine, const ka_pass *pass);

/* The same for one job. */
void ka_engine_run_job(ka_engine *engine, void (*work)(void *context, ka_worker *worker),
                       void (*done)(void *context), void *context);

#endif
