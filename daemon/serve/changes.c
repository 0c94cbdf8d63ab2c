/* Commands that change the daemon. A setting or calibration takes effect, and is answered, only once it is on
 * the disk: so one that was answered `ok` is never lost, and one that is refused has changed nothing. */
#include "analysis/pass.h"
#include "analysis/sweep.h"
#include "checkpoint/checkpoint.h"
#include "proto/wire/calibration.h"
#include "serve/handlers.h"
#include "tuning.h"

#include <stdlib.h>

static bool is_named(const void *numbers, const ka_channel *channel)
{
    return !numbers || ka_numbers_has(numbers, channel->number);
}

bool ka_handle_reset(ka_call *call, ka_error *error)
{
    ka_array *array = &call->daemon->array;
    ka_numbers numbers;
    if (!ka_call_channels(call, &numbers, error))
        return false;
    bool all = !call->request.channels.given; /* disabled ones too */
    size_t count = all ? array->count : numbers.count;
    for (size_t i = 0; i < count; i++)
        ka_channel_reset(all ? array->channels[i] : ka_array_find(array, numbers.numbers[i]),
                         &array->binning);
    if (call->request.forget)
        ka_array_remove(array, is_named, all ? NULL : &numbers);
    ka_numbers_free(&numbers);
    ka_sweeper_hurry(call->daemon->sweeper);
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    ka_json_integer(&reply, "channels", (int64_t)count);
    ka_call_reply(call, &reply);
    return true;
}

static void reply_settings(ka_call *call)
{
    ka_buffer reply = {0};
    ka_reply_open(&reply, &call->request, true);
    ka_daemon_write_settings(call->daemon, &reply);
    ka_call_reply(call, &reply);
}

typedef struct {
    ka_call *call;
    ka_tuning *tuning;
} configuring;

static void settings_stored(void *context, const ka_error *error)
{
    configuring *self = context;
    if (error) {
        ka_tuning_destroy(self->tuning);
        ka_call_refuse(self->call, error);
    } else {
        ka_tuning_apply(self->call->daemon, self->tuning);
        reply_settings(self->call);
    }
    free(self);
}

bool ka_handle_configure(ka_call *call, ka_error *error)
{
    if (!call->request.changes) {
        reply_settings(call);
        return true;
    }
    ka_tuning *tuning = ka_tuning_by_command(call->daemon, &call->request, error);
    if (!tuning)
        return false;
    configuring *self = ka_allocate(1, sizeof *self);
    *self = (configuring){call, tuning};
    ka_checkpoint_settings(call->daemon->checkpoint, tuning, settings_stored, self);
    return true;
}

typedef struct {
    ka_call *call;
    ka_numbers numbers;
    ka_given_calibration *given; /* one for each number, or NULL to show them only */
} calibrating;

static void free_calibrating(calibrating *self)
{
    ka_numbers_free(&self->numbers);
    free(self->given);
    free(self);
}

static void show_calibrations(void *context, ka_buffer *settled)
{
    (void)settled;
    calibrating *self = context;
    ka_buffer reply = {0};
    ka_reply_open(&reply, &self->call->request, true);
    ka_json_open(&reply, "calibrations", '[');
    for (size_t i = 0; i < self->numbers.count; i++) {
        const ka_channel *channel = ka_array_find(&self->call->daemon->array, self->numbers.numbers[i]);
        if (!channel)
            continue;
        ka_calibration calibration = channel->pulses ? channel->pulses->calibration : (ka_calibration){0};
        if (calibration.state == KA_CALIBRATION_NONE && !calibration.reason[0])
            snprintf(calibration.reason, sizeof calibration.reason, "%s",
                     channel->pulses ? KA_AWAITING_PULSES : "its events are energies, which need none");
        ka_json_open(&reply, NULL, '{');
        ka_json_integer(&reply, "channel", channel->number);
        ka_json_string(&reply, "height", channel->height ? ka_height_name((ka_height)channel->height) : NULL);
        ka_calibration_write(&reply, &calibration);
        ka_json_close(&reply, '}');
    }
    ka_json_close(&reply, ']');
    ka_call_reply(self->call, &reply);
    free_calibrating(self);
}

/* A pass with nothing to write only brings the calibrations up to date. */
static void settle_and_show(calibrating *self)
{
    ka_pass_start(self->call->daemon,
                  &(ka_pass_plan){.numbers = ka_numbers_copy(self->numbers.numbers, self->numbers.count),
                                  .done = show_calibrations,
                                  .context = self});
}

static void calibrations_stored(void *context, const ka_error *error)
{
    calibrating *self = context;
    ka_daemon *daemon = self->call->daemon;
    if (error) {
        ka_call_refuse(self->call, error);
        free_calibrating(self);
        return;
    }
    for (size_t i = 0; i < self->numbers.count; i++) {
        ka_given_calibration *given = &self->given[i];
        ka_channel *channel = ka_array_claim(&daemon->array, given->number, given->height);
        if (!channel)
            continue;
        /* Steps belong to the run in which they happened. */
        given->calibration.steps = channel->pulses->calibration.steps;
        ka_array_relearn(&daemon->array, channel, self->call->request.relearn ? NULL : &given->calibration);
    }
    if (self->numbers.count)
        ka_daemon_mark(daemon, ka_daemon_clock_ns(daemon), KA_MARK_CALIBRATION,
                       self->numbers.count == 1 ? (int64_t)self->numbers.numbers[0] : -1,
                       self->call->request.relearn ? "calibration relearned" : "calibration set");
    ka_sweeper_hurry(daemon->sweeper);
    settle_and_show(self);
}

