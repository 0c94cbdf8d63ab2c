/* `scan`: every channel at every step, and the best steps. The store's thread reads the closed steps, and
 * workers fit the others, rank them and print the reply. */
#include "commands/call.h"

#include "engine/step_measure.h"
#include "engine/steps.h"
#include "proto/wire/scan.h"

#include <stdlib.h>
#include <string.h>

enum { ROWS_PER_RESULT = 4 }; /* a step's result is this much smaller than a whole one */

typedef struct {
    ka_job job;
    ka_call *call;
    double precision_ev;
    bool omit_results;
    ka_numbers numbers;
    size_t next, reached; /* in the timeline */
    ka_stored_steps unclosed, closed;
    uint32_t open_id;
    ka_binning binning;
    ka_fit_setup setup;
    ka_buffer columns, out;
} scanning;

static void destroy(scanning *self)
{
    ka_numbers_free(&self->numbers);
    ka_stored_steps_free(&self->unclosed);
    ka_stored_steps_free(&self->closed);
    ka_buffer_free(&self->columns);
    ka_buffer_free(&self->out);
    free(self);
}

static void refuse(scanning *self, const ka_error *error)
{
    ka_call_refuse(self->call, error);
    destroy(self);
}

static void abandon(scanning *self)
{
    ka_call_abandon(self->call);
    destroy(self);
}

static ka_scan_step view_of(const ka_stored_step *step, bool open)
{
    const ka_step_entry *entry = &step->entry;
    bool has_sum = step->count && step->results->channel < 0;
    /* A mark that was set before a replay began bears the wall clock's time. */
    return (ka_scan_step){.label = entry->label,
                          .start_ns = entry->mark_ns < entry->end_ns ? entry->mark_ns : entry->end_ns,
                          .end_ns = entry->end_ns,
                          .open = open,
                          .thinned = step->thinned,
                          .results = step->count ? step->results + has_sum : NULL,
                          .count = step->count - has_sum,
                          .sum = has_sum ? step->results : NULL};
}

/* The store may have been given it since. */
static bool is_unclosed(const scanning *self, uint32_t id)
{
    bool found = false;
    for (size_t i = 0; i < self->unclosed.count; i++)
        found |= self->unclosed.items[i].entry.id == id;
    return found;
}

static void write_scan(ka_job *job, ka_worker *worker)
{
    scanning *self = (scanning *)job;
    const ka_request *request = &self->call->request;
    const char *line = self->setup.spec.line.name;
    ka_scan_step *steps = ka_allocate(self->closed.count + self->unclosed.count, sizeof *steps);
    size_t count = 0;
    bool thinned = self->closed.forgotten > 0;
    for (ka_stored_step *step = self->closed.items; step < self->closed.items + self->closed.count; step++) {
        const ka_step_entry *entry = &step->entry;
        if (is_unclosed(self, entry->id) || !entry->closed || !entry->counted || !entry->label ||
            strcmp(step->line, line) != 0)
            continue;
        if (request->channels.given)
            ka_step_measure_sum(step, &self->binning, worker->fitter, &self->setup);
        steps[count++] = view_of(step, false);
        thinned |= step->thinned != KA_THINNED_NOTHING;
    }
    for (size_t i = 0; i < self->unclosed.count; i++)
        steps[count++] = view_of(&self->unclosed.items[i], self->unclosed.items[i].entry.id == self->open_id);
    ka_json_string(&self->out, "line", line);
    ka_json_bool(&self->out, "thinned", thinned);
    ka_json_integer(&self->out, "steps_forgotten", (int64_t)self->closed.forgotten);
    ka_scan_write(&self->out, &(ka_scan){steps, count, (const ka_column_member *)(void *)self->columns.data,
                                         self->columns.size / sizeof(ka_column_member), self->precision_ev,
                                         request->by_label, self->omit_results});
    free(steps);
    ka_stored_steps_free(&self->closed);
}

static void written(ka_job *job, bool ran)
{
    scanning *self = (scanning *)job;
    ka_call_reply_from_worker(self->call, &self->out, ran);
    destroy(self);
}

