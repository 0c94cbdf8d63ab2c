#include "engine/pixel_layout.h"

#include <math.h>
#include <stdlib.h>

enum { MAX_GROUPS = 65536 };

/* Pixels are commonly named by column and row: "c3r17". */
static void place_by_name(ka_place *place)
{
    char *middle, *end;
    if (place->name[0] != 'c')
        return;
    long column = strtol(place->name + 1, &middle, 10);
    if (middle == place->name + 1 || *middle != 'r')
        return;
    long row = strtol(middle + 1, &end, 10);
    if (end > middle + 1 && !*end && column >= 0 && column < MAX_GROUPS && row >= 0 && row < MAX_GROUPS) {
        place->column = (int32_t)column;
        place->row = (int32_t)row;
    }
}

void ka_pixel_layout_update(ka_engine *engine)
{
    ka_array *array = &engine->array;
    if (engine->placed_membership == array->membership + 1)
        return;
    engine->placed_membership = array->membership + 1;
    ka_channel **channels = ka_array_sorted(array);
    for (size_t i = 0; i < array->count; i++)
        ka_channel_set_place(channels[i], &(ka_place){.column = -1, .row = -1, .x = NAN, .y = NAN});
    int32_t columns = 0;
    for (size_t i = 0; i < engine->sources.count; i++) {
        if (engine->sources.items[i]->kind->place)
            engine->sources.items[i]->kind->place(engine->sources.items[i], &columns);
    }
    const ka_map *map = &engine->host.options->map;
    const ka_settings *settings = &engine->settings;
    for (size_t i = 0; i < array->count; i++) {
        ka_place found = channels[i]->place, *place = &found;
        const ka_pixel *pixel =
            ka_map_find(map, found.pixel && ka_map_counts_pixels(map) ? found.pixel : channels[i]->number);
        if (pixel) {
            place->x = pixel->x;
            place->y = pixel->y;
            snprintf(place->name, sizeof place->name, "%s", pixel->name);
        }
        if (pixel || place->column < 0)
            place_by_name(place);
        if (settings->group_size) {
            int64_t first = settings->group_first >= 0 ? settings->group_first : channels[0]->number;
            int64_t rank = channels[i]->number - first, column = rank / settings->group_size;
            place->column = rank >= 0 && column < MAX_GROUPS ? (int32_t)column : -1;
            place->row = (int32_t)(rank % settings->group_size);
        }
        if (place->column < 0 || place->column >= MAX_GROUPS)
            place->column = place->row = -1;
        ka_channel_set_place(channels[i], place);
    }
}