static ka_given_calibration *add_given(calibrating *self, uint32_t number)
{
    const ka_channel *channel = ka_array_find(&self->call->daemon->array, number);
    ka_given_calibration *given = &self->given[self->numbers.count];
    self->numbers.numbers[self->numbers.count++] = number;
    *given = (ka_given_calibration){.number = number,
                                    .height = channel ? (ka_height)channel->height : KA_HEIGHT_AUTO};
    return given;
}

static bool read_listed(calibrating *self, const ka_numbers *wanted, ka_error *error)
{
    const ka_request *request = &self->call->request;
    for (const cJSON *item = request->calibrations->child; item; item = item->next) {
        uint32_t number;
        ka_calibration calibration;
        if (!ka_json_to_u32(ka_json_get(item, "channel"), &number))
            return ka_fail(error, "calibrations: each needs its channel");
        const char *name = ka_json_get_string(item, "height");
        ka_height height = name ? ka_height_find(name) : KA_HEIGHT_AUTO;
        if (!ka_calibration_from_json(&calibration, item, error) ||
            (height == KA_HEIGHT_COUNT && !ka_fail(error, "unknown height \"%.40s\"", name)))
            return ka_fail_within(error, "calibrations: channel %u", number);
        if (calibration.state == KA_CALIBRATION_NONE ||
            !ka_array_in_share(&self->call->daemon->array, number) ||
            (request->channels.given && !ka_numbers_has(wanted, number)))
            continue;
        ka_given_calibration *given = add_given(self, number);
        if (given->height && height && given->height != height)
            return ka_fail(error, "calibrations: channel %u's is for %s, but its events are %s", number, name,
                           ka_height_name(given->height));
        given->height = given->height ? given->height : height;
        given->calibration = calibration;
        given->calibration.since_ns = 0;
    }
    return true;
}

static bool read_wanted(calibrating *self, const ka_numbers *wanted, ka_error *error)
{
    const ka_request *request = &self->call->request;
    const ka_array *array = &self->call->daemon->array;
    for (size_t i = 0; i < wanted->count; i++) {
        const ka_channel *channel = ka_array_find(array, wanted->numbers[i]);
        if (!request->channels.given && !channel->pulses)
            continue;
        if (!ka_array_in_share(array, wanted->numbers[i]))
            return ka_fail_as(error, "unknown_channel", "channel %u is outside --channels",
                              wanted->numbers[i]);
        ka_given_calibration *given = add_given(self, wanted->numbers[i]);
        if (request->relearn)
            continue;
        /* The points are heights as the channel has them now, so its cuts and corrections stay. */
        if (channel && channel->pulses)
            given->calibration = channel->pulses->calibration;
        const char *problem =
            ka_calibration_from_points(&given->calibration, request->points, request->point_count);
        if (problem)
            return ka_fail(error, "points: %s", problem);
    }
    return self->numbers.count || request->relearn ||
           ka_fail_as(error, "unknown_channel", "no channel has pulse heights yet; name the channels");
}

static bool check_given(const calibrating *self, ka_error *error)
{
    const ka_array *array = &self->call->daemon->array;
    size_t more = 0;
    for (size_t i = 0; i < self->numbers.count; i++) {
        if (self->given[i].height == KA_HEIGHT_ENERGY)
            return ka_fail(error, "channel %u's events are energies, which need no calibration",
                           self->given[i].number);
        more += !ka_array_find(array, self->given[i].number);
    }
    return !more || ka_array_has_room(array, &array->binning, more, more) ||
           ka_fail_as(error, "too_large", "%zu more channels would pass --max-channels or --memory-limit",
                      more);
}

/* A calibration may be given before the channel's first event. */
static bool read_given(calibrating *self, ka_error *error)
{
    ka_call *call = self->call;
    const ka_request *request = &call->request;
    ka_numbers wanted;
    if (request->channels.given && !request->relearn) {
        wanted = ka_numbers_copy(request->channels.numbers, request->channels.count);
        ka_numbers_tidy(&wanted);
    } else if (!ka_call_channels(call, &wanted, error)) {
        return false;
    }
    size_t most = request->calibrations ? (size_t)cJSON_GetArraySize(request->calibrations) : wanted.count;
    bool ok = ka_call_reserve(call, 4 * most, error);
    if (ok) {
        self->numbers.numbers = ka_allocate(most, sizeof(uint32_t));
        self->given = ka_allocate(most, sizeof *self->given);
        ok = (request->calibrations ? read_listed : read_wanted)(self, &wanted, error) &&
             check_given(self, error);
    }
    ka_numbers_free(&wanted);
    return ok;
}

bool ka_handle_calibrate(ka_call *call, ka_error *error)
{
    calibrating *self = ka_allocate(1, sizeof *self);
    self->call = call;
    bool changes = call->request.changes;
    if (changes ? !read_given(self, error)
                : !ka_call_channels(call, &self->numbers, error) ||
                      !ka_call_reserve(call, 2 * self->numbers.count, error)) {
        free_calibrating(self);
        return false;
    }
    if (changes)
        ka_checkpoint_calibrations(call->daemon->checkpoint, self->given, self->numbers.count,
                                   calibrations_stored, self);
    else
        settle_and_show(self);
    return true;
}
