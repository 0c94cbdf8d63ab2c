/* `scan`: every channel at every step, and the best steps. The store's thread reads the closed steps, and
 * workers fit the open one, rank them and print the reply. */
#include "commands/scan.h"

#include "engine/requested_fit.h"
#include "engine/step_measure.h"
#include "engine/steps.h"
#include "engine/tallying.h"
#include "proto/wire/scan.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { ROWS_PER_RESULT = 4 }; /* a step's result is this much smaller than a whole one */

typedef struct {
    ka_job job;
    ka_call *call;
    ka_scan_options options;
    ka_scan_done *done;
    void *context;
    bool chosen; /* the request names its channels */
    ka_numbers numbers;
    uint32_t open_id;
    ka_stored_step open;
    ka_stored_steps closed;
    ka_binning binning;
    ka_fit_setup setup;
    ka_buffer columns, out;
} scanning;

static void finish(scanning *self, const ka_error *error)
{
    self->done(self->context, error ? NULL : &self->out, error);
    ka_numbers_free(&self->numbers);
    ka_stored_step_free(&self->open);
    ka_stored_steps_free(&self->closed);
    ka_buffer_free(&self->columns);
    ka_buffer_free(&self->out);
    free(self);
}

static void give_up(scanning *self)
{
    ka_error error;
    ka_fail_as(&error, "unavailable", "the daemon is stopping");
    finish(self, &error);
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

static void write_scan(ka_job *job, ka_worker *worker)
{
    scanning *self = (scanning *)job;
    const char *line = self->setup.spec.line.name;
    ka_scan_step *steps = ka_allocate(self->closed.count + 1, sizeof *steps);
    size_t count = 0;
    bool thinned = self->closed.forgotten > 0;
    for (ka_stored_step *step = self->closed.items; step < self->closed.items + self->closed.count; step++) {
        const ka_step_entry *entry = &step->entry;
        if (!entry->closed || !entry->counted || !entry->label || strcmp(step->line, line) != 0)
            continue;
        if (entry->id == self->open_id)
            self->open_id = 0; /* it has closed meanwhile */
        if (self->chosen)
            ka_step_measure_sum(step, &self->binning, worker->fitter, &self->setup);
        steps[count++] = view_of(step, false);
        thinned |= step->thinned != KA_THINNED_NOTHING;
    }
    if (self->open_id)
        steps[count++] = view_of(&self->open, true);
    ka_json_open(&self->out, NULL, '{');
    ka_json_string(&self->out, "line", line);
    ka_json_bool(&self->out, "thinned", thinned);
    ka_json_integer(&self->out, "steps_forgotten", (int64_t)self->closed.forgotten);
    ka_scan_write(&self->out, &(ka_scan){steps, count, (const ka_column_member *)(void *)self->columns.data,
                                         self->columns.size / sizeof(ka_column_member),
                                         self->options.precision_ev > 0 ? self->options.precision_ev
                                                                        : KA_DEFAULT_PRECISION_EV,
                                         self->options.by_label, self->options.omit_results});
    memmove(self->out.data, self->out.data + 1, self->out.size--); /* the members alone */
    free(steps);
    ka_stored_steps_free(&self->closed);
}

static void written(ka_job *job, bool ran)
{
    if (ran)
        finish((scanning *)job, NULL);
    else
        give_up((scanning *)job);
}

static void closed_found(void *context, ka_stored_steps *steps, const ka_error *error)
{
    scanning *self = context;
    ka_engine *engine = self->call->services->engine;
    if (error) {
        finish(self, error);
        return;
    }
    self->closed = *steps;
    if (ka_engine_is_stopping(engine)) {
        give_up(self);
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
    ka_workers_submit(ka_engine_workers(engine), &self->job, KA_FOR_REQUEST);
}

static int64_t end_of(const ka_scan_options *options)
{
    return options->end_ns ? options->end_ns : INT64_MAX;
}

static void read_closed(scanning *self)
{
    const ka_step_query query = {.start_ns = self->options.start_ns,
                                 .end_ns = end_of(&self->options) - 1,
                                 .channels = self->chosen ? self->numbers.numbers : NULL,
                                 .channel_count = self->numbers.count,
                                 .results = true,
                                 .histograms = self->chosen};
    ka_error error;
    if (!ka_store_read_steps(self->call->services->store, &query, closed_found, self, &error))
        finish(self, &error);
}

static void open_tallied(void *context, ka_stored_step *step)
{
    scanning *self = context;
    if (!step) {
        give_up(self);
        return;
    }
    self->open = *step;
    int64_t now_ns = ka_engine_clock_ns(self->call->services->engine);
    self->open.entry.end_ns = now_ns > step->entry.start_ns ? now_ns : step->entry.mark_ns;
    read_closed(self);
}

static void settled(void *context)
{
    scanning *self = context;
    ka_engine *engine = self->call->services->engine;
    const ka_timeline *timeline = &ka_engine_array(engine)->timeline;
    const ka_step_entry *entry = &timeline->entries[timeline->unclosed];
    if (!entry->counted || !entry->label || entry->start_ns >= end_of(&self->options) ||
        entry->end_ns <= self->options.start_ns) {
        read_closed(self);
        return;
    }
    self->open_id = entry->id;
    ka_engine_tally(engine, &(ka_tally_plan){KA_TALLY_OPEN, entry,
                                             ka_numbers_copy(self->numbers.numbers, self->numbers.count),
                                             true, open_tallied, self});
}

static void calibrated(void *context, ka_buffer *out)
{
    scanning *self = context;
    if (out)
        ka_engine_settle_steps(self->call->services->engine, settled, self);
    else
        give_up(self);
}

static size_t count_steps(const ka_timeline *timeline, const ka_scan_options *options)
{
    size_t count = 0;
    for (const ka_step_entry *entry = timeline->entries; entry < timeline->entries + timeline->count; entry++)
        count += entry->counted && entry->start_ns < end_of(options) && entry->end_ns > options->start_ns;
    return count;
}

bool ka_scan_request(ka_call *call, const ka_scan_options *options, ka_scan_done *done, void *context,
                     ka_error *error)
{
    ka_engine *engine = call->services->engine;
    ka_numbers numbers;
    if (!ka_call_needs_store(call, error) || !ka_call_channels(call, &numbers, error))
        return false;
    size_t steps = count_steps(&ka_engine_array(engine)->timeline, options);
    if (!ka_call_reserve(call, steps * (numbers.count + 1) / ROWS_PER_RESULT, error)) {
        ka_numbers_free(&numbers);
        return ka_fail_within(error, "%zu steps; name fewer channels, or a shorter time", steps);
    }
    scanning *self = ka_allocate(1, sizeof *self);
    *self = (scanning){.call = call,
                       .options = *options,
                       .done = done,
                       .context = context,
                       .chosen = call->request.channels.given,
                       .numbers = numbers};
    ka_requested_fit_start(engine,
                           &(ka_requested_fit){.numbers = ka_numbers_copy(numbers.numbers, numbers.count),
                                               .patient = true,
                                               .done = calibrated,
                                               .context = self});
    return true;
}

static void answer(void *context, const ka_buffer *members, const ka_error *error)
{
    ka_call *call = context;
    if (error) {
        ka_call_refuse(call, error);
        return;
    }
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    ka_buffer_reserve(&reply, members->size + 2);
    ka_json_raw(&reply, NULL, members->data, members->size);
    ka_call_reply(call, &reply);
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    const cJSON *precision = ka_json_get(request->json, "precision_ev"),
                *results = ka_json_get(request->json, "results");
    ka_scan_options options = {.start_ns = request->start_ns,
                               .end_ns = request->end_ns,
                               .by_label = request->by_label,
                               .omit_results = cJSON_IsFalse(results)};
    if (precision && !(ka_json_to_number(precision, &options.precision_ev) && options.precision_ev > 0))
        return ka_fail(error, "precision_ev: must be a number of eV above 0");
    if (results && !cJSON_IsBool(results))
        return ka_fail(error, "results: must be true or false");
    return ka_scan_request(call, &options, answer, call, error);
}

const ka_command_type ka_scan_command = {
    .form = {"scan", "channels start_time end_time by_label precision_ev results", KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
};