static void closed_found(void *context, ka_stored_steps *steps, const ka_error *error)
{
    scanning *self = context;
    ka_engine *engine = self->call->services->engine;
    if (error) {
        refuse(self, error);
        return;
    }
    self->closed = *steps;
    if (ka_engine_is_stopping(engine)) {
        abandon(self);
        return;
    }
    const ka_array *array = ka_engine_array(engine);
    const ka_channel *const *channels = ka_engine_channels(engine);
    for (size_t i = 0; i < array->count; i++)
        if (channels[i]->place.column >= 0)
            ka_buffer_add(&self->columns, &(ka_column_member){channels[i]->number, channels[i]->place.column},
                          sizeof(ka_column_member));
    self->binning = array->binning;
    self->setup = *ka_engine_setup(engine);
    self->setup.debiaser = NULL;
    self->setup.array.rejected = false;
    self->job = (ka_job){.run = write_scan, .done = written};
    ka_workers_submit(self->call->services->workers, &self->job, KA_FOR_REQUEST);
}

static int64_t end_of(const ka_request *request)
{
    return request->end_ns ? request->end_ns : INT64_MAX;
}

static bool is_asked_for(const ka_step_entry *entry, const ka_request *request)
{
    return entry->counted && entry->start_ns < end_of(request) && entry->end_ns > request->start_ns;
}

static void read_closed(scanning *self)
{
    const ka_request *request = &self->call->request;
    const ka_step_query query = {.start_ns = request->start_ns,
                                 .end_ns = end_of(request) - 1,
                                 .channels = request->channels.given ? self->numbers.numbers : NULL,
                                 .channel_count = self->numbers.count,
                                 .results = true,
                                 .histograms = request->channels.given};
    ka_error error;
    if (!ka_store_read_steps(self->call->services->store, &query, closed_found, self, &error))
        refuse(self, &error);
}

static void measure_next(scanning *self);

static void measured(void *context, ka_stored_step *step, const ka_step_model *model)
{
    (void)model;
    scanning *self = context;
    int64_t now_ns = ka_engine_clock_ns(self->call->services->engine);
    if (step->entry.id == self->open_id)
        step->entry.end_ns = now_ns > step->entry.start_ns ? now_ns : step->entry.mark_ns;
    self->unclosed.items[self->unclosed.count++] = *step;
    measure_next(self);
}

/* Fit the steps that have not closed, and then ask for the others. */
static void measure_next(scanning *self)
{
    ka_engine *engine = self->call->services->engine;
    while (self->next <= self->reached) {
        const ka_step_entry *entry = &ka_engine_array(engine)->timeline.entries[self->next++];
        if (entry->label && is_asked_for(entry, &self->call->request)) {
            ka_engine_measure_step(engine, entry, ka_numbers_copy(self->numbers.numbers, self->numbers.count),
                                   measured, self);
            return;
        }
    }
    read_closed(self);
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    const cJSON *precision = ka_json_get(request->json, "precision_ev"),
                *results = ka_json_get(request->json, "results");
    double precision_ev = KA_DEFAULT_PRECISION_EV;
    if (precision && !(ka_json_to_number(precision, &precision_ev) && precision_ev > 0))
        return ka_fail(error, "precision_ev: must be a number of eV above 0");
    if (results && !cJSON_IsBool(results))
        return ka_fail(error, "results: must be true or false");
    ka_engine *engine = call->services->engine;
    ka_numbers numbers;
    if (!ka_call_needs_store(call, error) || !ka_call_channels(call, &numbers, error))
        return false;
    const ka_timeline *timeline = &ka_engine_array(engine)->timeline;
    size_t steps = 0;
    for (size_t i = 0; i < timeline->count; i++)
        steps += is_asked_for(&timeline->entries[i], request);
    if (!ka_call_reserve(call, steps * (numbers.count + 1) / ROWS_PER_RESULT, error)) {
        ka_numbers_free(&numbers);
        return ka_fail_within(error, "%zu steps; name fewer channels, or a shorter time", steps);
    }
    scanning *self = ka_allocate(1, sizeof *self);
    *self = (scanning){.call = call,
                       .precision_ev = precision_ev,
                       .omit_results = cJSON_IsFalse(results),
                       .numbers = numbers,
                       .next = timeline->unclosed,
                       .reached = ka_timeline_reached(timeline, ka_engine_clock_ns(engine))};
    self->open_id = timeline->entries[self->reached].id;
    self->unclosed.items = ka_allocate(self->reached + 1 - self->next, sizeof *self->unclosed.items);
    ka_reply_open(&self->out, request, true);
    measure_next(self);
    return true;
}

const ka_command_type ka_scan_command = {
    .form = {"scan", "channels start_time end_time by_label precision_ev results", KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
