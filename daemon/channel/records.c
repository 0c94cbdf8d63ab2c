#include "channel/records.h"

#include "channel/filtered_channel.h"
#include "channel/open_step.h"
#include "channel/varint.h"
#include "proto/base/bytes.h"
#include "proto/wire/calibration.h"

#include <stdlib.h>

enum {
    TREND_AT = 32,
    LINES_AT = TREND_AT + 8 * KA_TREND_NUMBERS,
    LINE_SIZE = 56,
    CLOCK_SIZE = 24,
    SLOTS = 64
};

static bool is_time(int64_t time_ns)
{
    return time_ns >= 0 && time_ns <= KA_LATEST_TIME_NS;
}

uint32_t ka_source_id(const char *name)
{
    uint32_t hash = 2166136261U;
    for (; *name; name++)
        hash = (hash ^ (unsigned char)*name) * 16777619U;
    return hash ? hash : 1;
}

void ka_record_clock(const ka_record_sink *sink, uint32_t source_id, const ka_feed *feed)
{
    const int64_t times[] = {feed->clock.now_ns, feed->clock.wall_ns, feed->resumed_ns};
    sink->put(sink->context, "clock", source_id, times, CLOCK_SIZE);
}

bool ka_restore_clock(ka_feed *feed, const void *bytes, size_t size)
{
    if (size != CLOCK_SIZE || !is_time(ka_get_i64(bytes, 0)) || !is_time(ka_get_i64(bytes, 8)) ||
        !is_time(ka_get_i64(bytes, 16)))
        return false;
    feed->clock.now_ns = ka_get_i64(bytes, 0);
    feed->clock.wall_ns = ka_get_i64(bytes, 8);
    feed->resumed_ns = ka_get_i64(bytes, 16);
    return true;
}

static void record_calibration(const ka_record_sink *sink, const char *kind, int64_t key,
                               const ka_calibration *calibration)
{
    ka_buffer json = {0};
    ka_json_open(&json, NULL, '{');
    ka_calibration_write(&json, calibration);
    ka_json_close(&json, '}');
    sink->put(sink->context, kind, key, json.data, json.size);
    ka_buffer_free(&json);
}

void ka_record_shelf(const ka_record_sink *sink, const ka_shelf *shelf)
{
    for (size_t i = 0; i < shelf->count; i++) {
        const ka_given_calibration *item = &shelf->items[i];
        record_calibration(sink, "shelved", (int64_t)item->height << 32 | item->number, &item->calibration);
    }
}

void ka_restore_shelved(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    ka_restoring *self = context;
    if (key < 0 || key >> 32 >= KA_HEIGHT_COUNT)
        return;
    ka_given_calibration given = {.number = (uint32_t)key, .height = (ka_height)(key >> 32)};
    ka_error error;
    cJSON *json = ka_json_parse(bytes, size, &error);
    if (json && ka_calibration_from_json(&given.calibration, json, &error) &&
        given.calibration.state == KA_CALIBRATION_USER)
        ka_shelf_put(&self->array->shelf, &given);
    cJSON_Delete(json);
}

void ka_record_given(const ka_record_sink *sink, const ka_given_calibration *given)
{
    const unsigned char header[LINES_AT] = {(unsigned char)given->height};
    sink->put(sink->context, "channel", given->number, header, sizeof header);
    record_calibration(sink, "calibration", given->number, &given->calibration);
}

static void record_slices(const ka_record_sink *sink, const ka_channel *channel, size_t line, size_t bins,
                          uint64_t slots)
{
    const ka_ring *ring = channel->rings[line];
    double *counts = ka_resize(NULL, bins, sizeof *counts);
    unsigned char *bytes = ka_resize(NULL, 2 * bins + 3, KA_VARINT_SIZE);
    for (int64_t slice = ka_ring_head(ring); slots; slice--) {
        uint64_t slot = (uint64_t)slice % KA_SLICES;
        if (!(slots >> slot & 1))
            continue;
        slots ^= UINT64_C(1) << slot;
        ka_tally tally = ka_ring_slices(ring, slice, slice, counts);
        unsigned char *at =
            ka_put_varint(ka_put_varint(ka_put_varint(bytes, (uint64_t)slice), tally.events), tally.cut);
        at = ka_put_sparse(at, counts, bins);
        sink->put(sink->context, "slice", (int64_t)((line * SLOTS + slot) << 32 | channel->number), bytes,
                  (size_t)(at - bytes));
    }
    free(counts);
    free(bytes);
}

static void record_step(const ka_record_sink *sink, const ka_channel *channel, const ka_binning *binning)
{
    ka_buffer bytes = {0};
    ka_step_histogram step = ka_channel_step_to_resume(channel, binning);
    ka_put_u32(ka_buffer_extend(&bytes, sizeof(uint32_t)), 0, channel->step);
    ka_step_histogram_encode(&step, &bytes);
    sink->put(sink->context, "step", channel->number, bytes.data, bytes.size);
    ka_step_histogram_free(&step);
    ka_buffer_free(&bytes);
}

