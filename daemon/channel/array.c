#include "channel/array.h"

#include <stdlib.h>
#include <string.h>

static int by_value(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

void ka_numbers_tidy(ka_numbers *set)
{
    if (!set->count)
        return;
    qsort(set->numbers, set->count, sizeof *set->numbers, by_value);
    size_t kept = 1;
    for (size_t i = 1; i < set->count; i++) {
        if (set->numbers[i] != set->numbers[kept - 1])
            set->numbers[kept++] = set->numbers[i];
    }
    set->count = kept;
}

bool ka_numbers_has(const ka_numbers *set, uint32_t number)
{
    return set->count && bsearch(&number, set->numbers, set->count, sizeof number, by_value);
}

ka_numbers ka_numbers_copy(const uint32_t *numbers, size_t count)
{
    ka_numbers set = {ka_allocate(count, sizeof *numbers), count};
    if (count)
        memcpy(set.numbers, numbers, count * sizeof *numbers);
    return set;
}

void ka_numbers_free(ka_numbers *set)
{
    free(set->numbers);
    *set = (ka_numbers){0};
}

static void enter(ka_array *array, ka_channel *channel)
{
    size_t at = ka_number_hash(channel->number, array->slot_bits), mask = ((size_t)1 << array->slot_bits) - 1;
    while (array->slots[at].channel)
        at = (at + 1) & mask;
    array->slots[at] = (ka_array_slot){channel->number, channel};
}

static void rehash(ka_array *array, unsigned slot_bits)
{
    free(array->slots);
    array->slot_bits = slot_bits;
    array->slots = ka_allocate((size_t)1 << slot_bits, sizeof *array->slots);
    array->channels = ka_resize(array->channels, (size_t)1 << (slot_bits - 1), sizeof(ka_channel *));
    for (size_t i = 0; i < array->count; i++)
        enter(array, array->channels[i]);
}

void ka_array_init(ka_array *array, const ka_binning *binning, const ka_array_limits *limits)
{
    *array = (ka_array){.binning = *binning, .limits = *limits};
    rehash(array, 6);
    ka_timeline_init(&array->timeline);
}

void ka_array_free(ka_array *array)
{
    for (size_t i = 0; i < array->count; i++)
        ka_channel_destroy(array->channels[i]);
    free(array->channels);
    free(array->slots);
    ka_timeline_free(&array->timeline);
    free(array->pending.events);
    free(array->pending.sorted);
    free(array->pending.ends);
    ka_numbers_free(&array->disabled);
    ka_shelf_clear(&array->shelf);
}

bool ka_array_in_share(const ka_array *array, uint32_t number)
{
    return !array->limits.in_share || array->limits.in_share(array->limits.share, number);
}

uint64_t ka_array_bytes(const ka_array *array, const ka_binning *binning, size_t more, size_t more_pulses)
{
    size_t count = array->count + more, pulses = array->pulse_count + more_pulses;
    return (count - pulses) * ka_channel_bytes(binning, false) + pulses * ka_channel_bytes(binning, true);
}

bool ka_array_has_room(const ka_array *array, size_t more, size_t more_pulses)
{
    return array->count + more <= array->limits.max_channels &&
           ka_array_bytes(array, &array->binning, more, more_pulses) <= array->limits.max_bytes;
}

static void add(ka_array *array, ka_channel *channel)
{
    if (array->count == (size_t)1 << (array->slot_bits - 1))
        rehash(array, array->slot_bits + 1);
    enter(array, channel);
    array->channels[array->count++] = channel;
    array->pulse_count += channel->pulses != NULL;
    array->sorted = false;
    array->membership++;
    channel->disabled = ka_numbers_has(&array->disabled, channel->number);
}

static void take_from_shelf(ka_array *array, ka_channel *channel)
{
    ka_calibration calibration;
    if (!ka_channel_has_users_calibration(channel) && ka_shelf_take(&array->shelf, channel, &calibration))
        ka_array_relearn(array, channel, &calibration);
}

void ka_array_give(ka_array *array, ka_channel *channel, const ka_calibration *calibration)
{
    if (!calibration)
        ka_shelf_forget(&array->shelf, channel->number);
    ka_array_relearn(array, channel, calibration);
    channel->pulses->given_by_index = channel->by_index;
}

ka_channel *ka_array_claim(ka_array *array, uint32_t number, ka_height height)
{
    ka_channel *channel = ka_array_find(array, number);
    bool had_pulses = channel && channel->pulses, pulses = height != KA_HEIGHT_ENERGY;
    if ((!channel || (pulses && !had_pulses)) && !ka_array_has_room(array, !channel, pulses))
        return NULL;
    if (!channel) {
        channel = ka_channel_new(number, &array->binning);
        add(array, channel);
    }
    if (height == KA_HEIGHT_AUTO ? !had_pulses : height != channel->height) {
        /* A calibration that came before any pulse is for the first that do. */
        bool stays = channel->height == KA_HEIGHT_AUTO && pulses;
        if (!stays)
            ka_shelf_keep(&array->shelf, channel);
        ka_channel_set_height(channel, &array->binning, height);
        take_from_shelf(array, channel);
    }
    array->pulse_count += (size_t)pulses - had_pulses;
    return channel;
}

static int by_number(const void *a, const void *b)
{
    return by_value(&(*(ka_channel *const *)a)->number, &(*(ka_channel *const *)b)->number);
}

ka_channel **ka_array_sorted(ka_array *array)
{
    if (!array->sorted)
        qsort(array->channels, array->count, sizeof(ka_channel *), by_number);
    array->sorted = true;
    return array->channels;
}

ka_numbers ka_array_enabled(ka_array *array)
{
    ka_channel **channels = ka_array_sorted(array);
    ka_numbers set = {ka_allocate(array->count, sizeof(uint32_t)), 0};
    for (size_t i = 0; i < array->count; i++) {
        if (!channels[i]->disabled)
            set.numbers[set.count++] = channels[i]->number;
    }
    return set;
}

void ka_array_set_disabled(ka_array *array, ka_numbers disabled)
{
    ka_numbers_free(&array->disabled);
    array->disabled = disabled;
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        bool now = ka_numbers_has(&disabled, channel->number);
        channel->touched |= now != channel->disabled;
        channel->disabled = now;
    }
}

