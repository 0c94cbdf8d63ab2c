/* `calibrate`: show, set or relearn calibrations. As with `configure`, a change is on the disk before it
 * takes effect. */
#include "commands/call.h"
#include "proto/wire/calibration.h"

#include <stdlib.h>

static bool check(const ka_request *request, ka_error *error)
{
    int actions = request->relearn + (request->point_count > 0) + (request->calibrations != NULL);
    return actions <= 1 || ka_fail(error, "give only one of relearn, points and calibrations");
}

static bool only_reads(const ka_request *request)
{
    return !request->relearn && !request->point_count && !request->calibrations;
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

static void show_calibrations(void *context)
{
    calibrating *self = context;
    ka_buffer reply = {0};
    ka_reply_open(&reply, &self->call->request, true);
    ka_json_open(&reply, "calibrations", '[');
    for (size_t i = 0; i < self->numbers.count; i++) {
        const ka_channel *channel =
            ka_array_find(ka_engine_array(self->call->services->engine), self->numbers.numbers[i]);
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

static void apply(void *context)
{
    const calibrating *self = context;
    ka_engine_calibrate(self->call->services->engine, self->given, self->numbers.count,
                        self->call->request.relearn);
}

static void calibrations_stored(void *context, const ka_error *error)
{
    calibrating *self = context;
    if (error) {
        ka_call_refuse(self->call, error);
        free_calibrating(self);
        return;
    }
    ka_engine_change(self->call->services->engine, apply, show_calibrations, self);
}

static ka_given_calibration *add_given(calibrating *self, uint32_t number)
{
    const ka_channel *channel = ka_array_find(ka_engine_array(self->call->services->engine), number);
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
        if (!ka_calibration_from_json(&calibration, item, error))
            return ka_fail_within(error, "calibrations: channel %u", number);
        if (height == KA_HEIGHT_COUNT)
            return ka_fail(error, "calibrations: channel %u: unknown height \"%.40s\"", number, name);
        if (calibration.state == KA_CALIBRATION_NONE ||
            !ka_array_in_share(ka_engine_array(self->call->services->engine), number) ||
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
    const ka_array *array = ka_engine_array(self->call->services->engine);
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
    const ka_array *array = ka_engine_array(self->call->services->engine);
    size_t more = 0;
    for (size_t i = 0; i < self->numbers.count; i++) {
        if (self->given[i].height == KA_HEIGHT_ENERGY)
            return ka_fail(error, "channel %u's events are energies, which need no calibration",
                           self->given[i].number);
        more += !ka_array_find(array, self->given[i].number);
    }
    return !more || ka_array_has_room(array, more, more) ||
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

static bool handle(ka_call *call, ka_error *error)
{
    calibrating *self = ka_allocate(1, sizeof *self);
    self->call = call;
    bool changes = !only_reads(&call->request);
    bool ok = changes ? read_given(self, error)
                      : ka_call_channels(call, &self->numbers, error) &&
                            ka_call_reserve(call, 2 * self->numbers.count, error);
    if (!ok) {
        free_calibrating(self);
        return false;
    }
    if (changes)
        ka_checkpoint_calibrations(call->services->checkpoint, self->given, self->numbers.count,
                                   calibrations_stored, self);
    else
        show_calibrations(self);
    return true;
}

const ka_command_type ka_calibrate_command = {
    .form = {"calibrate", "channels relearn points calibrations", KA_TAKES_NO_OPTIONS},
    .check = check,
    .only_reads = only_reads,
    .handle = handle,
    .reads_array = true,
};
