#include "channel/shelf.h"

#include <stdlib.h>

static void remove_item(ka_shelf *shelf, size_t at)
{
    shelf->items[at] = shelf->items[--shelf->count];
    shelf->revision++;
}

void ka_shelf_put(ka_shelf *shelf, const ka_given_calibration *given)
{
    size_t at = 0;
    while (at < shelf->count &&
           (shelf->items[at].number != given->number || shelf->items[at].height != given->height))
        at++;
    if (at == shelf->count)
        shelf->items = ka_resize(shelf->items, ++shelf->count, sizeof *shelf->items);
    shelf->items[at] = *given;
    ka_calibration_forget_times(&shelf->items[at].calibration);
    shelf->revision++;
}

bool ka_shelf_keep(ka_shelf *shelf, const ka_channel *channel)
{
    if (!ka_channel_has_users_calibration(channel))
        return false;
    ka_shelf_put(shelf, &(ka_given_calibration){channel->number, (ka_height)channel->height,
                                                channel->pulses->calibration});
    return true;
}

bool ka_shelf_take(ka_shelf *shelf, const ka_channel *channel, ka_calibration *calibration)
{
    for (size_t at = 0; channel->pulses && at < shelf->count; at++) {
        const ka_given_calibration *item = &shelf->items[at];
        if (item->number == channel->number &&
            (item->height == channel->height || item->height == KA_HEIGHT_AUTO)) {
            *calibration = item->calibration;
            remove_item(shelf, at);
            return true;
        }
    }
    return false;
}

void ka_shelf_forget(ka_shelf *shelf, uint32_t number)
{
    for (size_t at = shelf->count; at--;) {
        if (shelf->items[at].number == number)
            remove_item(shelf, at);
    }
}

void ka_shelf_clear(ka_shelf *shelf)
{
    free(shelf->items);
    *shelf = (ka_shelf){.revision = shelf->revision + 1};
}
