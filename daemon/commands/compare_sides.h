/* The two sides of a comparison: which events each has, and their counts for each channel. */
#ifndef KA_COMMANDS_COMPARE_SIDES_H
#define KA_COMMANDS_COMPARE_SIDES_H

#include "commands/call.h"
#include "engine/requested_fit.h"

/* Whole steps, or else a span. All zeros has no events. */
typedef struct {
    ka_numbers closed, unclosed; /* the steps' ids */
    bool is_span;
    int64_t from_ns, to_ns; /* the span, or the nearest of the steps */
    const char *lacking;    /* why a channel would have no events on this side; a static text */
    ka_stored_steps counts;
} ka_compare_side;

typedef struct {
    ka_engine *engine;
    size_t reached; /* the index in the timeline of the step that the clock is in */
    ka_compare_side sides[2];
    const ka_step_entry *before; /* for its label; until the timeline changes. May be NULL. */
} ka_compare_sides;

/* Split at the start of the step `entry`, or at `time_ns` if that is NULL. `span_ns` is 0 for no limit. */
void ka_compare_sides_choose(ka_compare_sides *self, const ka_step_entry *entry, int64_t time_ns,
                             int64_t span_ns, bool by_label);

void ka_compare_sides_free(ka_compare_sides *self);

/* As a ka_counts_taker, where `span` is the side. The sides' `counts` must have been fetched. */
void ka_compare_sides_take(const ka_compare_sides *self, const ka_channel *channel, const ka_fit_setup *setup,
                           size_t span, bool wide, double *counts, ka_snapshot *snapshot);

#endif
