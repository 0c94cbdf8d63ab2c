#include "engine/requested_fit.h"

#include "channel/results.h"
#include "engine/pass.h"
#include "engine/sweep.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CHANNELS_AT_ONCE = 64, BYTES_AT_ONCE = 1 << 20 };

typedef struct {
    ka_engine *engine;
    ka_requested_fit plan;
    size_t counts_bytes; /* of all spans */
    ka_snapshot_sum sums[KA_MAX_SPANS];
    ka_snapshot single[KA_MAX_SPANS];
    double *totals;
    size_t line;   /* the followed line whose range may be widened; KA_MAX_LINES for none */
    bool wide_sum; /* the channels of a sum share one range */
} fitting;

/* What a channel adds to a sum. Its JSON follows, after a line's end. */
typedef struct {
    ka_snapshot snapshots[KA_MAX_SPANS];
    double counts[];
} summand;

static void fit_channel(void *context, ka_worker *worker, ka_channel *channel, ka_buffer *out)
{
    const fitting *self = context;
    const ka_requested_fit *plan = &self->plan;
    const ka_binning *binning = &self->engine->array.binning;
    summand *own = ka_resize(NULL, 1, sizeof *own + self->counts_bytes);
    bool wide = plan->write_sum ? self->wide_sum
                                : self->line < binning->line_count && channel->latest[self->line].widened;
    for (size_t span = 0; span < plan->span_count; span++) {
        double *counts = own->counts + span * plan->setup.bins.bins;
        if (plan->taker.take)
            plan->taker.take(plan->taker.context, channel, &plan->setup, span, wide, counts,
                             &own->snapshots[span]);
        else
            ka_channel_snapshot_for(channel, binning, &plan->setup, wide, &plan->spans[span], counts,
                                    &own->snapshots[span]);
    }
    if (plan->write_sum)
        ka_buffer_add(out, own, sizeof *own + self->counts_bytes);
    ka_buffer_text(out, "\n");
    if (plan->write_each)
        plan->write_each(out, &plan->setup, worker->fitter, own->snapshots, own->counts);
    free(own);
}

static double total_of(const double *counts, size_t bins)
{
    double total = 0;
    for (size_t bin = 0; bin < bins; bin++)
        total += counts[bin];
    return total;
}

/* A channel weighs the same in each span's sum. Otherwise one that dies, starts or changes its rate would
 * change the mixture, and that would pass for a change of resolution. */
static void add_to_sums(fitting *self, const summand *own)
{
    size_t bins = self->plan.setup.bins.bins, spans = self->plan.span_count;
    double totals[KA_MAX_SPANS], fewest = INFINITY;
    for (size_t span = 0; span < spans; span++)
        fewest = fmin(fewest, totals[span] = total_of(own->counts + span * bins, bins));
    for (size_t span = 0; span < spans; span++) {
        ka_snapshot_sum_add(&self->sums[span], self->totals + span * bins, &own->snapshots[span],
                            own->counts + span * bins, bins, totals[span] > 0 ? fewest / totals[span] : 1);
        self->single[span] = own->snapshots[span];
    }
}

static void take_channel(void *context, ka_channel *channel, const void *answer, size_t size)
{
    (void)channel;
    fitting *self = context;
    size_t json_at = 1 + (self->plan.write_sum ? sizeof(summand) + self->counts_bytes : 0);
    if (self->plan.write_sum)
        add_to_sums(self, answer);
    if (size > json_at)
        ka_json_raw(&self->plan.out, NULL, (const char *)answer + json_at, size - json_at);
}

static void fit_sum(void *context, ka_worker *worker)
{
    fitting *self = context;
    ka_requested_fit *plan = &self->plan;
    for (size_t span = 0; span < plan->span_count; span++) {
        const ka_snapshot_sum *sum = &self->sums[span];
        if (!plan->keep_single || sum->channels + sum->uncalibrated != 1)
            self->single[span] = ka_snapshot_sum_finish(sum);
    }
    if (plan->before_sum)
        ka_buffer_text(&plan->out, plan->before_sum);
    plan->write_sum(&plan->out, &plan->setup, worker->fitter, self->single, self->totals);
}

static void finish(void *context)
{
    fitting *self = context;
    ka_sweep_debias(self->engine->sweep);
    self->plan.done(self->plan.context, &self->plan.out);
    if (self->plan.taker.release)
        self->plan.taker.release(self->plan.taker.context);
    free(self->totals);
    free(self);
}

static void channels_fitted(void *context)
{
    fitting *self = context;
    if (self->plan.write_sum)
        ka_engine_run_job(self->engine, fit_sum, finish, self);
    else
        finish(self);
}

/* A fit of a followed line takes the array's model of it, and unless it sets its own bins, each channel's
 * range. */
static void follow_line(fitting *self)
{
    const ka_engine *engine = self->engine;
    ka_fit_setup *setup = &self->plan.setup;
    self->line = KA_MAX_LINES;
    for (size_t line = 0; line < engine->array.binning.line_count; line++) {
        if (engine->setups[line].shape != setup->shape)
            continue;
        setup->array = engine->setups[line].array;
        if (!ka_fit_spec_may_widen(&setup->spec))
            continue;
        self->line = line;
        self->wide_sum = ka_array_wants_wide(&engine->array, &self->plan.numbers, line);
    }
}

void ka_requested_fit_start(ka_engine *engine, const ka_requested_fit *plan)
{
    fitting *self = ka_allocate(1, sizeof *self);
    *self =
        (fitting){engine, *plan, .counts_bytes = plan->span_count * plan->setup.bins.bins * sizeof(double)};
    follow_line(self);
    if (plan->write_each)
        ka_buffer_reserve(&self->plan.out, plan->numbers.count * plan->span_count * KA_RESULT_JSON_BYTES);
    self->totals = ka_allocate(1, self->counts_bytes);
    size_t at_once = BYTES_AT_ONCE / self->counts_bytes + 1;
    ka_engine_run_pass(engine,
                       &(ka_pass){plan->numbers, at_once < CHANNELS_AT_ONCE ? at_once : CHANNELS_AT_ONCE,
                                  fit_channel, take_channel, channels_fitted, self});
}