void ka_record_channel(const ka_record_sink *sink, ka_channel *channel, const ka_binning *binning,
                       uint32_t source_id, bool whole)
{
    unsigned char header[LINES_AT + KA_MAX_LINES * LINE_SIZE] = {
        channel->height, channel->by_index, (unsigned char)binning->line_count, channel->has_trend_numbers};
    ka_put_u32(header, 4, source_id);
    ka_put_i64(header, 8, channel->last_ns);
    ka_put_i64(header, 16, binning->slice_ns);
    ka_put_i64(header, 24, channel->trend_slice);
    memcpy(header + TREND_AT, channel->trend_numbers, sizeof channel->trend_numbers);
    for (size_t line = 0; line < binning->line_count; line++) {
        ka_ring *ring = channel->rings[line];
        const ka_histogram *bins = &binning->bins[line];
        uint64_t filled = ka_ring_filled(ring), changed = ka_ring_take_changed(ring);
        unsigned char *at = header + LINES_AT + line * LINE_SIZE;
        ka_put_f64(at, 0, bins->low_ev);
        ka_put_f64(at, 8, bins->bin_width_ev);
        ka_put_u64(at, 16, bins->bins);
        ka_put_i64(at, 24, ka_ring_start_ns(ring));
        ka_put_i64(at, 32, ka_ring_end_ns(ring));
        ka_put_i64(at, 40, ka_ring_head(ring));
        ka_put_u64(at, 48, filled);
        record_slices(sink, channel, line, bins->bins, whole ? filled : filled & changed);
    }
    sink->put(sink->context, "channel", channel->number, header, LINES_AT + binning->line_count * LINE_SIZE);
    if (channel->pulses && (whole || channel->pulses->unsaved)) {
        record_calibration(sink, "calibration", channel->number, &channel->pulses->calibration);
        channel->pulses->unsaved = false;
    }
    ka_filtering *filtering = channel->filtering;
    if (filtering && filtering->filter && (whole || filtering->unsaved)) {
        sink->put(sink->context, "filter", channel->number, filtering->filter,
                  ka_filter_bytes(&filtering->filter->form));
        filtering->unsaved = false;
    }
    record_step(sink, channel, binning);
    channel->unsaved = false;
}

typedef struct {
    int64_t number;
    uint64_t slots[KA_MAX_LINES];
} listing;

/* Returns the slots to take, which are none if the line was counted in other bins. */
static uint64_t restore_ring(ka_ring *ring, const ka_binning *binning, size_t line, const unsigned char *at)
{
    const ka_histogram bins = {ka_get_f64(at, 0), ka_get_f64(at, 8), ka_get_u64(at, 16), NULL};
    int64_t start_ns = ka_get_i64(at, 24), end_ns = ka_get_i64(at, 32), head = ka_get_i64(at, 40);
    if (!ka_bins_same(&bins, &binning->bins[line]) || !is_time(start_ns) || !is_time(end_ns) || !end_ns ||
        head < 0 || head > KA_LATEST_TIME_NS / binning->slice_ns)
        return 0;
    ka_ring_advance(ring, head * binning->slice_ns);
    ka_ring_cover(ring, start_ns, end_ns);
    return ka_get_u64(at, 48) | UINT64_C(1) << KA_SLICES;
}

void ka_restore_channel(void *context, const char *kind, int64_t key, const void *record, size_t size)
{
    (void)kind;
    ka_restoring *self = context;
    const ka_binning *binning = &self->array->binning;
    const unsigned char *bytes = record;
    bool sound = key >= 0 && key <= UINT32_MAX && size >= LINES_AT && bytes[0] < KA_HEIGHT_COUNT &&
                 size == LINES_AT + (size_t)bytes[2] * LINE_SIZE && is_time(ka_get_i64(bytes, 8));
    ka_channel *channel = sound && ka_array_in_share(self->array, (uint32_t)key)
                              ? ka_array_claim(self->array, (uint32_t)key, (ka_height)bytes[0])
                              : NULL;
    if (!channel) {
        self->unused++;
        return;
    }
    channel->restored = true;
    channel->by_index = bytes[1];
    channel->feed = self->find_feed(self->context, ka_get_u32(bytes, 4));
    listing listed = {.number = key};
    bool same_slices = ka_get_i64(bytes, 16) == binning->slice_ns;
    for (size_t line = 0; same_slices && line < bytes[2] && line < binning->line_count; line++) {
        listed.slots[line] =
            restore_ring(channel->rings[line], binning, line, bytes + LINES_AT + line * LINE_SIZE);
        if (!listed.slots[0])
            break;
    }
    if (!listed.slots[0]) {
        self->other_bins += ka_get_i64(bytes, 8) != 0;
        return;
    }
    ka_buffer_add(&self->listed, &listed, sizeof listed);
    channel->last_ns = ka_get_i64(bytes, 8);
    channel->trend_slice = ka_get_i64(bytes, 24);
    channel->has_trend_numbers = bytes[3];
    memcpy(channel->trend_numbers, bytes + TREND_AT, sizeof channel->trend_numbers);
    /* Single events are not stored. */
    if (channel->pulses)
        channel->pulses->log.lost_ns = channel->last_ns;
    else
        ka_energy_log_lose(&channel->log, (uint32_t)(channel->last_ns / KA_NS_PER_MS));
}

