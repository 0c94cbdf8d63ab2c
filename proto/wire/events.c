#include "proto/wire/events.h"

#include "proto/base/bytes.h"
#include "proto/base/json.h"

#include <float.h>
#include <math.h>

static const size_t record_sizes[] = {[KA_ENERGIES] = 16, [KA_PULSE_HEIGHTS] = 24};
enum { PHASED_SIZE = 28 };

static uint16_t size_of(const ka_event *event)
{
    return event->kind == KA_PULSE_HEIGHTS && !isnan(event->phase) ? PHASED_SIZE
                                                                   : (uint16_t)record_sizes[event->kind];
}

void ka_events_begin(ka_buffer *out, const ka_event *first, uint64_t sequence)
{
    char header[KA_EVENTS_HEADER_SIZE] = {'K', 'A', 'E', 'V', 1, (char)first->kind};
    ka_put_u16(header, 6, size_of(first));
    ka_put_u64(header, 8, sequence);
    out->size = 0;
    ka_buffer_add(out, header, sizeof header);
}

bool ka_events_can_add(const ka_buffer *out, const ka_event *event)
{
    return out->data[5] == (char)event->kind && ka_get_u16(out->data, 6) >= size_of(event);
}

void ka_events_add(ka_buffer *out, const ka_event *event)
{
    char record[PHASED_SIZE];
    ka_put_i64(record, 0, event->time_ns);
    ka_put_u32(record, 8, event->channel);
    ka_put_f32(record, 12, event->value);
    ka_put_f32(record, 16, event->baseline);
    ka_put_f32(record, 20, event->residual);
    ka_put_f32(record, 24, event->phase);
    ka_buffer_add(out, record, ka_get_u16(out->data, 6));
}

static bool open_binary(ka_events_reader *reader, const char *bytes, size_t size, ka_error *error)
{
    unsigned version = (unsigned char)bytes[4], kind = (unsigned char)bytes[5];
    if (version != 1)
        return ka_fail(error, "event format version %u; only 1 is known", version);
    if (kind > KA_PULSE_HEIGHTS)
        return ka_fail(error, "event kind %u; only 0 and 1 are known", kind);
    reader->kind = (ka_event_kind)kind;
    reader->record_size = ka_get_u16(bytes, 6);
    if (reader->record_size < record_sizes[kind])
        return ka_fail(error, "records of %zu bytes; kind %u needs %zu", reader->record_size, kind,
                       record_sizes[kind]);
    reader->cut_bytes = (size - KA_EVENTS_HEADER_SIZE) % reader->record_size;
    reader->record = bytes + KA_EVENTS_HEADER_SIZE;
    reader->end = bytes + size - reader->cut_bytes;
    return true;
}

static bool open_json(ka_events_reader *reader, const char *bytes, size_t size, ka_error *error)
{
    cJSON *json = ka_json_parse(bytes, size, error);
    if (!json)
        return ka_fail_within(error, "neither KAEV nor JSON events");
    if (!cJSON_IsObject(json) && !cJSON_IsArray(json)) {
        cJSON_Delete(json);
        return ka_fail(error, "JSON events must be an object or an array of objects");
    }
    reader->json = json;
    reader->item = cJSON_IsArray(json) ? json->child : json;
    return true;
}

bool ka_events_open(ka_events_reader *reader, const void *bytes, size_t size, ka_error *error)
{
    *reader = (ka_events_reader){0};
    bool binary = size >= 4 && memcmp(bytes, "KAEV", 4) == 0;
    if (binary && size < KA_EVENTS_HEADER_SIZE)
        return ka_fail(error, "a message of %zu bytes is cut off in its header", size);
    if (binary) {
        reader->has_sequence = true;
        reader->sequence = ka_get_u64(bytes, 8);
    }
    if (size > KA_MAX_EVENTS_SIZE)
        return ka_fail(error, "a message of %zu bytes; the limit is %d", size, KA_MAX_EVENTS_SIZE);
    return binary ? open_binary(reader, bytes, size, error) : open_json(reader, bytes, size, error);
}

static float json_float(const cJSON *item, const char *key)
{
    double value = ka_json_get_number(item, key);
    return fabs(value) <= FLT_MAX ? (float)value : NAN;
}

static ka_event json_event(const cJSON *item)
{
    bool energy = ka_json_get(item, "energy");
    ka_event event = {.kind = energy ? KA_ENERGIES : KA_PULSE_HEIGHTS,
                      .value = json_float(item, energy ? "energy" : "pulse_height"),
                      .baseline = json_float(item, "baseline"),
                      .residual = json_float(item, "residual"),
                      .phase = json_float(item, "phase")};
    const cJSON *time = ka_json_get(item, "time");
    if (!ka_json_to_u32(ka_json_get(item, "channel"), &event.channel) ||
        (time && !ka_json_to_time(time, &event.time_ns)))
        event.value = NAN;
    return event;
}

size_t ka_events_read(ka_events_reader *reader, ka_event *events, size_t max)
{
    size_t count = 0;
    for (; count < max && reader->item; reader->item = reader->item->next)
        events[count++] = json_event(reader->item);
    bool heights = reader->kind == KA_PULSE_HEIGHTS, phased = heights && reader->record_size >= PHASED_SIZE;
    const char *record = reader->record;
    for (; count < max && record != reader->end; record += reader->record_size)
        events[count++] = (ka_event){.time_ns = ka_get_i64(record, 0),
                                     .channel = ka_get_u32(record, 8),
                                     .kind = reader->kind,
                                     .value = ka_get_f32(record, 12),
                                     .baseline = heights ? ka_get_f32(record, 16) : NAN,
                                     .residual = heights ? ka_get_f32(record, 20) : NAN,
                                     .phase = phased ? ka_get_f32(record, 24) : NAN};
    reader->record = record;
    return count;
}

void ka_events_close(ka_events_reader *reader)
{
    cJSON_Delete(reader->json);
    *reader = (ka_events_reader){0};
}
