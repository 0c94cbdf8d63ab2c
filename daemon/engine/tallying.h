/* Channels' counts over a step or a span, gathered a little at a time. Workers calibrate the pulses. */
#ifndef KA_ENGINE_TALLYING_H
#define KA_ENGINE_TALLYING_H

#include "engine/host.h"

typedef enum {
    KA_TALLY_ENDED, /* cut the step off, which has ended */
    KA_TALLY_OPEN,  /* what the step has so far, under the channels' present calibrations */
    KA_TALLY_SPAN   /* the events of the entry's span that are still kept, under their own calibration */
} ka_tally_kind;

typedef struct {
    ka_tally_kind kind;
    const ka_step_entry *entry; /* it is copied */
    ka_numbers numbers;         /* it is taken */
    bool measure;               /* fit each channel and the sum */
    /* Takes the step, which is NULL if the daemon is stopping. It may be called at once. */
    void (*done)(void *context, ka_stored_step *step);
    void *context;
} ka_tally_plan;

void ka_engine_tally(ka_engine *engine, const ka_tally_plan *plan);

#endif