void ka_restore_calibration(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    ka_restoring *self = context;
    if (key < 0 || key > UINT32_MAX)
        return;
    ka_channel *channel = ka_array_find(self->array, (uint32_t)key);
    if (!channel)
        ka_restore_shelved(context, kind, key, bytes, size);
    if (!channel || !channel->pulses)
        return;
    channel->pulses->given_by_index = channel->by_index;
    ka_error error;
    cJSON *json = ka_json_parse(bytes, size, &error);
    self->unused += !json || !ka_calibration_from_json(&channel->pulses->calibration, json, &error);
    channel->pulses->unsaved = false;
    cJSON_Delete(json);
}

void ka_restore_filter(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    ka_restoring *self = context;
    ka_channel *channel = key >= 0 && key <= UINT32_MAX ? ka_array_find(self->array, (uint32_t)key) : NULL;
    if (channel && channel->height == KA_HEIGHT_OWN_FILTER)
        self->unused += !ka_channel_restore_filter(channel, bytes, size);
}

static int by_number(const void *key, const void *item)
{
    int64_t number = *(const int64_t *)key, other = ((const listing *)item)->number;
    return (number > other) - (number < other);
}

void ka_restore_slice(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    ka_restoring *self = context;
    const ka_binning *binning = &self->array->binning;
    int64_t number = key & UINT32_MAX;
    uint64_t line = (uint64_t)key >> 38, slot = (uint64_t)key >> 32 & (SLOTS - 1);
    const listing *listed = self->listed.size
                                ? bsearch(&number, self->listed.data, self->listed.size / sizeof *listed,
                                          sizeof *listed, by_number)
                                : NULL;
    if (!listed || line >= binning->line_count || !(listed->slots[line] >> slot & 1))
        return;
    ka_ring *ring = ka_array_find(self->array, (uint32_t)number)->rings[line];
    size_t bins = binning->bins[line].bins;
    const unsigned char *at = bytes, *end = at + size;
    double *counts = ka_allocate(bins, sizeof *counts);
    uint64_t slice;
    ka_tally tally;
    bool sound = ka_get_varint(&at, end, &slice) && ka_get_varint(&at, end, &tally.events) &&
                 ka_get_varint(&at, end, &tally.cut) && slice % KA_SLICES == slot &&
                 slice <= (uint64_t)ka_ring_head(ring);
    sound = sound && ka_get_sparse(at, end, counts, bins);
    self->unused += !sound || !ka_ring_add_slice(ring, (int64_t)slice * binning->slice_ns, counts, tally);
    free(counts);
}

void ka_restore_step(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    ka_array *array = ((ka_restoring *)context)->array;
    ka_channel *channel = key >= 0 && key <= UINT32_MAX ? ka_array_find(array, (uint32_t)key) : NULL;
    const ka_step_entry *entry =
        size > sizeof(uint32_t) ? ka_timeline_find(&array->timeline, ka_get_u32(bytes, 0)) : NULL;
    if (!channel || !entry || ka_timeline_index(&array->timeline, entry) < array->timeline.unclosed)
        return;
    ka_step_histogram step = ka_step_histogram_new(&array->binning, key);
    if (ka_step_histogram_decode(&step, (const char *)bytes + sizeof(uint32_t), size - sizeof(uint32_t)))
        ka_array_resume_step(array, channel, entry, &step);
    ka_step_histogram_free(&step);
}

void ka_restoring_finish(ka_restoring *restoring)
{
    ka_buffer_free(&restoring->listed);
    const ka_timeline *timeline = &restoring->array->timeline;
    for (size_t i = 0; i < restoring->array->count; i++) {
        if (!restoring->array->channels[i]->step)
            ka_array_resume_step(restoring->array, restoring->array->channels[i],
                                 &timeline->entries[timeline->unclosed], NULL);
        for (size_t line = 0; line < restoring->array->binning.line_count; line++)
            ka_ring_take_changed(restoring->array->channels[i]->rings[line]);
    }
}
