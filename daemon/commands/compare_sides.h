/* The two sides of a comparison: which events each has, and their counts for each channel. */
#ifndef KA_COMMANDS_COMPARE_SIDES_H
#define KA_COMMANDS_COMPARE_SIDES_H

#include "commands/call.h"
#include "engine/requested_fit.h"

/* Whole steps, or else a span. All zeros has no events. */
typedef struct {
    ka_numbers closed; /* the steps' ids */
    uint32_t open;     /* or 0 */
    bool is_span;
    int64_t from_ns, to_ns; /* the span, or the nearest of the steps */
    const char *lacking;    /* why a channel would have no events on this side; a static text */
    ka_stored_steps counts;
} ka_compare_side;

typedef struct {
    ka_engine *engine;
    ka_compare_side sides[2];
    const ka_step_entry *before; /* for its label; until the timeline changes. May be NULL. */
} ka_compare_sides;

/* Around the start of a step, or with NULL for that around a time. `span_ns` is 0 for no limit. */
void ka_compare_sides_choose(ka_compare_sides *self, const ka_step_entry *entry, int64_t time_ns,
                             int64_t span_ns, bool by_label);

void ka_compare_sides_free(ka_compare_sides *self);

/* A plan's `take`, whose context is the sides. Their `counts` must have been fetched. */
ka_counts_taker ka_compare_sides_take;

#endif
