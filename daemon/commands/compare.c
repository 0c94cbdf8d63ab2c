/* `compare`: whether the resolution changed at a mark or a time. */
#include "commands/compare_sides.h"
#include "commands/fit_command.h"
#include "engine/steps.h"
#include "measure/comparison.h"

#include <stdlib.h>
#include <string.h>

enum { SAME_TIME_NS = 1000 }; /* replies give times to the microsecond */

typedef struct {
    ka_call *call;
    ka_compare_sides sides;
    ka_numbers numbers;
    size_t fetched; /* sides */
    ka_buffer out;
} comparing;

static bool check(const ka_request *request, ka_error *error)
{
    return !request->mark || !request->time_ns ||
           ka_fail(error, "compare takes either mark or time, not both");
}

static void write_comparison(ka_buffer *out, const char *key, const ka_fit_setup *setup, ka_fitter *fitter,
                             const ka_snapshot *snapshots, const double *counts)
{
    ka_measurement sides[2];
    for (size_t side = 0; side < 2; side++)
        ka_measure(setup, fitter, &snapshots[side].conditions, counts + side * setup->bins.bins,
                   &sides[side]);
    bool is_sum = snapshots->channel < 0;
    uint64_t before = snapshots[0].conditions.tally.events, after = snapshots[1].conditions.tally.events;
    ka_comparison found =
        ka_compare(setup, (ka_side){&sides[0], snapshots[0].spared, is_sum && before > after},
                   (ka_side){&sides[1], snapshots[1].spared, is_sum && after > before});
    ka_json_open(out, key, '{');
    ka_snapshot_write_channel(out, snapshots);
    ka_snapshot_write_result(out, "before", &snapshots[0], &setup->spec.line, &sides[0]);
    ka_snapshot_write_result(out, "after", &snapshots[1], &setup->spec.line, &sides[1]);
    ka_json_rounded(out, "change_ev", found.change_ev, 6);
    ka_json_rounded(out, "change_err_ev", found.error_ev, 6);
    ka_json_rounded(out, "significance", found.significance, 6);
    ka_json_rounded(out, "p_value", found.p_value, 6);
    ka_json_string(out, "verdict", found.verdict);
    ka_json_string(out, "reason", *found.reason ? found.reason : NULL);
    ka_json_close(out, '}');
}

static void compare_each(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                         const ka_snapshot *snapshots, const double *counts)
{
    write_comparison(out, NULL, setup, fitter, snapshots, counts);
}

static void compare_sum(ka_buffer *out, const ka_fit_setup *setup, ka_fitter *fitter,
                        const ka_snapshot *snapshots, const double *counts)
{
    write_comparison(out, "sum", setup, fitter, snapshots, counts);
}

static void destroy(void *context)
{
    comparing *self = context;
    ka_engine_release(self->sides.engine);
    ka_compare_sides_free(&self->sides);
    ka_numbers_free(&self->numbers);
    ka_buffer_free(&self->out);
    free(self);
}

static void refuse(comparing *self, const ka_error *error)
{
    ka_call_refuse(self->call, error);
    destroy(self);
}

static void take(void *context, const ka_channel *channel, const ka_fit_setup *setup, size_t span, bool wide,
                 double *counts, ka_snapshot *snapshot)
{
    ka_compare_sides_take(&((comparing *)context)->sides, channel, setup, span, wide, counts, snapshot);
}

static void fit(comparing *self)
{
    ka_requested_fit plan = {.span_count = 2,
                             .write_each = compare_each,
                             .write_sum = compare_sum,
                             .before_sum = "]",
                             .out = self->out,
                             .taker = {take, destroy, self}};
    self->out = (ka_buffer){0};
    ka_error error;
    if (!ka_fit_command_start(self->call, &plan, 2, "", &error))
        refuse(self, &error);
}

static void fetch(comparing *self);

static void steps_found(void *context, ka_stored_steps *steps, const ka_error *error)
{
    comparing *self = context;
    if (error) {
        refuse(self, error);
        return;
    }
    self->sides.sides[self->fetched++].counts = *steps;
    fetch(self);
}

