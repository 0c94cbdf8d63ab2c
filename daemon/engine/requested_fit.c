#include "engine/requested_fit.h"

#include "base/now.h"
#include "channel/results.h"
#include "engine/learning.h"
#include "engine/sweep.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PIECES_PER_WORKER = 4, PIECE_CHANNELS = 64, PIECE_BYTES = 1 << 20, FEW_CHANNELS = 16 };
#define LEARNING_NS (2 * KA_SECOND_NS)
#define PATIENT_NS (20 * KA_SECOND_NS)

typedef struct fitting fitting;

typedef struct piece {
    ka_job job;
    fitting *owner;
    struct piece *next;
    ka_fit_writer *write;
    ka_buffer snapshots, counts, json;
    bool finished;
} piece;

struct fitting {
    ka_engine *engine;
    ka_requested_fit plan;
    int64_t learning_end_ns;
    size_t next_learning, learning;
    size_t next, in_flight;
    piece *first, *last; /* in the order of their text */
    ka_snapshot_sum sums[KA_MAX_SPANS];
    ka_snapshot single[KA_MAX_SPANS];
    double *totals;
    bool summed;
    size_t line;   /* the followed line whose range may be widened; KA_MAX_LINES for none */
    bool wide_sum; /* the channels of a sum share one range */
};

static void advance(fitting *self);

static void run_piece(ka_job *job, ka_worker *worker)
{
    piece *self = (piece *)job;
    const ka_requested_fit *plan = &self->owner->plan;
    const ka_snapshot *snapshots = (const ka_snapshot *)(void *)self->snapshots.data;
    const double *counts = (const double *)(void *)self->counts.data;
    if (self->write)
        ka_buffer_reserve(&self->json, self->snapshots.size / sizeof *snapshots * KA_RESULT_JSON_BYTES);
    for (size_t i = 0; self->write && i < self->snapshots.size / sizeof *snapshots; i += plan->span_count)
        self->write(&self->json, &plan->setup, worker->fitter, snapshots + i,
                    counts + i * plan->setup.bins.bins);
    ka_buffer_free(&self->snapshots);
    ka_buffer_free(&self->counts);
}

static void piece_done(ka_job *job, bool ran)
{
    (void)ran;
    fitting *self = ((piece *)job)->owner;
    ((piece *)job)->finished = true;
    while (self->first && self->first->finished) {
        piece *ready = self->first;
        self->first = ready->next;
        self->in_flight--;
        if (ready->json.size)
            ka_json_raw(&self->plan.out, NULL, ready->json.data, ready->json.size);
        ka_buffer_free(&ready->snapshots);
        ka_buffer_free(&ready->counts);
        ka_buffer_free(&ready->json);
        free(ready);
    }
    advance(self);
}

