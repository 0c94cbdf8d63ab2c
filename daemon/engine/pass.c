#include "engine/pass.h"

#include <stdlib.h>

enum { JOBS_PER_WORKER = 3, ALIGNMENT = _Alignof(max_align_t) };

typedef struct piece piece;

typedef struct {
    ka_engine *engine;
    ka_pass plan;
    size_t next, in_flight;
    piece *first, *last;
} passing;

struct piece {
    ka_job job;
    passing *owner;
    piece *next;
    bool finished;
    ka_buffer answers;
    size_t count;
    struct {
        ka_channel *channel;
        size_t at, size;
    } items[];
};

static void run_piece(ka_job *job, ka_worker *worker)
{
    piece *self = (piece *)job;
    const ka_pass *plan = &self->owner->plan;
    ka_buffer answer = {0};
    for (size_t i = 0; i < self->count; i++) {
        answer.size = 0;
        plan->work(plan->context, worker, self->items[i].channel, &answer);
        if (i == 0)
            ka_buffer_reserve(&self->answers, self->count * (answer.size + answer.size / 8 + ALIGNMENT));
        ka_buffer_extend(&self->answers, -self->answers.size % ALIGNMENT);
        self->items[i].at = self->answers.size;
        self->items[i].size = answer.size;
        if (answer.size)
            ka_buffer_add(&self->answers, answer.data, answer.size);
    }
    ka_buffer_free(&answer);
}

static void advance(passing *self);

static void piece_done(ka_job *job, bool ran)
{
    (void)ran;
    passing *self = ((piece *)job)->owner;
    ((piece *)job)->finished = true;
    for (piece *ready; (ready = self->first) && ready->finished; self->in_flight--) {
        self->first = ready->next;
        for (size_t i = 0; i < ready->count; i++)
            self->plan.take(self->plan.context, ready->items[i].channel,
                            ready->answers.data + ready->items[i].at, ready->items[i].size);
        ka_buffer_free(&ready->answers);
        free(ready);
    }
    advance(self);
}

static void advance(passing *self)
{
    const ka_runner *runner = &self->engine->host.runner;
    ka_numbers *numbers = &self->plan.numbers;
    size_t each = numbers->count / runner->workers + 1;
    each = each < self->plan.most_at_once ? each : self->plan.most_at_once;
    for (; self->next < numbers->count && self->in_flight < JOBS_PER_WORKER * runner->workers;
         self->in_flight++) {
        piece *made = ka_allocate(1, sizeof *made + each * sizeof *made->items);
        *made = (piece){.job = {.run = run_piece, .done = piece_done}, .owner = self};
        while (made->count < each && self->next < numbers->count) {
            made->items[made->count].channel =
                ka_array_find(&self->engine->array, numbers->numbers[self->next++]);
            made->count += made->items[made->count].channel != NULL;
        }
        *(self->first ? &self->last->next : &self->first) = made;
        self->last = made;
        ka_submit(runner, &made->job, KA_FOR_ENGINE);
    }
    if (self->in_flight)
        return;
    ka_numbers_free(numbers);
    self->engine->holds--;
    if (self->plan.done)
        self->plan.done(self->plan.context);
    free(self);
}

void ka_engine_run_pass(ka_engine *engine, const ka_pass *pass)
{
    passing *self = ka_allocate(1, sizeof *self);
    *self = (passing){.engine = engine, .plan = *pass};
    engine->holds++;
    advance(self);
}

typedef struct {
    ka_job job;
    ka_engine *engine;
    void (*work)(void *context, ka_worker *worker);
    ka_callback done;
} lone_job;

static void run_lone(ka_job *job, ka_worker *worker)
{
    lone_job *self = (lone_job *)job;
    self->work(self->done.context, worker);
}

static void lone_done(ka_job *job, bool ran)
{
    (void)ran;
    lone_job *self = (lone_job *)job;
    self->engine->holds--;
    self->done.call(self->done.context);
    free(self);
}

void ka_engine_run_job(ka_engine *engine, void (*work)(void *context, ka_worker *worker),
                       void (*done)(void *context), void *context)
{
    lone_job *self = ka_allocate(1, sizeof *self);
    *self = (lone_job){{.run = run_lone, .done = lone_done}, engine, work, {done, context}};
    engine->holds++;
    ka_submit(&engine->host.runner, &self->job, KA_FOR_ENGINE);
}