/* Get each side's counts in turn, and then fit them. */
static void fetch(comparing *self)
{
    const ka_services *services = self->call->services;
    const ka_compare_side *side = self->sides.sides + self->fetched;
    const ka_numbers *numbers = &self->numbers;
    ka_error error;
    if (self->fetched == 2) {
        fit(self);
    } else if (!side->closed.count || !services->store) {
        steps_found(self, &(ka_stored_steps){0}, NULL);
    } else if (!ka_call_reserve(self->call, side->closed.count * numbers->count, &error) ||
               !ka_store_read_steps(services->store,
                                    &(ka_step_query){.start_ns = -1,
                                                     .end_ns = INT64_MAX,
                                                     .ids = side->closed.numbers,
                                                     .id_count = side->closed.count,
                                                     .channels = numbers->numbers,
                                                     .channel_count = numbers->count,
                                                     .results = true,
                                                     .histograms = true},
                                    steps_found, self, &error)) {
        refuse(self, &error);
    }
}

/* `entry` is the step that begins at that time, or NULL. */
static void compare_at(comparing *self, const ka_step_entry *entry, int64_t time_ns, const char *text)
{
    const ka_request *request = &self->call->request;
    ka_compare_sides_choose(&self->sides, entry, time_ns, request->span_ns, request->by_label);
    ka_reply_open(&self->out, request, true);
    ka_json_time(&self->out, "time", time_ns);
    ka_json_string(&self->out, "mark", text);
    ka_json_string(&self->out, "before_label", self->sides.before ? self->sides.before->label : NULL);
    ka_json_number(&self->out, "threshold", KA_CLEAR_SIGMAS);
    ka_json_open(&self->out, "results", '[');
    fetch(self);
}

static void mark_found(void *context, const ka_mark *mark, const ka_error *error)
{
    if (error)
        refuse(context, error);
    else
        compare_at(context, NULL, mark->time_ns, mark->text);
}

/* Of the steps that the request could mean, the latest that has begun; or else the first that is to come. */
static const ka_step_entry *find_step(const ka_timeline *timeline, size_t reached, const ka_request *request)
{
    const ka_step_entry *found = NULL;
    for (const ka_step_entry *entry = timeline->entries; entry < timeline->entries + timeline->count;
         entry++) {
        bool meant =
            entry->label && (request->mark      ? strcmp(entry->label, request->mark) == 0
                             : request->time_ns ? llabs(entry->mark_ns - request->time_ns) <= SAME_TIME_NS
                                                : entry->counted);
        if (meant && (!found || ka_timeline_index(timeline, entry) <= reached))
            found = entry;
    }
    return found;
}

static void find_mark(comparing *self)
{
    ka_call *call = self->call;
    const ka_step_entry *entry =
        find_step(&ka_engine_array(call->services->engine)->timeline, self->sides.reached, &call->request);
    ka_error error;
    if (entry)
        compare_at(self, entry, entry->mark_ns, entry->label);
    else if (call->request.time_ns)
        compare_at(self, NULL, call->request.time_ns, NULL);
    /* A mark that began no step: an automatic one, or one from before steps were stored. */
    else if (!ka_call_needs_store(call, &error) ||
             !ka_store_find_mark(call->services->store, call->request.mark, mark_found, self, &error))
        refuse(self, &error);
}

static bool handle(ka_call *call, ka_error *error)
{
    ka_numbers numbers;
    if (!ka_call_channels(call, &numbers, error))
        return false;
    comparing *self = ka_allocate(1, sizeof *self);
    ka_engine *engine = call->services->engine;
    *self = (comparing){.call = call, .sides.engine = engine, .numbers = numbers};
    self->sides.reached = ka_timeline_reached(&ka_engine_array(engine)->timeline, ka_engine_clock_ns(engine));
    ka_engine_hold(engine); /* so that no step closes while the store is read */
    find_mark(self);
    return true;
}

const ka_command_type ka_compare_command = {
    .form = {"compare", "channels mark time span_s by_label", KA_TAKES_FIT_OPTIONS},
    .check = check,
    .only_reads = ka_always,
    .handle = handle,
    .reads_array = true,
};