size_t ka_array_remove(ka_array *array, bool (*unwanted)(const void *context, const ka_channel *),
                       const void *context)
{
    size_t kept = 0;
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        if (unwanted(context, channel)) {
            array->pulse_count -= channel->pulses != NULL;
            ka_channel_destroy(channel);
        } else {
            array->channels[kept++] = channel;
        }
    }
    size_t removed = array->count - kept;
    array->count = kept;
    array->removals += removed;
    array->membership += removed;
    if (removed)
        rehash(array, array->slot_bits);
    return removed;
}

static void give_number(ka_array *array, ka_channel *channel, uint32_t number)
{
    channel->number = number;
    channel->touched = channel->unsaved = true;
    for (size_t line = 0; line < array->binning.line_count; line++) {
        free(channel->latest[line].json);
        channel->latest[line] = (ka_latest){0};
    }
    if (channel->pulses)
        channel->pulses->unsaved = true;
}

/* Give the shelf's calibrations from `first` on their channels back, so that the user still sees them. */
static void retire_shelved(ka_array *array, size_t first)
{
    for (size_t at = array->shelf.count; at-- > first;) {
        const ka_given_calibration *item = &array->shelf.items[at];
        if (at >= array->shelf.count || ka_array_find(array, item->number))
            continue;
        ka_channel *channel = ka_array_claim(array, item->number, item->height);
        if (channel)
            ka_channel_retire(channel);
    }
    for (size_t i = 0; array->shelf.count && i < array->count; i++)
        take_from_shelf(array, array->channels[i]);
}

void ka_array_rename(ka_array *array, const ka_feed *feed,
                     int64_t (*rename)(void *context, const ka_channel *), void *context)
{
    size_t count = array->count, shelved = array->shelf.count;
    ka_channel **channels = array->channels;
    array->channels = NULL;
    array->count = array->pulse_count = 0;
    array->membership++;
    rehash(array, array->slot_bits);
    for (size_t i = 0; i < count; i++) {
        if (channels[i]->feed != feed)
            add(array, channels[i]);
    }
    for (size_t i = 0; i < count; i++) {
        ka_channel *channel = channels[i];
        if (channel->feed != feed)
            continue;
        int64_t number = rename(context, channel);
        array->removals += number != channel->number;
        bool goes = number < 0 || ka_array_find(array, (uint32_t)number) ||
                    !ka_array_in_share(array, (uint32_t)number);
        bool moves_along = channel->by_index && channel->pulses && channel->pulses->given_by_index;
        if (goes && moves_along && number >= 0)
            channel->number = (uint32_t)number;
        if ((goes || (number != channel->number && !moves_along)) && ka_shelf_keep(&array->shelf, channel) &&
            !goes)
            ka_array_relearn(array, channel, NULL);
        if (goes) {
            ka_channel_destroy(channel);
            continue;
        }
        if (number != channel->number)
            give_number(array, channel, (uint32_t)number);
        channel->unsaved |= channel->by_index;
        channel->by_index = false;
        add(array, channel);
    }
    free(channels);
    retire_shelved(array, shelved);
}