static piece *new_piece(fitting *self, ka_fit_writer *write)
{
    piece *made = ka_allocate(1, sizeof *made);
    *made = (piece){.job = {.run = run_piece, .done = piece_done}, .owner = self, .write = write};
    *(self->first ? &self->last->next : &self->first) = made;
    self->last = made;
    self->in_flight++;
    return made;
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
static void add_to_sums(fitting *self, const ka_snapshot *snapshots, const double *counts)
{
    size_t bins = self->plan.setup.bins.bins, spans = self->plan.span_count;
    double totals[KA_MAX_SPANS], fewest = INFINITY;
    for (size_t span = 0; span < spans; span++)
        fewest = fmin(fewest, totals[span] = total_of(counts + span * bins, bins));
    for (size_t span = 0; span < spans; span++) {
        ka_snapshot_sum_add(&self->sums[span], self->totals + span * bins, &snapshots[span],
                            counts + span * bins, bins, totals[span] > 0 ? fewest / totals[span] : 1);
        self->single[span] = snapshots[span];
    }
}

static void add_channel(fitting *self, piece *into, ka_channel *channel)
{
    const ka_requested_fit *plan = &self->plan;
    const ka_binning *binning = &self->engine->array.binning;
    const ka_histogram *bins = &plan->setup.bins;
    ka_snapshot *snapshots = ka_buffer_extend(&into->snapshots, plan->span_count * sizeof *snapshots);
    double *counts = ka_buffer_extend(&into->counts, plan->span_count * bins->bins * sizeof *counts);
    ka_channel_advance(channel, binning);
    bool wide = plan->write_sum
                    ? self->wide_sum
                    : self->line < binning->line_count && channel->latest[self->line].measurement.wants_wide;
    for (size_t span = 0; span < plan->span_count; span++) {
        double *own = counts + span * bins->bins;
        if (plan->taker.take)
            plan->taker.take(plan->taker.context, channel, &plan->setup, span, wide, own, &snapshots[span]);
        else
            ka_channel_snapshot_for(channel, binning, &plan->setup, wide, &plan->spans[span], own,
                                    &snapshots[span]);
    }
    if (plan->write_sum)
        add_to_sums(self, snapshots, counts);
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static void issue_channels(fitting *self)
{
    const ka_numbers *numbers = &self->plan.numbers;
    size_t workers = ka_workers_count(self->engine->host.workers), share = numbers->count / workers + 1;
    /* Counting logged pulses again takes a while, so each call gives way after one turn's time. */
    int64_t end_ns = ka_turn_end_ns();
    size_t spans = self->plan.span_count, counts_bytes = spans * self->plan.setup.bins.bins * sizeof(double);
    size_t channels = least(least(share, PIECE_CHANNELS), PIECE_BYTES / counts_bytes + 1);
    while (self->next < numbers->count && self->in_flight < PIECES_PER_WORKER * workers) {
        piece *made = new_piece(self, self->plan.write_each);
        ka_buffer_reserve(&made->snapshots, channels * spans * sizeof(ka_snapshot));
        ka_buffer_reserve(&made->counts, channels * counts_bytes);
        size_t last = least(self->next + channels, numbers->count);
        bool late = false;
        while (self->next < last && !late) {
            ka_channel *channel = ka_array_find(&self->engine->array, numbers->numbers[self->next++]);
            if (channel)
                add_channel(self, made, channel);
            late = ka_steady_ns() > end_ns;
        }
        ka_workers_submit(self->engine->host.workers, &made->job, KA_FOR_REQUEST);
        if (late)
            break;
    }
}

static void issue_sum(fitting *self)
{
    ka_requested_fit *plan = &self->plan;
    piece *made = new_piece(self, plan->write_sum);
    for (size_t span = 0; span < plan->span_count; span++) {
        const ka_snapshot_sum *sum = &self->sums[span];
        bool single = plan->keep_single && sum->channels + sum->uncalibrated == 1;
        ka_snapshot snapshot = single ? self->single[span] : ka_snapshot_sum_finish(sum);
        ka_buffer_add(&made->snapshots, &snapshot, sizeof snapshot);
    }
    ka_buffer_add(&made->counts, self->totals, plan->span_count * plan->setup.bins.bins * sizeof(double));
    if (plan->before_sum)
        ka_buffer_text(&plan->out, plan->before_sum);
    self->summed = true;
    ka_workers_submit(self->engine->host.workers, &made->job, KA_FOR_REQUEST);
}

static void learned(void *context)
{
    fitting *self = context;
    self->learning--;
    advance(self);
}

static void issue_learning(fitting *self)
{
    ka_engine *engine = self->engine;
    const ka_numbers *numbers = &self->plan.numbers;
    if (!engine->array.pulse_count || ka_steady_ns() > self->learning_end_ns)
        self->next_learning = numbers->count;
    while (self->next_learning < numbers->count && self->learning < ka_workers_count(engine->host.workers)) {
        ka_channel *channel = ka_array_find(&engine->array, numbers->numbers[self->next_learning++]);
        if (channel && ka_channel_has_new_pulses(channel) &&
            (numbers->count <= FEW_CHANNELS || ka_learning_has_paused(channel) ||
             ka_channel_is_behind(channel) || ka_array_has_passed_mark(&engine->array, channel) ||
             (channel->pulses->waiting && (self->plan.patient || !channel->pulses->learned_at)))) {
            self->learning++;
            ka_learning_now(engine->learning, channel, learned, self);
        }
    }
}

static void advance(fitting *self)
{
    bool stopping = self->engine->stopping;
    if (!stopping)
        issue_learning(self);
    if (!stopping && !self->learning && self->plan.span_count)
        issue_channels(self);
    if (self->learning || self->in_flight)
        return;
    if (!stopping && self->plan.write_sum && !self->summed) {
        issue_sum(self);
        return;
    }
    if (stopping)
        ka_buffer_free(&self->plan.out);
    else
        ka_sweeper_debias(self->engine->sweeper);
    self->plan.done(self->plan.context, stopping ? NULL : &self->plan.out);
    if (self->plan.taker.release)
        self->plan.taker.release(self->plan.taker.context);
    ka_numbers_free(&self->plan.numbers);
    free(self->totals);
    free(self);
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
    self->engine = engine;
    self->plan = *plan;
    follow_line(self);
    if (plan->write_each)
        ka_buffer_reserve(&self->plan.out, plan->numbers.count * plan->span_count * KA_RESULT_JSON_BYTES);
    self->learning_end_ns = ka_steady_ns() + (plan->patient ? PATIENT_NS : LEARNING_NS);
    self->totals = ka_allocate(KA_MAX_SPANS * plan->setup.bins.bins, sizeof(double));
    advance(self);
}
